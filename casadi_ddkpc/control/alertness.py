"""Adaptive offset correction: slow while noise explains the readings, and at full speed once it does not.

A *surprise* is a reading less its prediction. An output's *alertness*, from 0 to 1, is the share of its innovation
that gets the full gain. The rest gets the quiet one. ddkpc_offsets.c does the same in C.
"""

import numpy as np

from ..model.predictor import Predictor
from ..support.checks import Array

# The share of the offset speed that is left while only noise is seen. It passes on about a fifth of the noise's power.
QUIET_SHARE = 0.2
# The share of a new surprise that enters their running mean. A large load shows at once, and a small one soon after.
SURPRISE_GAIN = 0.4
# What is left of that mean's peak after a sample. The loop so stays alert until a load has been taken up.
ALERT_DECAY = 0.95
# In the RMS that chance gives that mean: where the alertness begins to rise, and where it is whole.
FIRST_ALERT = 2.0
FULL_ALERT = 3.0
# In standard deviations of the output. A clean log has no errors to speak of, and its loop is always alert.
LEAST_SURPRISE = 1e-6


def chance_surprise(model: Predictor) -> Array | None:
    """Return the RMS that held-out errors give the running mean, in the outputs' units, or None if there are none."""
    if model.validation is None:
        return None
    least = LEAST_SURPRISE * model.scaling.unit[model.layout.drivers :]
    return np.maximum(model.validation.rmse[0], least) * np.sqrt(SURPRISE_GAIN / (2 - SURPRISE_GAIN))


def alertness_after(surprise: Array, watched: Array, chance: Array) -> Array:
    """Return each output's alertness, and update `watched`, whose rows are the running mean and its peak."""
    mean, peak = watched
    mean += SURPRISE_GAIN * (surprise - mean)
    np.maximum(ALERT_DECAY * peak, np.abs(mean), out=peak)
    return ((peak / chance - FIRST_ALERT) / (FULL_ALERT - FIRST_ALERT)).clip(0, 1)
