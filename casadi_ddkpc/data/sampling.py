"""Putting the rows of a record on another time grid."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ..support.checks import Array


def regridded(values: Array, outputs: int, times: Array, step: float, intermittent: Sequence[int] = ()) -> Array:
    """Sample one record every `step`, in the unit of `times`.

    The last `outputs` columns are interpolated. The others are held from row to row and averaged over each new step,
    which keeps what the plant received. The readings of the `intermittent` outputs go to the nearest row.
    """
    old = times - times[0]
    edges = step * np.arange(int(old[-1] / step + 1 + 1e-6) + 1, dtype=float)
    held = [step_means(old, signal, edges) for signal in values.T[:-outputs]]
    measured = [
        at_nearest_rows(edges[:-1], step, old, signal) if output in intermittent else np.interp(edges[:-1], old, signal)
        for output, signal in enumerate(values.T[-outputs:])
    ]
    return np.column_stack(held + measured)


def at_nearest_rows(grid: Array, step: float, times: Array, readings: Array) -> Array:
    """Return a value for each time of an even grid: the last reading within half a `step` of it, or NaN."""
    rows = np.floor((times - grid[0]) / step + 0.5)
    kept = ~np.isnan(readings) & (rows >= 0) & (rows < len(grid))
    placed = np.full(len(grid), np.nan)
    placed[rows[kept].astype(int)] = readings[kept]
    return placed


def step_means(times: Array, signal: Array, edges: Array) -> Array:
    """Return the mean between each two edges of a signal that is held from time to time."""
    # Summing piece by piece leaves no rounding drift, as differences of one long integral would.
    cuts = np.union1d(times, edges)
    levels = signal[np.searchsorted(times, cuts[:-1], side="right") - 1]
    firsts = np.searchsorted(cuts, edges[:-1])
    means = np.add.reduceat(levels * np.diff(cuts), firsts) / np.diff(edges)
    return np.clip(means, np.minimum.reduceat(levels, firsts), np.maximum.reduceat(levels, firsts))


def filtered(numerator: Array, denominator: Array, signal: Array) -> Array:
    """Filter each column from rest, as `scipy.signal.lfilter` does. Importing that would double a command's start."""
    moving = np.apply_along_axis(np.convolve, 0, signal, numerator)[: len(signal)]
    band = np.outer(denominator, np.ones(len(signal)))
    return dtbtrs(band, moving.reshape(len(signal), -1), uplo="L")[0].reshape(signal.shape)
