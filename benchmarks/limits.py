"""Output limits: a battery charger that is stated by limits alone, and random plants that press on a limit."""

import argparse
import warnings
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
from common import SEEDS, in_parallel, show
from random_plants.case import HOLD, Case

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Battery
from casadi_ddkpc.solvers.nlp import SILENT
from casadi_ddkpc.studies import record, simulate
from casadi_ddkpc.support.threads import single_threaded

# The charge to aim at, and that at which the cell counts as charged, in %.
FULL, CHARGED = 85.0, 83.0
LIMITS = {"voltage": 4.1, "temperature": 36.0}
CHARGER_NOISE = np.array([0.1, 0.002, 0.05])
CHARGING_STEPS = 250
YARDSTICK_HORIZON = 25
PLANTS = 20
# In standard deviations of the log: how far beyond the limit the set point lies.
PRESSURE = 0.3


def charger_log(seed: int) -> list[ddkpc.Log]:
    """Return six charges under random currents, each from nearly empty."""
    signals = [ddkpc.excitation.levels(250, 0, 7, hold=(2, 15), seed=100 * seed + each) for each in range(6)]
    noise = ddkpc.studies.Noise(CHARGER_NOISE)
    return [record(Battery(), signal, noise=noise, seed=100 * seed + each) for each, signal in enumerate(signals)]


def charging_figures(y: np.ndarray) -> list[float]:
    """Return the samples until the cell is charged, and the highest voltage and temperature."""
    charged = y[:, 0] >= CHARGED
    return [int(charged.argmax()) if charged.any() else np.inf, y[:, 1].max(), y[:, 2].max()]


def true_model_charge() -> list[float]:
    """Charge under an MPC that knows the equations and the state, and has the limits as hard constraints."""
    plant, nlp = Battery(), ca.Opti()
    plan, start = nlp.variable(YARDSTICK_HORIZON), nlp.parameter(len(plant.state))
    state, cost = start, 0
    for step in range(YARDSTICK_HORIZON):
        state = plant.transition(state, plan[step], list(plant.parameters.values()))
        cost += (state[0] - FULL) ** 2
        nlp.subject_to(state[1:3] <= list(LIMITS.values()))
    nlp.subject_to(nlp.bounded(0, plan, 7))
    nlp.minimize(cost)
    nlp.solver("ipopt", {"print_time": False, "expand": True}, SILENT)
    outputs = [plant.reset()]
    while outputs[-1][0] < CHARGED:
        nlp.set_value(start, plant.state)
        outputs.append(plant.step(nlp.solve().value(plan)[:1]))
    return charging_figures(np.array(outputs[1:]))


def charge(seed: int) -> list[list[Any]]:
    with single_threaded(), warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        model = ddkpc.fit(charger_log(seed), progress=False)
        rows = []
        for margin in ("auto", 0):
            controller = ddkpc.design(model, tracked="charge", y_max=LIMITS, limit_margin=margin, solver="native")
            reference = np.full(CHARGING_STEPS, FULL)
            run = simulate(Battery(), controller, reference, noise=ddkpc.studies.Noise(CHARGER_NOISE), seed=seed)
            rows.append([f"seed {seed}, margin {margin}", *charging_figures(run.y), model.verdict])
    return rows


def pressed_distances(case: Case, model: ddkpc.Predictor, margin: Any, noise_seed: int) -> np.ndarray:
    """Return how far the first output is within its limit, late at each set point, in held-out errors of one step.

    The limit cuts each set point off on the side of the log's mean, and comes with each step.
    """
    noise = np.random.default_rng(noise_seed).standard_normal(case.conditions.noise.shape)
    case.conditions = replace(case.conditions, noise=noise)
    controller = ddkpc.design(model, solver="native", limit_margin=margin, max_failures=None)
    limits, goals = case.reference[:, 0], case.reference.copy()
    outwards = np.where(limits > case.log.y[:, 0].mean(), 1.0, -1.0)
    goals[:, 0] += outwards * PRESSURE * case.log.y[:, 0].std()
    measured = case.conditions.disturbance if case.has_disturbance else [None] * len(goals)
    controller.reset(np.zeros(case.plant.inputs), np.zeros(case.plant.outputs), measured[0])

    def policy(row: int, reading: np.ndarray, _: object) -> np.ndarray:
        limit = {"y_max" if outwards[row] > 0 else "y_min": {0: limits[row]}}
        return controller.step(reading[:, 0], goals[row], disturbance=measured[row], **limit)[:, None]

    within = outwards * (limits - case.run(policy).y[:, 0, 0])
    return within.reshape(-1, HOLD)[:, -HOLD // 3 :] / model.validated().rmse[0, 0]


def press(seed: int) -> list[Any]:
    with single_threaded(), warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        case = Case(seed)
        model = ddkpc.fit(case.log, progress=False)
        row = [seed, case.plant.inputs]
        for margin in ("auto", 0):
            distances = np.array([pressed_distances(case, model, margin, each) for each in SEEDS])
            row += [100 * np.mean(distances < 0), distances.mean()]
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=6000, help="the margin was developed on lower ones")
    first = parser.parse_args().first_seed
    charges = [row for rows in in_parallel(charge, [(first + each,) for each in SEEDS]) for row in rows]
    header = ["controller", "samples", "highest voltage", "highest temperature", "verdict"]
    show(
        f"Charging to {CHARGED:g} % within {LIMITS}", header, [["true-model MPC", *true_model_charge(), None], *charges]
    )
    rows = in_parallel(press, [(first + each,) for each in range(PLANTS)])
    header = ["seed", "inputs", "beyond (%)", "mean distance", "no margin: beyond (%)", "mean distance"]
    show("Pressed against a limit", header, [*rows, ["all", None, *np.mean(rows, axis=0)[2:]]])
