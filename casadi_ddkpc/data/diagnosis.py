"""Figures that show how good a log is to learn from."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..support.checks import TINY, Array
from .log import Log

# In samples. The order of excitation is not tested beyond this, since each order costs an eigenvalue problem.
DEEPEST_ORDER = 40
# A direction of the input's Hankel matrix counts as excited above this share of the strongest. Noise hides weaker ones.
EXCITED = 1e-3
# The Hankel matrix is built so many rows at a time, which bounds the memory.
HANKEL_CHUNK_ROWS = 10_000
# The highest frequency over the differences' RMS frequency. It is 1.3 for a flat spectrum, and more if that falls.
BAND_EDGE_FACTOR = 1.5
# A longer log is thinned to about this many stretches, for speed.
MOST_STRETCHES = 4000
# In samples: the longest dead time that the checks of a log and the step test allow for. Each sample more costs time.
LONGEST_DEAD_TIME = 150


def standardised(signals: Array) -> Array:
    """Return the columns with zero mean and unit variance. A constant one stays constant."""
    return (signals - signals.mean(axis=0)) / (signals.std(axis=0) + TINY)


def effective_moves(signals: Array) -> Array:
    """Return per column how many equally large moves would carry its changes: 5 for five like steps."""
    squares = np.diff(signals, axis=0) ** 2
    squares /= np.maximum(squares.max(axis=0, initial=0), TINY)
    return squares.sum(axis=0) ** 2 / np.maximum(np.sum(squares**2, axis=0), 1)


def bandwidth(signals: Array) -> float:
    """Return about the highest frequency, in radians per sample, that all columns hold. For steps it is above 2."""
    moves = np.diff(signals, axis=0)
    # Differencing scales each component by about its frequency.
    rms_frequencies = np.diff(moves, axis=0).std(axis=0) / (moves.std(axis=0) + TINY)
    return float(BAND_EDGE_FACTOR * rms_frequencies.min())


def saturated_share(signal: Array, limits: Sequence[float] | None = None) -> float:
    """Return the share of samples that stay at the `limits`, by default the extremes, not counting a first rest."""
    if limits is None:
        limits = [signal.min(), signal.max()]
    if np.ptp(signal) == 0:
        return 0.0
    first_move = np.argmax(signal != signal[0])
    moving = signal[first_move:]
    repeats = moving[1:] == moving[:-1]
    at_extreme = np.isin(moving[1:], limits)
    return float(np.sum(repeats & at_extreme) / len(signal))


def excitation_order(u: Array, spans: list[tuple[int, int]]) -> int:
    """Return the depth, up to `DEEPEST_ORDER`, to which the inputs are persistently exciting."""
    if not np.ptp(u, axis=0).all():
        return 0
    depth = min(DEEPEST_ORDER, max(stop - start for start, stop in spans))
    gram = _hankel_gram(standardised(u), spans, depth)
    for order in range(depth):
        size = (order + 1) * u.shape[1]
        eigenvalues = np.linalg.eigvalsh(gram[:size, :size])
        if eigenvalues[0] <= EXCITED**2 * eigenvalues[-1]:
            return order
    return depth


def _hankel_gram(signals: Array, spans: list[tuple[int, int]], depth: int) -> Array:
    """Return HᵀH, where each row of the Hankel matrix H holds `depth` consecutive samples of one record."""
    width = depth * signals.shape[1]
    gram = np.zeros((width, width))
    for start, stop in spans:
        for first in range(start, stop - depth + 1, HANKEL_CHUNK_ROWS):
            chunk = signals[first : min(first + HANKEL_CHUNK_ROWS + depth - 1, stop)]
            hankel = sliding_window_view(chunk, depth, axis=0).transpose(0, 2, 1).reshape(-1, width)
            gram += hankel.T @ hankel
    return gram


def stretches(log: Log, length: int) -> Array:
    """Return evenly spread stretches of the standardised log, shape (stretches, length, channels), the newest first."""
    ends = np.concatenate([np.arange(start + length - 1, stop) for start, stop in log.spans])
    stride = 1 + len(ends) // MOST_STRETCHES
    rows = ends[::stride, None] - np.arange(length)
    return standardised(log.values)[rows]


def memory(signal: Array) -> int:
    """Return the lag, in samples, at which a signal's correlation with itself has halved."""
    spectrum = np.fft.rfft(signal - signal.mean(), 2 * len(signal))
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[: len(signal)]
    return int(np.argmax(correlation < correlation[0] / 2))
