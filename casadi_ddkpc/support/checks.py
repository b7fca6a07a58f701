"""Conversion of users' arguments, with errors that name the argument and the cure."""

import math
import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import DataError, DDKPCError, SettingError

Array: TypeAlias = NDArray[np.floating[Any]]
Indexes: TypeAlias = NDArray[np.intp]

# Added to a divisor or a size, it keeps that above zero, and is too small to change any other.
TINY = 1e-300


def as_floats(name: str, value: ArrayLike, error: type[DDKPCError] = SettingError) -> Array:
    """Copy `value` into a new array of real numbers."""
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind not in "cmM":
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise error(f"{name} must be real numbers in rows of equal length, but is {value!r:.80}.")


def whole_number(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Check that `value` is an integer from `least` to `most`."""
    if most is not None and isinstance(value, int | float | np.number) and value > most:
        raise SettingError(f"{name} can be at most {most}, but is {value!r}.")
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise SettingError(f"{name} must be a whole number of at least {least}, but is {value!r}.")
    return int(value)


def positive(name: str, value: Any, *, or_zero: bool = False, or_infinite: bool = False) -> float:
    """Check that `value` is one number above zero."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if (number > 0 or (or_zero and number == 0)) and (or_infinite or number < np.inf):
            return number
    kind = "number" if or_infinite else "finite number"
    raise SettingError(f"{name} must be a {kind} {'of at least' if or_zero else 'above'} 0, but is {value!r}.")


def flag(name: str, value: Any) -> bool:
    """Check that `value` is a truth value: the text "false" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise SettingError(f"{name} must be true or false, but is {value!r}.")
    return bool(value)


def per_channel(name: str, value: ArrayLike, channels: int, *, finite: bool = True) -> Array:
    """Turn a scalar or one value per channel into shape (channels,)."""
    array = as_floats(name, value)
    if array.shape not in ((), (1,), (channels,)):
        raise SettingError(f"{name} must be a scalar or have shape ({channels},), but has shape {array.shape}.")
    if np.isnan(array).any() or (finite and np.isinf(array).any()):
        raise SettingError(f"{name} must be {'finite' if finite else 'free of NaN'}, but is {array.tolist()}.")
    return np.broadcast_to(array, (channels,)).copy()


def rows(name: str, value: ArrayLike, count: int, channels: int) -> Array:
    """Check a finite block of `count` samples, and return it with shape (count, channels)."""
    array = as_floats(name, value, DataError)
    if array.ndim < 2 and 1 in (count, channels) and array.size == count * channels:
        array = array.reshape(count, channels)
    if array.shape != (count, channels):
        raise DataError(
            f"{name} must have shape ({count}, {channels}), one row per sample with the oldest first, "
            f"but has shape {array.shape}."
        )
    if not np.isfinite(array).all():
        raise DataError(f"{name} holds NaN or an infinite value. Pass finite numbers.")
    return array


def all_finite(values: Array) -> bool:
    """Tell whether a few values and their sum are finite. For so few, plain Python is quicker than NumPy."""
    return math.isfinite(sum(values.ravel().tolist()))


def frozen(array: ArrayLike) -> Array:
    """Return a read-only copy, so that objects can share it safely."""
    copy = np.array(array, dtype=float, order="C")
    copy.flags.writeable = False
    return copy


def sample(name: str, value: ArrayLike, channels: int) -> Array:
    """Return one sample with shape (channels,). It may hold NaN."""
    array = value if type(value) is np.ndarray and value.dtype == float else as_floats(name, value, DataError)
    if array.shape == (channels,):
        return array
    if array.size != channels or max(array.shape, default=1) != channels:
        raise DataError(f"{name} must be one sample, shape ({channels},), but has shape {array.shape}.")
    return array.reshape(channels)


def over_horizon(name: str, value: ArrayLike, target: Array, error: type[DDKPCError] = DataError) -> None:
    """Write a scalar, one value per channel or one row per step into `target`, shape (horizon, channels)."""
    if type(value) is float:
        target.fill(value)
        return
    array = value if type(value) is np.ndarray and value.dtype == float else as_floats(name, value, error)
    horizon, channels = target.shape
    if array.shape in ((), (1,), (channels,), (1, channels), target.shape):
        target[:] = array
    elif channels == 1 and array.shape == (horizon,):
        target[:, 0] = array
    else:
        raise error(
            f"{name} must be a scalar or have shape ({channels},) or ({horizon}, {channels}), "
            f"but has shape {array.shape}."
        )
