"""How fast offset correction may be behind a long dead time."""

import numpy as np

from ...model.predictor import Predictor
from ...model.responses import linear_step_responses
from ...support.checks import TINY

# In radians: the speed times the samples over which a load's effect is extrapolated. An error in the plant's gain comes
# back magnified by one plus about this, so that the loop still bears an error of 30 %.
MOST_EXTRAPOLATION = 1.2


def fastest_behind_dead_times(model: Predictor) -> float:
    """Return the highest speed, in radians per sample, that the inputs' dead times allow. Infinite without any.

    A load that has just been estimated is predicted to go on moving the outputs throughout the dead time. That is for
    all of it if the plant integrates, and for one time constant if it is a quick lag.
    """
    delays = model.delays[: model.layout.inputs]
    if not any(delays):
        return np.inf
    responses = linear_step_responses(model.mapping, 2 * max(delays) + 1)
    extrapolated = []
    for channel, delay in enumerate(delays):
        within_dead_time = responses[delay : 2 * delay + 1, :, channel]
        steepest = np.abs(np.diff(within_dead_time, axis=0, prepend=0.0)).max()
        extrapolated.append(np.abs(within_dead_time).max() / (steepest + TINY))
    return round(float(MOST_EXTRAPOLATION / max(1.0, *extrapolated)), 4)
