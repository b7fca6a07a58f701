"""On/off pumps that keep a band, beside level switches; and plans on short horizons, beside brute force."""

import argparse
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from common import SEEDS, in_parallel, show
from random_plants.case import Case

import casadi_ddkpc as ddkpc
from casadi_ddkpc.support.threads import single_threaded

SAMPLES, NOISE, MIN_HOLD = 3000, 0.01, 4
# For each kind of short plan: the inputs, how many of them are discrete, their levels, and the horizon.
SHORT_PLANS = {
    "on/off": (1, 1, (-0.7, 0.7), 12),
    "three levels": (1, 1, (-0.7, 0, 0.7), 8),
    "two on/off": (2, 2, (-0.7, 0.7), 6),
    "on/off and continuous": (2, 1, (-0.7, 0.7), 7),
}


class Sump:
    """A level within ±1 that an inflow raises. The pump may take time to start, and draws more at a higher level."""

    def __init__(self, seed: int, lag: float, curvature: float) -> None:
        rng = np.random.default_rng(seed)
        self.inflow, self.capacity = rng.uniform(0.04, 0.08), rng.uniform(0.14, 0.3)
        self.lag, self.curvature = lag, curvature
        self.level = self.flow = 0.0

    def step(self, pump: float) -> None:
        self.flow += (1 - self.lag) * (pump - self.flow)
        self.level += self.inflow - self.capacity * self.flow * (1 + self.curvature * np.tanh(self.level))


SUMPS = {"integrating": (0.0, 0.0), "slow to start": (0.6, 0.0), "nonlinear": (0.3, 0.3)}


def run(sump: Sump, policy: Callable[[int, float, float], float], samples: int, seed: int) -> np.ndarray:
    """Return the pump, the level and its reading in each row. The policy takes the row, the reading and the pump."""
    rows, pump = [], 0.0
    for row, noise in enumerate(NOISE * np.random.default_rng(seed).standard_normal(samples)):
        pump = policy(row, sump.level + noise, pump)
        rows.append((pump, sump.level, sump.level + noise))
        sump.step(pump)
    return np.array(rows)


def ideal_switches(sump: Sump) -> Callable[[int, float, float], float]:
    """Return switches that know the equations and the state, and act at the last sample that keeps the band."""

    def policy(row: int, reading: float, pump: float) -> float:
        state = vars(sump).copy()
        levels = []
        for each in [pump] + [1 - pump] * 10:
            sump.step(each)
            levels.append(sump.level)
        vars(sump).update(state)
        return 1 - pump if (min(levels) < -1 if pump else max(levels) > 1) else pump

    return policy


def starts(rows: np.ndarray) -> int:
    return int(np.count_nonzero(np.diff(rows[:, 0]) > 0))


def pump_figures(kind: str, seed: int) -> list[float]:
    edges = ddkpc.excitation.levels(800, -1, 1, hold=(3, 20), seed=seed).ravel()
    logged = run(Sump(seed, *SUMPS[kind]), lambda row, reading, _: float(reading > edges[row]), len(edges), seed)
    with single_threaded(), warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        model = ddkpc.fit(ddkpc.Log(logged[:, 0], logged[:, 2]), progress=False)
    band: dict[str, Any] = {"tracked": [], "y_min": -1, "y_max": 1}
    controller = ddkpc.design(model, u_levels=[0, 1], min_hold=MIN_HOLD, solver="native", **band)
    controller.reset(0, 0)
    ours = run(Sump(seed, *SUMPS[kind]), lambda row, reading, _: controller.step(reading, None)[0], SAMPLES, seed + 1)
    ideal = run(sump := Sump(seed, *SUMPS[kind]), ideal_switches(sump), SAMPLES, seed + 1)
    plain = run(Sump(seed, *SUMPS[kind]), lambda row, y, pump: float(y > (-1 if pump else 1)), SAMPLES, seed + 1)
    shortest_hold = np.diff(np.flatnonzero(np.diff(ours[:, 0]))).min()
    excess = [np.abs(each[:, 1]).max() - 1 for each in (ours, plain)]
    return [starts(ours) / starts(ideal), excess[0], shortest_hold, starts(ours) / starts(plain), excess[1]]


def least_cost(controller: ddkpc.Controller) -> float:
    """Return that of the latest step's problem, over every plan of switches. Continuous inputs are solved for."""
    solver, data = controller.solver, controller.last.data
    variables, discrete = solver.variables, solver.variables.discrete
    solver.objective.load(data)
    costs = []
    for levels in itertools.product(discrete.inputs[0].levels, repeat=len(discrete.entries)):
        plan = np.zeros((controller.horizon, variables.inputs))
        plan[:, discrete.channels] = np.reshape(levels, (controller.horizon, -1))
        x = ((plan - variables.centre) / variables.unit).ravel()
        if np.allclose(variables.feasible(x, data), x):
            is_mixed = len(discrete.entries) < len(x)
            costs.append(
                solver.newton_minimum(x, variables.bounds(data, x)).cost if is_mixed else solver.objective.value(x)
            )
    return min(costs)


def plan_gaps(kind: str, seed: int) -> list[float]:
    """Return by how many per cent the plan is dearer than the best, at some steps of a run on a random plant."""
    inputs, discrete, levels, horizon = SHORT_PLANS[kind]
    case, gaps = Case(seed, inputs), []
    with single_threaded(), warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        model = ddkpc.fit(case.log[:1000], horizon=horizon, progress=False)
        u_levels = dict.fromkeys(range(discrete), levels)
        controller = ddkpc.design(model, u_levels=u_levels, min_hold=2, search="local", solver="native")
    log = case.log
    for row in range(100, 1000, 90):
        past, d = slice(row - model.past, row), log.d[row] if case.has_disturbance else None
        controller.reset(log.u[past], log.y[past], log.d[past] if case.has_disturbance else None)
        controller.step(log.y[row], log.y[row + horizon], disturbance=d)
        gaps.append(100 * (controller.last.cost / least_cost(controller) - 1))
    return gaps


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=8020, help="the search was developed on lower ones")
    seeds = [parser.parse_args().first_seed + each for each in SEEDS]
    rows = []
    for kind in SUMPS:
        found = np.array(in_parallel(pump_figures, [(kind, each) for each in seeds]))
        most = found.max(axis=0)
        rows.append([kind, np.median(found[:, 0]), most[0], most[1], found[:, 2].min(), most[3], most[4]])
    header = ["sump", "starts over ideal switches'", "worst", "beyond the band", "shortest hold"]
    show("On/off pumps", [*header, "worst starts over plain switches'", "theirs beyond the band"], rows)
    rows = []
    for kind in SHORT_PLANS:
        gaps = np.ravel(in_parallel(plan_gaps, [(kind, each) for each in seeds]))
        rows.append([kind, len(gaps), int((gaps <= 2).sum()), gaps.mean(), gaps.max()])
    show("The plan's cost above brute force, in %", ["inputs", "plans", "within 2 %", "mean", "worst"], rows)
