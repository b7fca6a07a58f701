"""The run that an export's self-test replays."""

import copy

import numpy as np

from ..control.controller import Controller
from ..support.checks import Array

STEPS, LOST_STEPS = 200, (55, 120)
# For double and for float32, in standard deviations: the least tolerance, and how far the readings are shaken to see
# how much a step depends on rounding.
TOLERANCES, SHAKES = {False: 1e-6, True: 1e-2}, {False: 1e-9, True: 1e-5}
# The samples from one reading of an intermittent output to the next.
READING_GAP = 3
MARGIN, REPLAYS = 30.0, 2


def trial_run(controller: Controller, rounding: float) -> dict[str, np.ndarray]:
    """Close the loop around its own predictions, with set-point changes, and readings that are lost or not due.

    Inputs and outputs are kept within the log, so that a loop that would run away still gives numbers to compare.
    `rounding` is the error of a prediction in float32, in standard deviations, or 0 for double precision.
    """
    controller, layout, scaling = copy.deepcopy(controller), controller.model.layout, controller.model.scaling
    inputs, outputs = slice(layout.inputs), slice(layout.drivers, None)
    controller.update(on_failure=controller.on_failure.replace("raise", "fallback"), max_failures=None)
    rest_u, rest_d, y = np.split(scaling.mean, [layout.inputs, layout.drivers])
    low, high = scaling.low[outputs], scaling.high[outputs]
    if controller.y_valid is not None:
        margin = 1e-3 * scaling.unit[outputs]
        low, high = (each.clip(controller.y_valid[0] + margin, controller.y_valid[1] - margin) for each in (low, high))
    y, measured = y.clip(low, high), rest_d if layout.disturbances else None
    goals = y + np.outer(np.repeat([0.5, -0.5, 0.2, 0.0], STEPS // 4), scaling.unit[outputs])
    unread = np.array([name in controller.intermittent for name in controller.model.output_names])
    lost = np.isin(np.arange(STEPS), LOST_STEPS)[:, None] | np.outer(np.arange(STEPS) % READING_GAP, unread).astype(
        bool
    )

    def step(number: int, y: Array, applied: Array) -> Array:
        if not number:
            controller.reset(rest_u, y, measured)
        return controller.step(
            np.where(lost[number], np.nan, y), goals[number], disturbance=measured, u_applied=applied
        )

    seen, applied, given = [y], [rest_u], []
    for number in range(STEPS):
        given.append(step(number, seen[-1], applied[-1]))
        applied.append(given[-1].clip(scaling.low[inputs], scaling.high[inputs]))
        following = controller.last.prediction - controller.correction.reshape(layout.horizon, -1)
        seen.append(np.nan_to_num(following[layout.next_output]).clip(low, high))
    shakes = (
        max(SHAKES[rounding > 0], rounding / 3)
        * scaling.unit[outputs]
        * np.random.default_rng(0).normal(size=(REPLAYS, STEPS, 1))
    )
    replays = [
        [step(number, seen[number] + each[number], applied[number]) for number in range(STEPS)] for each in shakes
    ]
    moved = np.max(np.abs(np.subtract(replays, given)) / scaling.unit[inputs], axis=(0, 2))
    arrays: dict[str, np.ndarray] = {
        "rest_u": rest_u,
        "rest_d": rest_d,
        "reference": goals,
        "lost": lost,
        "u": np.array(given),
    }
    tolerance = TOLERANCES[rounding > 0] + MARGIN * np.max([np.roll(moved, each) for each in (-1, 0, 1)], axis=0)
    return arrays | {"y": np.array(seen[:-1]), "applied": np.array(applied[:-1]), "tolerance": tolerance}
