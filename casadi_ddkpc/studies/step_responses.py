"""A predictor's responses to small steps, and the gain, time constant and dead time that describe each."""

from typing import NamedTuple

import numpy as np

from ..model.predictor import Predictor
from ..model.responses import held_outputs, responses
from ..support.checks import Array

# In standard deviations of an input: the levels about its mean from which it is stepped up, and that step.
OPERATING_POINTS = (-1.0, 0.0, 1.0)
STEP = 0.25
# In horizons: how long a plant is given to come to rest.
SETTLING = 8
# In standard deviations. An output has come to rest if it moves by less in as much time again.
RESTING_CHANGE = 0.1
# The levels of each input at which that is tried.
RESTING_LEVELS = 9
# A response has settled if its second half adds less than this share of its peak.
SETTLED_SHARE = 0.05
# In standard deviations of the output for one of the input. A smaller effect has no timing worth stating.
NEGLIGIBLE_GAIN = 0.02
# A first-order lag reaches these shares of its change after a third of its time constant, and after the whole.
EARLY_SHARE = 1 - np.exp(-1 / 3)
LATE_SHARE = 1 - np.exp(-1)


def at_rest(model: Predictor, count: int) -> tuple[Array, Array, np.ndarray]:
    """Return `held_outputs` after a long time, and which of them have come to rest."""
    _, late = held_outputs(model.mapping, count, SETTLING * model.horizon)
    levels, later = held_outputs(model.mapping, count, 2 * SETTLING * model.horizon)
    return levels, later, np.abs(later - late) < RESTING_CHANGE * model.scaling.unit[model.layout.drivers :]


class StepResponses:
    """Each input is stepped from each of the `OPERATING_POINTS`, with the others at their means.

    Attributes:
        settles: Whether the plant comes to rest. If not, it is stepped at once and followed for one horizon.
        levels: Those from which the inputs are stepped, shape (inputs, points).
        changes: Of the outputs per unit of the step, from 0 at its start, shape (inputs, points, samples, outputs).
    """

    def __init__(self, model: Predictor) -> None:
        scaling, inputs = model.scaling, model.layout.inputs
        mean, unit, low, high = (
            each[:inputs, None] for each in (scaling.mean, scaling.unit, scaling.low, scaling.high)
        )
        steps = STEP * unit
        self.settles = bool(at_rest(model, RESTING_LEVELS)[2].mean() > 0.5)
        self.levels = np.clip(mean + unit * OPERATING_POINTS, low, high - steps)
        waiting = SETTLING * model.horizon if self.settles else 0
        followed = 2 * SETTLING * model.horizon if self.settles else model.horizon

        held = np.tile(mean.T, (inputs, len(OPERATING_POINTS), waiting + followed, 1))
        for channel in range(inputs):
            held[channel, :, :, channel] = self.levels[channel, :, None]
        stepped = held.copy()
        stepped[:, :, waiting:] += np.diag(steps[:, 0])[:, None, None]
        runs = responses(model.mapping, np.reshape([held, stepped], (-1, waiting + followed, inputs)))
        before, after = runs[:, waiting:].reshape(2, *self.levels.shape, followed, -1)
        self.changes = np.insert((after - before) / steps[:, :, None, None], 0, 0.0, axis=2)


class Lag(NamedTuple):
    """A first-order lag behind a dead time, with both times in samples. What a response does not have is NaN."""

    gain: float = np.nan
    time_constant: float = np.nan
    dead_time: float = np.nan


def equivalent_lag(response: Array, least_gain: float) -> Lag:
    """Return the lag that has a step response's final value, and reaches 28 and 63 % of it at the same times."""
    gain = float(response[-1])
    late_change = np.ptp(response[len(response) // 2 :])
    if not late_change <= SETTLED_SHARE * max(np.abs(response).max(), least_gain):
        return Lag()
    if abs(gain) < least_gain:
        return Lag(gain)
    early, late = (_first_reached(response / gain, share) for share in (EARLY_SHARE, LATE_SHARE))
    time_constant = 1.5 * (late - early)
    return Lag(gain, time_constant, dead_time=max(late - time_constant, 0.0))


def _first_reached(shares: Array, share: float) -> float:
    after = int(np.argmax(shares >= share))
    return after - float((shares[after] - share) / (shares[after] - shares[after - 1]))


def equivalent_lags(model: Predictor, steps: StepResponses) -> Array:
    """Return the fields of `Lag` for every response, shape (inputs, points, outputs, 3)."""
    inputs, points, _, outputs = steps.changes.shape
    unit = model.scaling.unit
    lags = np.full((inputs, points, outputs, len(Lag._fields)), np.nan)
    for channel, point, output in np.ndindex(inputs, points, outputs):
        least_gain = NEGLIGIBLE_GAIN * unit[model.layout.drivers + output] / unit[channel]
        lags[channel, point, output] = equivalent_lag(steps.changes[channel, point, :, output], least_gain)
    return lags
