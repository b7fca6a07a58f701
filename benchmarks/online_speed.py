"""The mean step with online learning, upkeep included, over the static one. One process, one thread."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from common import FRESH_SEED, scenario, show
from hard_cases import CASES, Case, random_levels

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Drifting, Pendulum, Wave
from casadi_ddkpc.studies import Run, Study

STEPS = 800
# With `history`, each step also builds its `Solution`, and so Python's own copy of every snapshot.
VARIANTS = {
    "native": {"solver": "native"},
    "with offset_free": {"solver": "native", "offset_free": True},
    "with history": {"solver": "native", "history": 1},
    "newton": {"solver": "newton"},
    "ipopt": {"solver": "ipopt"},
}
Setup = tuple[Callable[..., ddkpc.Controller], Callable[[ddkpc.Controller], Run], ddkpc.Online]


def from_scenario(plant: str, drift: bool = True, **fit: Any) -> Setup:
    noise, name = ({"bound": 1e-3}, "default") if plant == "vehicle" else ({"relative": 0.01}, "online")
    changes = {"noise": noise, "fit.budget": 265} | {f"fit.{key}": each for key, each in fit.items()}
    study = Study(scenario(f"{plant}_drifting", changes))
    device = study.scenario.test_plant() if drift else study.scenario.plant()
    return partial(study.build, name, None), partial(study.close_loop, name, device, steps=STEPS), ddkpc.Online(265)


def from_case(case: Case, drift: dict[str, Any]) -> Setup:
    build = partial(ddkpc.Controller, ddkpc.fit(case.log(FRESH_SEED)[0]), **case.control)
    long = replace(case, levels=np.resize(case.levels, STEPS // case.hold))
    return build, partial(long.run, seed=FRESH_SEED, plant=Drifting(case.plant(), drift)), ddkpc.Online()


NARROW_LOG = Case(
    Pendulum,
    random_levels((2, 10), 3),
    levels=(1.2, -1.2, 0.4, -0.9, 0),
    control={"Q": 10, "R_delta": 0.01, "u_min": -12, "u_max": 12},
)
RUNS = {
    "CSTR, nothing to learn": partial(from_scenario, "cstr", drift=False),
    "drifting vehicle": partial(from_scenario, "vehicle"),
    "drifting pendulum": partial(from_scenario, "pendulum"),
    "drifting CSTR": partial(from_scenario, "cstr"),
    "dead time, gain always moving": partial(from_case, CASES["dead time"], {"gain": Wave(1, 0.25, 400)}),
    "pendulum far beyond its log": partial(from_case, NARROW_LOG, {}),
    "drifting CSTR, direct form": partial(from_scenario, "cstr", form="direct"),
}


def ratio(setup: Setup, settings: dict[str, Any]) -> tuple[float, float, ddkpc.Controller]:
    """Return the ratio, the static mean in µs, and the online controller. Each step is the least of some repeats."""
    build, run, online = setup
    pair = [build(online=each, **settings) for each in (None, online)]
    times = [run(each).seconds for each in pair * (8 if settings["solver"] == "native" else 2)]
    static, learning = (np.min(times[first::2], axis=0).mean() for first in (0, 1))
    return learning / static, 1e6 * static, pair[1]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ddkpc.DDKPCWarning)
    rows = []
    for name, prepare in RUNS.items():
        setup = prepare()
        results = [ratio(setup, each) for each in VARIANTS.values()]
        _, static, learner = results[0]
        sizes = f"{len(learner.model.dictionary)} to {len(learner.predictor.dictionary)}"
        rows.append([name, learner.adaptation.counts["rebuilt"], sizes, static, *(each[0] for each in results)])
    show(f"{STEPS} steps, T0 = 10", ["run", "rebuilds", "entries", "static native (us)", *VARIANTS], rows)
