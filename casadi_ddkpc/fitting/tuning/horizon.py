"""How far a controller must look ahead, judged by the loop that a linear chain closes."""

import numpy as np

from ...data.log import Log
from ...model.forms import Form
from ...model.responses import held_outputs
from ...model.trajectory import Trajectory
from ...support.checks import Array
from ..identification.sizes import MAX_WINDOW_VALUES

SHORTEST, USUAL_LEAST, LONGEST = 5, 10, 200
# A plant that settles gets at least the time to 80 % of its step response, up to this many samples.
LONGEST_RESPONSE = 30
# The weight on the input's moves, with inputs and outputs in standard deviations. It is that of the commands.
MOVE_WEIGHT = 0.1
NEAR_ENOUGH = 0.01
MARGIN = 1.25
# A rise and a fall of this many standard deviations make a hill, which calls for up to this horizon.
HILL, OVER_A_HILL = 0.2, 40


def longest_horizon(log: Log, past: int, budget: int) -> int:
    """Return the longest horizon that `fit` may suggest."""
    channels, drivers = len(log.names), len(log.names) - len(log.output_names)
    record = max(stop - start for start, stop in log.spans)
    room = min(budget - 2, len(log) // 4) - past * channels
    return min(
        LONGEST,
        len(log) // 12,
        record // 2,
        400 // channels,
        room // drivers,
        MAX_WINDOW_VALUES // len(log) // channels - 32,
    )


def suggest_horizon(trajectory: Trajectory, gains: Array, states: Array, most: int) -> int:
    """Return a little more than the shortest horizon from which on the loop's cost stays within 1 % of its least.

    That covers dead time, inverse response and braking, and has an end also for plants that integrate or are unstable.

    Args:
        trajectory, gains: A linear step, as outputs = gains @ (the cells that it reads).
        states: Such cells from the log, in rows. The cost is that of bringing the plant to rest from them.
        most: The longest horizon that the log allows.
    """
    if most <= SHORTEST:
        return SHORTEST
    advance, push, outputs = _state_space(trajectory, gains)
    spread, weight = states.T @ states / len(states), MOVE_WEIGHT * np.eye(push.shape[1])
    tracking, ladder = outputs.T @ outputs, np.unique(np.geomspace(SHORTEST, LONGEST, 40).round().astype(int))
    future, costs = np.zeros_like(advance), []
    for horizon in range(1, LONGEST + 1):
        future = future + tracking
        feedback = np.linalg.solve(weight + push.T @ future @ push, push.T @ future @ advance)
        loop, effort = advance - push @ feedback, feedback.T @ weight @ feedback
        future = loop.T @ future @ loop + effort
        if horizon in ladder:
            costs.append(_long_run_cost(loop, loop.T @ tracking @ loop + effort, spread))
    poor = np.flatnonzero(~(np.array(costs) <= (1 + NEAR_ENOUGH) * min(costs)))
    needed = ladder[min(poor[-1] + 1, len(ladder) - 1)] if len(poor) else SHORTEST
    return int(min(most, max(USUAL_LEAST, np.ceil(MARGIN * needed), _response_time(advance, push, outputs))))


def lengthened(form: Form, most: int) -> int:
    """Return a predictor's horizon, or a longer one of at most `most` if a gain changes sign.

    The way to a better branch then leads over a hill, and a plan takes it only if it sees far enough beyond.
    """
    layout = form.scaling.layout
    low, high, unit = (each[layout.drivers :] for each in (form.scaling.low, form.scaling.high, form.scaling.unit))
    changes = np.diff(held_outputs(form, 9, 2 * layout.horizon)[1].clip(low, high) / unit, axis=1)
    turns = np.minimum(changes.clip(0).sum(axis=1), (-changes).clip(0).sum(axis=1)) > HILL
    return max(layout.horizon, min(most, OVER_A_HILL)) if turns.any() else layout.horizon


def _state_space(trajectory: Trajectory, gains: Array) -> tuple[Array, Array, Array]:
    """Return A, B and C. The state is the cells before a move, with the last input held, and the input is the move."""
    layout, newest = trajectory.layout, trajectory.width - trajectory.layout.channels
    advance = np.eye(trajectory.width, k=layout.channels)
    advance[newest : newest + layout.inputs, newest : newest + layout.inputs] = np.eye(layout.inputs)
    advance[-layout.outputs :] = gains
    return advance, advance[:, newest : newest + layout.inputs], np.eye(trajectory.width)[-layout.outputs :]


def _long_run_cost(loop: Array, stage: Array, spread: Array) -> float:
    """Return the mean cost over 2,048 steps. A finite run stays finite for modes that no input can reach."""
    with np.errstate(all="ignore"):
        for _ in range(11):
            stage, loop = stage + loop.T @ stage @ loop, loop @ loop
        cost = float(np.vdot(stage, spread))
    return cost if 0 <= cost < np.inf else np.inf


def _response_time(advance: Array, push: Array, outputs: Array) -> int:
    """Return the time to 80 % of the largest step response, of the slowest output that gets there in time."""
    states = [push]
    with np.errstate(all="ignore"):
        for _ in range(2 * LONGEST):
            states.append(advance @ states[-1])
        responses = np.abs(outputs @ np.array(states)).max(axis=2)
    times = np.argmax(responses >= 0.8 * responses.max(axis=0), axis=0) + 1
    settled = times <= LONGEST
    return int(min(times[settled].max(initial=0), LONGEST_RESPONSE))
