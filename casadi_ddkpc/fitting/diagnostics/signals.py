"""The small computations that several detectors share."""

import numpy as np

from ...data.diagnosis import effective_moves
from ...data.log import Log
from ...support.checks import TINY, Array

# Rows per coefficient, below which a detector's regression would explain things by chance.
LEAST_ROWS_PER_GAIN = 5
# Rows per coefficient for delayed inputs, which are cheap to add and so get only as many as the log easily carries.
ROWS_PER_INPUT_LAG = 20
# The share of the largest singular value below which one is dropped, since smooth inputs make their lags collinear.
COLLINEAR_RCOND = 1e-6
# The quantiles between which a signal's robust range lies, so that a few false readings do not widen it.
RANGE_QUANTILES = (0.05, 0.95)
# That range of a normal distribution, in standard deviations.
NORMAL_RANGE = 3.3
# Effective moves. Five or fewer cannot tell an input's effect from chance.
FEW_MOVES = 5.5
# As a share of a signal's range. Finer detail is lost when values are stored with five or six digits.
FINEST_RESOLUTION = 1e-4
# If more than this share of the readings have values that recur, the others are stray or were filled in.
ON_GRID_SHARE = 0.8
# A plant's move goes on by more than this share in the next sample, while a sensor's jump is over at once.
TAIL_SHARE = 0.3


def drivers_of(log: Log) -> Array:
    """Return the channels that act on the plant: the inputs, then the measured disturbances."""
    return np.hstack([log.u, log.d])


def output_channels(log: Log) -> range:
    """Return the outputs' columns in `log.values`."""
    return range(len(log.names) - len(log.output_names), len(log.names))


def longest_record(log: Log) -> int:
    """Return the number of rows in the longest record."""
    return max(stop - start for start, stop in log.spans)


def affordable_input_lags(log: Log) -> int:
    """Return how many lags of each input and disturbance the log has rows for."""
    drivers = log.u.shape[1] + log.d.shape[1]
    return len(log) // (ROWS_PER_INPUT_LAG * drivers)


def robust_range(signal: Array) -> float:
    """Return a signal's range without its extremes."""
    return float(np.ptp(np.quantile(signal, RANGE_QUANTILES)))


def robust_deviation(signal: Array) -> float:
    """Return an estimate of the standard deviation that outliers do not raise."""
    return robust_range(signal) / NORMAL_RANGE


def resolution(readings: Array) -> float:
    """Return the step to which readings seem to be rounded: the least gap between two of their values."""
    levels, counts = np.unique(readings, return_counts=True)
    recurs = counts > 1
    if counts[recurs].sum() > ON_GRID_SHARE * len(readings):
        levels = levels[recurs]
    gaps = np.diff(levels)
    if len(gaps) == 0:
        return 0.0
    return float(max(gaps.min(), FINEST_RESOLUTION * np.ptp(readings)))


def delayed(signal: Array, lag: int) -> Array:
    """Return the signal so many samples later, with zeros before that."""
    return np.append(np.zeros(lag), signal)[: len(signal)]


def lagged_products(cause: Array, effect: Array, most_lag: int) -> Array:
    """Return the cross-correlation, without scaling, for each lag of the cause from 0 to `most_lag`."""
    return np.array([delayed(cause, lag) @ effect for lag in range(most_lag + 1)])


def unit_range_moves(signals: Array) -> Array:
    """Return the size of each row's change, as a share of its column's range."""
    moves = np.abs(np.diff(signals, axis=0, prepend=signals[:1]))
    return moves / (np.ptp(signals, axis=0) + TINY)


def are_few(moves: Array) -> bool:
    """Tell whether an input's moves, one for each row, are too few to show its effect."""
    return bool(effective_moves(np.cumsum(moves)[:, None])[0] < FEW_MOVES)


def interpolated(signal: Array, unknown: np.ndarray) -> Array:
    """Return a copy with straight lines across the rows where `unknown` is true."""
    filled = signal.copy()
    filled[unknown] = np.interp(np.flatnonzero(unknown), np.flatnonzero(~unknown), signal[~unknown])
    return filled


def residuals(design: Array, target: Array, rcond: float | None = None) -> Array:
    """Return what least squares on the columns of `design` leaves of `target`."""
    gains = np.linalg.lstsq(design, target, rcond=rcond)[0]
    return target - design @ gains
