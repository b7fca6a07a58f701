"""A control step of default fits beside acados and do-mpc, which know the plants' equations. `make bench` runs this.

All have the same horizon, weights and limits, and one thread. Only the call that returns the input is timed. A busy
machine changes speed from second to second, so each rival takes turns with our solver in one process, and each step
counts with the least time of its repeats.
"""

import argparse
import resource
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from acados_peer import QP_SOLVERS, Acados
from common import alone, show
from peers import DoMPC
from random_plants.case import Case
from random_plants.plant import Simulator
from random_plants.scoring import Score, score
from random_plants.state_space import StateSpace
from scipy.stats import gmean

import casadi_ddkpc as ddkpc
from casadi_ddkpc.support import plots
from casadi_ddkpc.support.threads import single_threaded

# For each set, the inputs of its plants, and the first of their seeds. Nothing was tuned on those.
SETS = {"few": [1, 2, 3] * 4, "six": [6] * 3, "ten": [10] * 5}
FIRST_SEEDS = {"few": 8000, "six": 8100, "ten": 8100}
FAST_REPEATS, SLOW_REPEATS = 5, 2


class Run(NamedTuple):
    """A closed loop's score, and its steps' times in µs: as Python sees them, and within C."""

    score: Score
    steps: np.ndarray
    inside: np.ndarray

    @property
    def figures(self) -> list[float]:
        return [self.steps.mean(), np.median(self.steps), np.quantile(self.steps, 0.99)]


class Duel(NamedTuple):
    ours: Run
    rival: Run

    @property
    def speed_up(self) -> float:
        return self.rival.steps.mean() / self.ours.steps.mean()

    @property
    def tail_ratio(self) -> float:
        return np.quantile(self.ours.steps, 0.99) / np.quantile(self.rival.steps, 0.99)


def fit(seed: int, inputs: int, path: Path) -> list[Any]:
    """Save the default fit, and return its seconds, the process's peak memory in MB, and its sizes."""
    log, started = Case(seed, inputs).log, perf_counter()
    with warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        model = ddkpc.fit(log, progress=False)
    seconds = perf_counter() - started
    model.save(path)
    entries = len(model.dictionary) if model.dictionary.kernel else 0
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [seconds, memory, model.verdict, model.lags, model.horizon, entries, len(model.curves or ())]


def timed(case: Case, step: Callable[..., np.ndarray], arguments: Callable[..., tuple], inside: Callable) -> Run:
    """Close the loop. `arguments` turns what a policy gets into those of `step`."""
    seconds = []

    def policy(row: int, reading: np.ndarray, simulator: Simulator) -> np.ndarray:
        given = arguments(row, reading[:, 0], simulator)
        started = perf_counter()
        u = step(*given)
        seconds.append((perf_counter() - started, inside()))
        return u[:, None]

    found = score(case, case.run(policy))
    return Run(found, *1e6 * np.transpose(seconds))


def our_run(case: Case, controller: ddkpc.Controller) -> Run:
    measured = case.conditions.disturbance if case.has_disturbance else [None] * len(case.reference)
    controller.reset(np.zeros(case.plant.inputs), np.zeros(case.plant.outputs), measured[0])
    return timed(
        case,
        step=lambda y, goal, disturbance: controller.step(y, goal, disturbance=disturbance),
        arguments=lambda row, y, _: (y, case.reference[row], measured[row]),
        inside=lambda: controller.last.seconds,
    )


def rival_run(case: Case, system: StateSpace, rival: Acados | DoMPC) -> Run:
    rival.reset()
    return timed(
        case,
        step=rival.step,
        arguments=lambda row, _, simulator: (system.state(simulator), case.reference[row], system.parameters(row)),
        inside=lambda: rival.seconds if isinstance(rival, Acados) else np.nan,
    )


def quickest(runs: tuple[Run, ...]) -> Run:
    steps = np.min([run.steps for run in runs], axis=0)
    return Run(runs[0].score, steps, np.min([run.inside for run in runs], axis=0))


def duel(seed: int, inputs: int, path: Path, qp_solver: str | None) -> Duel:
    """Run `native` and acados with a QP solver in turns, or without one `ipopt` and do-mpc."""
    case, model = Case(seed, inputs), ddkpc.load(path)
    system = StateSpace(case)
    controller = ddkpc.design(model, solver="native" if qp_solver else "ipopt")
    rival = Acados(system, model.horizon, qp_solver, path.parent) if qp_solver else DoMPC(system, model.horizon)
    repeats = FAST_REPEATS if qp_solver and inputs <= 3 else SLOW_REPEATS
    with single_threaded():
        turns = [(our_run(case, controller), rival_run(case, system, rival)) for _ in range(repeats)]
    return Duel(*map(quickest, zip(*turns, strict=True)))


def against_best_acados(seed: int, inputs: int, path: Path) -> tuple[str, Duel]:
    """Return the QP solver with which acados is fastest, however well it controls, and that duel."""
    duels = {name: alone(duel, seed, inputs, path, name) for name in QP_SOLVERS}
    return min(duels.items(), key=lambda each: each[1].speed_up)


def show_duels(title: str, names: list[str], duels: list[Duel], notes: list[str]) -> None:
    rows = []
    for name, each, note in zip(names, duels, notes, strict=True):
        for who, run in (("ours", each.ours), (note, each.rival)):
            rows.append([name, who, *run.figures, run.inside.mean(), run.score.cost, run.score.settles])
        rows[-1].append(each.speed_up)
        rows[-2].append(None)
    header = ["plant", "controller", "mean µs", "median", "p99", "mean in C", "cost", "settles", "mean over ours"]
    show(title, header, rows)
    speed_ups, tails = [each.speed_up for each in duels], [each.tail_ratio for each in duels]
    print(f"Their mean over ours: geometric mean {gmean(speed_ups):.2f}, least {min(speed_ups):.2f}")
    print(f"Our 99th percentile over theirs: geometric mean {gmean(tails):.2f}, greatest {max(tails):.2f}")


def draw(names: list[str], contests: dict[tuple[str, str], list[Duel]], path: Path) -> None:
    axes = plots.figure(1, len(contests), share_x=False)
    for each, (labels, duels) in zip(axes, contests.items(), strict=True):
        for side, (label, colour) in enumerate(zip(labels, ("C0", "C1"), strict=True)):
            means, _, tails = np.transpose([pair[side].figures for pair in duels])
            each.semilogx(means, names, "o", color=colour, label=f"{label}, mean")
            each.semilogx(tails, names, "x", color=colour, label=f"{label}, 99th percentile")
        plots.label([each], [""], "step (µs)")
        each.legend(fontsize="x-small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    plots.save(axes, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", nargs="?", choices=SETS, default="few", help="how many inputs the plants have")
    parser.add_argument("--first-seed", type=int)
    parser.add_argument("--plot", type=Path, help="where to save a figure")
    given = parser.parse_args()
    first_seed = FIRST_SEEDS[given.set] if given.first_seed is None else given.first_seed
    plants = list(enumerate(SETS[given.set], first_seed))
    names = [f"{seed}, {inputs} in" for seed, inputs in plants]
    with tempfile.TemporaryDirectory() as folder:
        tasks = [(seed, inputs, Path(folder, f"{seed}.ddkpc")) for seed, inputs in plants]
        fits = [[name, *alone(fit, *task)] for name, task in zip(names, tasks, strict=True)]
        show("Default fits", ["plant", "s", "MB", "verdict", "lags", "horizon", "kernel entries", "curves"], fits)

        qp_solvers, duels = zip(*(against_best_acados(*task) for task in tasks), strict=True)
        show_duels("native and acados", names, list(duels), [each.lower() for each in qp_solvers])
        contests = {("native", "acados"): list(duels)}
        if given.set == "few":
            contests["ipopt", "do-mpc"] = [alone(duel, *task, None) for task in tasks]
            show_duels("ipopt and do-mpc", names, contests["ipopt", "do-mpc"], ["do-mpc"] * len(tasks))
    if given.plot:
        draw(names, contests, given.plot)


if __name__ == "__main__":
    main()
