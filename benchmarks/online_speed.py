"""The mean step with online learning, upkeep and rebuilds included, beside do-mpc's. One process, one thread."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import thread_time
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from common import FRESH_SEED, scenario, show
from hard_cases import CASES, Case, random_levels
from peers import DoMPC

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Drifting, Pendulum, Wave
from casadi_ddkpc.studies import Run, Study

STEPS = 800
# Each step counts with the least of its times in this many runs, which takes out what else the machine was doing.
REPEATS = 4
# The paper's M_dict.
PAPER_BUDGET = 265


class Task(NamedTuple):
    """A plant in closed loop. `build` takes changes to the arguments of its controller."""

    plant: Any
    build: Callable[..., ddkpc.Controller]
    run: Callable[[Any], Run]
    online: ddkpc.Online


class Timed:
    """A controller whose steps are timed in CPU seconds. On a busy machine the wall time flatters short steps."""

    def __init__(self, controller: Any) -> None:
        self.past, self.horizon = controller.past, controller.horizon
        self.reset = controller.reset
        self.seconds: list[float] = []
        self._step = controller.step

    def step(self, y: Any, reference: Any) -> Any:
        started = thread_time()
        u = self._step(y, reference)
        self.seconds.append(thread_time() - started)
        return u


def from_scenario(name: str, drift: bool = True, **fit: Any) -> Task:
    noise, recipe = ({"bound": 1e-3}, "default") if name == "vehicle" else ({"relative": 0.01}, "online")
    changes = {"noise": noise, "fit.budget": PAPER_BUDGET} | {f"fit.{key}": each for key, each in fit.items()}
    study = Study(scenario(f"{name}_drifting", changes))
    plant = study.scenario.test_plant() if drift else study.scenario.plant()
    run = partial(study.close_loop, recipe, plant, steps=STEPS)
    return Task(plant, partial(study.build, recipe, None), run, ddkpc.Online(PAPER_BUDGET))


def from_case(case: Case, drift: dict[str, Any]) -> Task:
    log, _ = case.log(FRESH_SEED)
    plant = Drifting(case.plant(), drift)
    long = replace(case, levels=np.resize(case.levels, STEPS // case.hold))
    build = partial(ddkpc.Controller, ddkpc.fit(log), **case.control)
    return Task(plant, build, partial(long.run, seed=FRESH_SEED, plant=plant), ddkpc.Online())


NARROW_LOG = Case(
    Pendulum,
    random_levels((2, 10), 3),
    levels=(1.2, -1.2, 0.4, -0.9, 0),
    control={"Q": 10, "R_delta": 0.01, "u_min": -12, "u_max": 12},
)
TASKS = {
    "CSTR, nothing to learn": partial(from_scenario, "cstr", drift=False),
    "drifting vehicle": partial(from_scenario, "vehicle"),
    "drifting pendulum": partial(from_scenario, "pendulum"),
    "drifting CSTR": partial(from_scenario, "cstr"),
    "dead time, gain always moving": partial(from_case, CASES["dead time"], {"gain": Wave(1, 0.25, 400)}),
    "pendulum far beyond its log": partial(from_case, NARROW_LOG, {}),
    "drifting CSTR, direct form": partial(from_scenario, "cstr", form="direct"),
}


class Peer:
    """do-mpc behind our `reset` and `step`, with the plant's equations before any drift, and with our problem."""

    past = horizon = 1

    def __init__(self, plant: Any, ours: ddkpc.Controller) -> None:
        self._plant, self._parameters = plant, np.array(list(plant.parameters.values()))
        x, u, p = plant.transition.sx_in()
        equations = {"x": x, "u": u, "p": p, "following": plant.transition(x, u, p), "y": x[: len(ours.Q)]}
        cost = {"Q": np.diag(ours.Q), "R_delta": np.diag(ours.R_delta), "u_min": ours.u_min, "u_max": ours.u_max}
        self._mpc = DoMPC(SimpleNamespace(**equations, **cost), ours.horizon)

    def reset(self, u_past: Any, y_past: Any) -> None:
        self._mpc.reset(self._plant.state, u_past[-1])

    def step(self, y: Any, reference: Any) -> Any:
        return self._mpc.step(self._plant.state, np.ravel(reference), self._parameters)


def step_times(task: Task, controller: Any) -> list[float]:
    timed = Timed(controller)
    task.run(timed)
    return timed.seconds


def mean_steps(task: Task, controllers: list[Any]) -> np.ndarray:
    """Return each controller's mean step in µs. They take turns, so that all meet the same machine."""
    seconds = [[step_times(task, each) for each in controllers] for _ in range(REPEATS)]
    return 1e6 * np.min(seconds, axis=0).mean(axis=1)


def measure(task: Task) -> list[Any]:
    """Return a row of the table."""
    static = task.build(solver="native", online=None)
    online = task.build(solver="native", online=task.online)
    offset_free = task.build(solver="native", online=task.online, offset_free=True)
    times = mean_steps(task, [static, online, offset_free, Peer(task.plant, static)])
    _, online_time, offset_free_time, peer_time = times
    entries = f"{len(online.model.dictionary)} to {len(online.predictor.dictionary)}"
    return [online.adaptation.counts["rebuilt"], entries, *times, online_time / peer_time, offset_free_time / peer_time]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ddkpc.DDKPCWarning)
    header = ["run", "rebuilds", "entries", "static", "online", "with offset_free", "do-mpc"]
    header += ["online / do-mpc", "with offset_free / do-mpc"]
    rows = [[name, *measure(prepare())] for name, prepare in TASKS.items()]
    show(f"The mean CPU time of a step of native and of do-mpc in µs, over {STEPS} steps with T0 = 10", header, rows)
