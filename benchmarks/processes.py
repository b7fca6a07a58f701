"""`design(fit(log))` on a pH neutralisation, a distillation column and a cubic valve, beside three other controllers.

Costs are in standard deviations of the first seed's log, as for the random plants.
"""

import warnings
from dataclasses import replace
from functools import cache

import casadi as ca
import hard_plants
import numpy as np
from common import arguments, in_parallel, show
from hard_cases import REST, Case, random_levels, under_pi
from process_plants import Column, Neutralisation
from random_plants.scoring import MOVE_WEIGHT
from tuned_pid import best_pid

import casadi_ddkpc as ddkpc
from casadi_ddkpc.solvers.nlp import SILENT
from casadi_ddkpc.studies import PID
from casadi_ddkpc.support.threads import single_threaded

VARIANTS = {"default": {}, "no curves": {"curves": False}, "linear": {"kernel": None}}
# In samples: how far beyond each set point's end the true-model MPC plans.
TAIL = 40


def at_rest(plant: object, commands: list) -> np.ndarray:
    """Return the outputs after each input has been held for long, so that they are set points within reach."""
    outputs = []
    for command in commands:
        plant.reset()
        outputs.append([plant.step(command) for _ in range(1000)][-1])
    return np.array(outputs)


COLUMN_COMMANDS = [(0.1, 0), (0.5, 0.3), (0.5, 0.45), (0, 0.15), (-0.5, -0.3), (-0.5, -0.45), (-0.2, -0.35)]
CUBIC_VALVE = hard_plants.two_lags(2, 8, lambda u: 0.25 * u + 0.75 * u**3)
CASES = {
    "pH neutralisation": Case(Neutralisation, random_levels((2, 20)), levels=(-0.5, -1, -2.5, 0, 1, 2, 2.5), hold=100),
    "distillation column": Case(
        Column, random_levels((2, 30)), samples=2000, levels=at_rest(Column(), COLUMN_COMMANDS), hold=100
    ),
    "cubic valve under PI": Case(CUBIC_VALVE, under_pi(1.0, 0.12, 0.08), hold=100),
}


@cache
def weighted(name: str) -> Case:
    """Return a case with the weights that define its cost."""
    log, _ = CASES[name].log(0)
    return replace(CASES[name], control={"Q": log.y.var(axis=0) ** -1, "R_delta": MOVE_WEIGHT / log.u.var(axis=0)})


def true_cost(name: str) -> float:
    """Return the cost of an MPC that knows the equations. Nothing disturbs it, so it plans once for each set point."""
    case = weighted(name)
    plant, length = case.plant(), case.hold + TAIL
    inputs, outputs = len(plant.input_names), len(plant.output_names)
    plan, states = ca.MX.sym("u", inputs, length), ca.MX.sym("x", len(plant.state), length)
    start, last, goal = ca.MX.sym("start", len(plant.state)), ca.MX.sym("last", inputs), ca.MX.sym("goal", outputs)
    parameters = list(plant.parameters.values())
    gaps = states - plant.transition.map(length)(ca.horzcat(start, states[:, :-1]), plan, parameters)
    errors, moves = states[:outputs, :] - goal, plan - ca.horzcat(last, plan[:, :-1])
    stage_costs = ca.DM(case.control["Q"]).T @ errors**2 + ca.DM(case.control["R_delta"]).T @ moves**2
    nlp = {"x": ca.veccat(plan, states), "p": ca.vertcat(start, last, goal), "f": ca.sum2(stage_costs), "g": gaps[:]}
    solver = ca.nlpsol("true_mpc", "ipopt", nlp, {"print_time": False, "error_on_fail": True, "ipopt": SILENT})
    bound = np.append(np.ones(plan.numel()), np.full(states.numel(), np.inf))

    u, total = np.zeros(inputs), 0.0
    for _ in range(REST):
        plant.step(u)
    for level in case.levels:
        guess = np.append(np.tile(u, length), np.tile(plant.state, length))
        found = solver(x0=guess, p=np.hstack([plant.state, u, level]), lbx=-bound, ubx=bound, lbg=0, ubg=0)
        for planned in found["x"].full()[: inputs * case.hold].reshape(case.hold, inputs):
            total += case.control["Q"] @ (plant.step(planned) - level) ** 2
            total += case.control["R_delta"] @ (planned - u) ** 2
            u = planned
    return total


def pid_cost(name: str) -> float:
    """Return the cost of one PID for each output, optimised on the run itself."""
    case = weighted(name)
    plant, (log, noise) = case.plant(), case.log(0)
    loops = len(plant.output_names)
    goals = np.repeat(case.levels, case.hold, axis=0).reshape(-1, loops)
    shocks = noise.draw(len(goals), loops, 0, stream=1)

    def costs(pids: PID) -> np.ndarray:
        copies = len(pids.kp) // loops
        advance, states = plant.transition.map(copies), np.tile(plant.state[:, None], copies)
        last, total = np.zeros((loops, copies)), np.zeros(copies)
        pids.reset(last.ravel(), last.ravel())
        for goal, shock in zip(goals, shocks, strict=True):
            u = pids.step(states[:loops] + shock[:, None], np.repeat(goal, copies)).reshape(loops, copies)
            states = advance(states, u, list(plant.parameters.values())).full()
            total += case.control["Q"] @ (states[:loops] - goal[:, None]) ** 2
            total += case.control["R_delta"] @ (u - last) ** 2
            last = u
        return total

    # More boilup takes the light component out of the bottom.
    signs = [1, -1][:loops]
    return case.cost(case.run(best_pid(costs, signs * log.u.std(axis=0) / log.y.std(axis=0)), 0))


def fitted_cost(name: str, seed: int, variant: str) -> float:
    case = weighted(name)
    with single_threaded(), warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        model = ddkpc.fit(CASES[name].log(seed)[0], progress=False, **VARIANTS[variant])
        return case.cost(case.run(ddkpc.design(model, solver="native", u_min=-1, u_max=1), seed))


if __name__ == "__main__":
    names, seeds = arguments(__doc__, CASES, CASES)
    best, pid = (np.array(in_parallel(each, [(name,) for name in names])) for each in (true_cost, pid_cost))
    runs = [(name, seed, variant) for name in names for variant in VARIANTS for seed in seeds]
    ratios = np.reshape(in_parallel(fitted_cost, runs), (len(names), len(VARIANTS), -1)) / best[:, None, None]
    rows = [
        [name, *(round(f(variant), 3) for variant in each for f in (np.median, np.max)), round(tuned, 3)]
        for name, each, tuned in zip(names, ratios, pid / best, strict=True)
    ]
    header = ["plant", *(f"{name} {kind}" for name in VARIANTS for kind in ("median", "worst")), "tuned PID"]
    show("Cost over the true-model MPC's", header, rows)
