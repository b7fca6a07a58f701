"""Putting the records of a log on another time grid."""

import numpy as np

from ...support.checks import Array
from ...support.errors import SettingError
from ..log import Log
from .source import MAX_VALUES


def regrid(log: Log, times: Array, step: float, dt: float | None) -> Log:
    """Sample each record every `step`, in the unit of `times`.

    Outputs are interpolated. Inputs and disturbances are held from row to row and averaged over each new step, which
    keeps what the plant received.
    """
    counts = [(times[stop - 1] - times[start]) / step + 1 + 1e-6 for start, stop in log.spans]
    if sum(counts) * len(log.names) > MAX_VALUES:
        raise SettingError(f"resample={step} gives more than {MAX_VALUES:,} values. Choose a longer sample time.")
    held = np.hstack([log.u, log.d])
    records = []
    for (start, stop), count in zip(log.spans, counts, strict=True):
        old = times[start:stop] - times[start]
        edges = step * np.arange(int(count) + 1, dtype=float)
        inputs = [_step_means(old, signal, edges) for signal in held[start:stop].T]
        outputs = [np.interp(edges[:-1], old, signal) for signal in log.y[start:stop].T]
        records.append(np.column_stack(inputs + outputs))
    return log.with_rows(np.vstack(records), np.cumsum([len(record) for record in records])[:-1].tolist(), dt)


def _step_means(times: Array, signal: Array, edges: Array) -> Array:
    # Summing piece by piece leaves no rounding drift, as differences of one long integral would.
    cuts = np.union1d(times, edges)
    levels = signal[np.searchsorted(times, cuts[:-1], side="right") - 1]
    firsts = np.searchsorted(cuts, edges[:-1])
    means = np.add.reduceat(levels * np.diff(cuts), firsts) / np.diff(edges)
    return np.clip(means, np.minimum.reduceat(levels, firsts), np.maximum.reduceat(levels, firsts))
