"""Readings from where a sensor's curve is flat, as in a dead band. ddkpc_loop.c does the same in C.

Straightening magnifies their noise, and any error in the curve. So a reading's distance from the predicted one is
not magnified: it moves the straightened output no further than that of a straight sensor would.
"""

import numpy as np

from ..model.predictor import Predictor
from ..model.scaling import Scaling
from ..support.checks import Array

# In held-out errors of one step. No reading is moved further, so that a real upset is seen at once.
LEEWAY = 3.0


def reading_leeway(model: Predictor) -> Array | None:
    """Return how far each output's reading may be moved, in its unit, or None if no output has a curve."""
    curves = model.scaling.curves
    if curves is None or model.validation is None or max(curves.curved, default=0) < model.layout.drivers:
        return None
    return LEEWAY * model.validation.rmse[0]


def unmagnified(scaling: Scaling, reading: Array, expected: Array, leeway: Array) -> Array:
    """Return the outputs to go on with, for a reading and the straightened outputs that were `expected`."""
    channels = np.arange(scaling.layout.drivers, scaling.layout.channels)
    distance = np.abs(reading - scaling.restored(expected, channels))
    straightened = scaling.straightened(reading, channels).clip(expected - distance, expected + distance)
    return scaling.restored(straightened, channels).clip(reading - leeway, reading + leeway)
