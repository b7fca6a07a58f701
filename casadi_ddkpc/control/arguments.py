"""The shapes that `step` accepts."""

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Array, as_floats
from ..support.errors import DataError


def sample(name: str, value: ArrayLike, channels: int) -> Array:
    """Return one sample with shape (channels,). It may hold NaN."""
    array = value if type(value) is np.ndarray and value.dtype == float else as_floats(name, value, DataError)
    if array.shape == (channels,):
        return array
    if array.size != channels or max(array.shape, default=1) != channels:
        raise DataError(f"{name} must be one sample, shape ({channels},), but has shape {array.shape}.")
    return array.reshape(channels)


def over_horizon(name: str, value: ArrayLike, target: Array) -> None:
    """Write a scalar, one value per channel or one row per step into `target`, shape (horizon, channels)."""
    if type(value) is float:
        target.fill(value)
        return
    array = value if type(value) is np.ndarray and value.dtype == float else as_floats(name, value, DataError)
    horizon, channels = target.shape
    if array.shape in ((), (1,), (channels,), (1, channels), target.shape):
        target[:] = array
    elif channels == 1 and array.shape == (horizon,):
        target[:, 0] = array
    else:
        raise DataError(
            f"{name} must be a scalar or have shape ({channels},) or ({horizon}, {channels}), "
            f"but has shape {array.shape}."
        )
