"""Random plants with two outputs, of which one is measured only now and then, and with a gain that is 25 % off."""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import in_parallel, show
from random_plants.case import Case, Simulator

import casadi_ddkpc as ddkpc
from casadi_ddkpc.support.threads import single_threaded

# The least and the most samples between two readings. With 1 the output is not intermittent.
GAPS = ((1, 1), (5, 5), (10, 10), (30, 30), (5, 60))
GAINS = (1.25, 0.75)
SET_POINTS, HOLD = 3, 500
# In % of an output's logged span.
SETTLED_ERROR = 2.0


def cases(first_seed: int) -> Iterator[Case]:
    """Yield those with two outputs that need no feedback to stay upright, which one slow reading could not give."""
    for seed in itertools.count(first_seed):
        case = Case(seed, inputs=2)
        if case.plant.outputs == 2 and not case.plant.stabiliser.any():
            yield case


def is_read(rows: int, gaps: tuple[int, int], seed: int) -> np.ndarray:
    between = np.random.default_rng(seed).integers(gaps[0], gaps[1] + 1, rows)
    return np.isin(np.arange(rows), np.cumsum(between))


def fitted(case: Case, gaps: tuple[int, int]) -> ddkpc.Predictor:
    log, y = case.log, case.log.y.copy()
    if gaps != (1, 1):
        y[~is_read(len(y), gaps, case.seed), 1] = np.nan
        log = ddkpc.Log(log.u, y, d=log.d if case.has_disturbance else None, intermittent=[1])
    return ddkpc.fit(log, progress=False)


def late_error(case: Case, model: ddkpc.Predictor, gaps: tuple[int, int], gain: float) -> float:
    """Return the largest RMS error of a true output in the last fifth of a set point, in % of its span."""
    rng, spread = np.random.default_rng(case.seed), case.log.y.std(axis=0)
    # Those that need the least input can still be reached with the lower gain.
    commands, goals = case.set_points
    goals = goals[np.sort(np.argsort(np.abs(commands[::2]).max(axis=1))[:SET_POINTS]) * 2]
    reference, read = np.repeat(goals, HOLD, axis=0), is_read(SET_POINTS * HOLD, gaps, case.seed + 1)
    measured = [0.0] if case.has_disturbance else None
    controller = ddkpc.design(model, solver="native", max_failures=None)
    plant, outputs = Simulator(case.plant, 1), []
    controller.reset(np.zeros(2), plant.y[:, 0], measured)
    for goal, has_reading in zip(reference, read, strict=True):
        reading = plant.y[:, 0] + case.noise_share * spread * rng.standard_normal(2)
        reading[1] = reading[1] if has_reading else np.nan
        plant.step((gain * controller.step(reading, goal, disturbance=measured)).clip(-1, 1)[:, None])
        outputs.append(plant.y[:, 0])
    errors = (np.array(outputs) - reference).reshape(SET_POINTS, HOLD, 2)[:, -HOLD // 5 :]
    return float(100 * (np.sqrt(np.mean(errors**2, axis=1)) / np.ptp(case.log.y, axis=0)).max())


def trial(seed: int, gaps: tuple[int, int]) -> tuple[float, str]:
    with single_threaded(), warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        case = Case(seed, inputs=2)
        model = fitted(case, gaps)
        return max(late_error(case, model, gaps, gain) for gain in GAINS), model.verdict


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=7000, help="the method was developed on lower ones")
    parser.add_argument("--plants", type=int, default=10)
    arguments = parser.parse_args()
    seeds = [each.seed for each in itertools.islice(cases(arguments.first_seed), arguments.plants)]
    results = in_parallel(trial, list(itertools.product(seeds, GAPS)))
    by_seed = [results[first : first + len(GAPS)] for first in range(0, len(results), len(GAPS))]
    rows: list[list[Any]] = [
        [seed, *(f"{error:.2f}" + f" ({verdict})" * (verdict != "good") for error, verdict in found)]
        for seed, found in zip(seeds, by_seed, strict=True)
    ]
    settled = [sum(error < SETTLED_ERROR for error, _ in column) for column in zip(*by_seed, strict=True)]
    header = ["seed", *(f"every {least}" + f" to {most}" * (most > least) for least, most in GAPS)]
    show("The largest late error, in % of the span", header, [*rows, [f"under {SETTLED_ERROR:g} %", *settled]])
