"""The default loop, `design(fit(log))`, on plants with long dead times."""

import argparse
import time
import warnings

import numpy as np
from common import FRESH_SEED, show
from dead_time_plants import CASES, Plant
from random_plants.scoring import SETTLED_ERROR, SETTLED_SPREAD

import casadi_ddkpc as ddkpc

# The set points are the outputs at rest under these inputs, each in turn.
RESTING_INPUTS = (0.4, -0.3)
# Each set point is held for this many dead times, and this many samples more. The last third is judged.
HOLD_DEAD_TIMES = 6
HOLD_SAMPLES = 150
# Samples after which a plant with a held input is at rest.
RESTING_SAMPLES = 600
# The measured disturbance at each set point.
DISTURBANCES = (0.1, -0.1)


def set_point(case, level, log):
    """Return the outputs at rest, or for an integrator a place within the log."""
    plant = Plant(case, seed=0)
    for _ in range(RESTING_SAMPLES):
        plant.step([level] * case.inputs + [0.0] * case.disturbances)
    within_log = (log.y.min(axis=0) < plant.y) & (plant.y < log.y.max(axis=0))
    return np.where(within_log, plant.y, log.y.mean(axis=0) + level * log.y.std(axis=0))


def closed_loop(case, log, controller, seed):
    """Return the worst late error and spread of the input over the set points, and the median time of a step."""
    plant = Plant(case, seed + 1)
    noise = np.random.default_rng([seed, 3])
    unit = log.y.std(axis=0)
    hold = HOLD_DEAD_TIMES * max(case.delays) + HOLD_SAMPLES
    controller.reset(np.zeros(case.inputs), plant.y, np.zeros(case.disturbances) if case.disturbances else None)
    errors, spreads, times = [], [], []
    for level, disturbance in zip(RESTING_INPUTS, DISTURBANCES, strict=True):
        goal = set_point(case, level, log)
        d = np.full(case.disturbances, disturbance)
        inputs, outputs = [], []
        for _ in range(hold):
            reading = plant.y + case.noise * unit * noise.standard_normal(case.outputs)
            start = time.process_time()
            inputs.append(controller.step(reading, goal, disturbance=d if case.disturbances else None))
            times.append(time.process_time() - start)
            plant.step(np.append(inputs[-1], d))
            outputs.append(plant.y)
        late = slice(-hold // 3, None)
        errors.append(np.sqrt(np.mean((outputs[late] - goal) ** 2, axis=0)) / unit)
        spreads.append(np.std(inputs[late], axis=0) / log.u.std(axis=0))
    return np.max(errors), np.max(spreads), np.median(times)


def trial(name, seed, solver):
    """Return one row of the table."""
    case = CASES[name]
    log = case.log(seed)
    start = time.process_time()
    model = ddkpc.fit(log)
    fit_time = time.process_time() - start
    error, spread, step_time = closed_loop(case, log, ddkpc.design(model, solver=solver), seed)
    settles = "yes" if error < SETTLED_ERROR and spread < SETTLED_SPREAD else "NO"
    doubts = [each.code for each in model.concerns if each.severity != "note"]
    verdict = " ".join([model.verdict, *doubts])
    return [name, seed, str(model.delays), model.horizon, fit_time, 1e3 * step_time, error, spread, settles, verdict]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[FRESH_SEED])
    parser.add_argument("--solver", default="ipopt")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ddkpc.DDKPCWarning)
    header = ["dead times", "seed", "found", "horizon", "fit, s", "step, ms", "error", "spread", "settles", "verdict"]
    rows = [trial(name, seed, given.solver) for name in CASES for seed in given.seeds]
    show("Late error and spread of the input, in standard deviations of the log", header, rows)
