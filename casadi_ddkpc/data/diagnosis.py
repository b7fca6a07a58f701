"""Figures that show how good a log is to learn from."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..support.checks import Array
from .log import Log

DEEPEST_ORDER = 40
# A direction of the input's Hankel matrix counts as excited above this share of the strongest.
EXCITED = 1e-3


def effective_moves(signals: Array) -> Array:
    """Return per column how many equally large moves would carry its changes: 5 for five like steps."""
    squares = np.diff(signals, axis=0) ** 2
    squares /= np.maximum(squares.max(axis=0, initial=0), 1e-300)
    return squares.sum(axis=0) ** 2 / np.maximum(np.sum(squares**2, axis=0), 1)


def bandwidth(signals: Array) -> float:
    """Return about the highest frequency, in radians per sample, that all columns hold. For steps it is above 2."""
    moves = np.diff(signals, axis=0)
    return float(1.5 * np.min(np.diff(moves, axis=0).std(axis=0) / (moves.std(axis=0) + 1e-300)))


def saturated_share(signal: Array) -> float:
    """Return the share of samples that stay at the signal's greatest or least value, not counting a first rest."""
    moved = signal[np.argmax(signal != signal[0]) :]
    stuck = (moved[1:] == moved[:-1]) & np.isin(moved[1:], [signal.min(), signal.max()])
    return float(stuck.sum() / len(signal)) if np.ptp(signal) else 0.0


def excitation_order(u: Array, spans: list[tuple[int, int]]) -> int:
    """Return the depth, up to 40, to which the inputs are persistently exciting. It should exceed past + horizon."""
    if not np.ptp(u, axis=0).all():
        return 0
    scaled, inputs = (u - u.mean(axis=0)) / u.std(axis=0), u.shape[1]
    depth = min(DEEPEST_ORDER, max(stop - start for start, stop in spans))
    gram = np.zeros((depth * inputs, depth * inputs))
    for start, stop in spans:
        for first in range(start, stop - depth + 1, 10_000):
            rows = scaled[first : min(first + 10_000 + depth - 1, stop)]
            hankel = sliding_window_view(rows, depth, axis=0).transpose(0, 2, 1).reshape(-1, len(gram))
            gram += hankel.T @ hankel
    for order in range(depth):
        strengths = np.linalg.eigvalsh(gram[: (order + 1) * inputs, : (order + 1) * inputs])
        if strengths[0] <= EXCITED**2 * strengths[-1]:
            return order
    return depth


def stretches(log: Log, length: int, most: int = 4000) -> Array:
    """Return evenly spread stretches of the standardised log, shape (stretches, length, channels), the newest first."""
    ends = np.concatenate([np.arange(start + length - 1, stop) for start, stop in log.spans])
    values = (log.values - log.values.mean(axis=0)) / (log.values.std(axis=0) + 1e-300)
    return values[ends[:: 1 + len(ends) // most, None] - np.arange(length)]


def memory(signal: Array) -> int:
    """Return the lag, in samples, at which a signal's correlation with itself has halved."""
    spectrum = np.fft.rfft(signal - signal.mean(), 2 * len(signal))
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[: len(signal)]
    return int(np.argmax(correlation < correlation[0] / 2))
