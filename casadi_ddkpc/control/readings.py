"""Telling a sensor's error code from a reading, for the commands, where the user has given no valid range."""

import numpy as np

from ..model.predictor import Predictor
from ..support.checks import Array

# What sensors and converters commonly send for a fault.
ERROR_CODES = (-32768, -9999, -999.9, -999, -127, 999, 999.9, 9999, 32767, 65535)


class JumpGuard:
    """Marks a reading as lost if it lies further outside the log than the log is wide, and got there in one jump.

    A plant that really runs away gets there step by step. A first reading is lost only if it is a common error code.
    """

    def __init__(self, model: Predictor) -> None:
        scaling = model.scaling
        outputs = slice(model.layout.drivers, None)
        self._low, self._high = scaling.low[outputs], scaling.high[outputs]
        self._width = np.maximum(self._high - self._low, scaling.unit[outputs])
        self._last = np.full(len(self._low), np.nan)

    def __call__(self, y: Array) -> Array:
        """Return y with NaN for such readings."""
        far = np.abs(y - y.clip(self._low, self._high)) > self._width
        jumped = np.where(np.isnan(self._last), np.isin(y, ERROR_CODES), np.abs(y - self._last) > self._width)
        y = np.where(far & jumped, np.nan, y)
        self._last = np.where(np.isfinite(y), y, self._last)
        return y
