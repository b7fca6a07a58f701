"""All our solvers beside two DeePC libraries on textbook plants, and how the step time scales with each size.

Each contender has a fresh process, one at a time and on one BLAS thread. Only `step` is timed, from Python.
A busy machine changes speed from second to second, so the ratios come from runs that take turns with `native`.
"""

import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import peers
from common import alone, in_parallel, scenario, show

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Pendulum
from casadi_ddkpc.solvers import SOLVERS
from casadi_ddkpc.studies import Study, record, simulate
from casadi_ddkpc.support.threads import single_threaded

CASES = {
    "vehicle": {
        "excitation": {"signal": "pulses", "samples": 600, "width": 300},
        "noise.relative": 0,
        "fit": {"past": 3, "horizon": 10},
        # Small enough that the input is mostly off its limits, where a solve takes more work.
        "reference": {"levels": [0.1, 0.0, 0.05, -0.05], "hold": 100},
    },
    "pendulum": {"excitation.samples": 600, "reference.hold": 30},
    "cstr": {"excitation.samples": 600, "reference.hold": 30},
}
HANKEL = {"deepctools": peers.DeePCTools, "direct-data-driven-mpc": peers.DirectDataDriven}
G_WEIGHTS, PAST_WEIGHTS = 10.0 ** np.arange(-8, 5, 2), 10.0 ** np.arange(-1, 10, 2)
REPEATS = 3


def contender(study: Study, name: str, given: Any) -> Any:
    """Build a controller. `given` is the predictor's file, or a Hankel library's weights."""
    sizes, control = study.scenario.content["fit"], study.scenario.content["control"]
    if name in HANKEL:
        return HANKEL[name](study.scenario.log, **sizes, weights=given, **control)
    return ddkpc.Controller(ddkpc.load(given), solver=name, **control)


def contest(case: str, name: str, model: Path, weights: Any) -> list[float]:
    """Return the cost, the median and 99th-percentile step in ms, the median over `native`'s, and the set-up in s."""
    study = Study(scenario(case, CASES[case]))
    plant, started = study.scenario.plant(), perf_counter()
    with single_threaded():
        controller = contender(study, name, weights or model)
    set_up, native, times = perf_counter() - started, contender(study, "native", model), []
    while len(times) < 10 and np.sum(times) < 3:
        times.append([study.close_loop(name, plant, each).seconds for each in (native, controller)])
    # The least of the repeats of each step leaves out what other programs took.
    ours, steps = 1e3 * np.min(times, axis=0)
    median = np.median(steps)
    return [study.metrics[name]["cost"], median, np.quantile(steps, 0.99), median / np.median(ours), set_up]


def arithmetic(case: str, model: Path) -> list[Any]:
    """Return a `native` step's entries, its median iterations, and its median µs from Python and within C."""
    study, inside = Study(scenario(case, CASES[case])), []
    plant = study.scenario.plant()
    native = contender(study, "native", model)
    runs = [study.close_loop("", plant, native) for _ in range(10)]
    for _ in runs:
        study.close_loop("", plant, native, lambda: inside.append(native.last.seconds))
    times = [[run.seconds for run in runs], np.reshape(inside, (len(runs), -1))]
    return [len(native.model.dictionary), np.median(runs[0].iterations), *1e6 * np.median(np.min(times, 1), 1)]


def tuning_cost(case: str, name: str, weights: Any) -> float:
    study = Study(scenario(case, CASES[case]))
    try:
        study.close_loop(name, study.scenario.plant(), contender(study, name, weights), steps=200)
    except (ddkpc.DDKPCError, ValueError):
        return np.inf
    return float(np.nan_to_num(study.metrics[name]["cost"], nan=np.inf))


def tuned_weights(case: str, name: str) -> tuple[float, float]:
    """Search the weight on g and then that on the past, on the first 200 steps of the test run itself."""

    def best_of(candidates: list[tuple[float, float]]) -> tuple[float, float]:
        return candidates[np.argmin(in_parallel(tuning_cost, [(case, name, each) for each in candidates]))]

    on_g, _ = best_of([(weight, 1e5) for weight in G_WEIGHTS.tolist()])
    return best_of([(on_g, weight) for weight in PAST_WEIGHTS.tolist()])


class Pendulums:
    """Independent pendulums, as one plant with several channels."""

    def __init__(self, count: int) -> None:
        self.parts, self.rest_input = [Pendulum() for _ in range(count)], np.zeros(count)

    def reset(self) -> Any:
        return np.ravel([part.reset() for part in self.parts])

    def step(self, u: Any) -> Any:
        return np.ravel([part.step(each) for part, each in zip(self.parts, u, strict=True)])


def scaling_row(entries: int, horizon: int, channels: int) -> list[float]:
    """Return the median step in ms of three solvers."""
    plant, limit = Pendulums(channels), np.full(channels, 5.0)
    log = record(plant, ddkpc.excitation.levels(max(entries + 100, 1000), -limit, limit, hold=(2, 10)), noise=0.005)
    kernel = ddkpc.kernels.Gaussian(2 * np.sqrt((6 + horizon) * channels))
    model = ddkpc.fit(log, 3, horizon, budget=entries, kernel=kernel, gamma=1e-3)
    goals, row = np.repeat(np.outer([0.4, -0.4], np.ones(channels)), 20, axis=0), []
    for solver in ("ipopt", "newton", "native"):
        controller = ddkpc.Controller(model, 10, u_min=-10, u_max=10, solver=solver)
        with single_threaded():
            runs = [simulate(plant, controller, goals, noise=0.005) for _ in range(1 if solver == "ipopt" else REPEATS)]
        row.append(1e3 * np.median(np.min([run.seconds for run in runs], axis=0)))
    return row


if __name__ == "__main__":
    rows, parts = [], []
    for case in CASES:
        best, chosen = {name: tuned_weights(case, name) for name in HANKEL}, scenario(case, CASES[case])
        with tempfile.TemporaryDirectory() as folder:
            ddkpc.fit(chosen.log, **chosen.content["fit"]).save(model := Path(folder, "model.ddkpc"))
            names = (*HANKEL, *SOLVERS)
            results = {name: alone(contest, case, name, model, best.get(name)) for name in names}
            parts.append([case, *alone(arithmetic, case, model)])
        rows += [[case, name, *row, best.get(name)] for name, row in results.items()]
    header = ["plant", "controller", "cost", "median ms", "p99 ms", "over native", "set-up s", "tuned weights"]
    show("600 samples, past 3, horizon 10", header, rows)
    show("Where a native step's time goes", ["plant", "entries", "iterations", "from Python (µs)", "in C (µs)"], parts)

    rows = []
    for name, sizes in {
        "entries": (100, 300, 1000, 3000),
        "horizon": (5, 10, 20, 50),
        "channels": (1, 2, 3, 4),
    }.items():
        settings = [{"entries": 600, "horizon": 10, "channels": 1} | {name: size} for size in sizes]
        rows += [[*each.values(), *scaling_row(**each)] for each in settings]
    show("Median step in ms, on noisy pendulums", ["entries", "horizon", "channels", "ipopt", "newton", "native"], rows)
