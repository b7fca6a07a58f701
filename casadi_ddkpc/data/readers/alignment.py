"""Putting signals with time stamps of their own on one grid: inputs held, outputs interpolated, never across a gap."""

from collections.abc import Sequence

import numpy as np

from ...support.checks import Array
from ..sampling import at_nearest_rows, step_means
from .columns import Column
from .signals import SNAP, Signal
from .source import Source


def shared_clock(columns: Sequence[Column]) -> Column | None:
    """Return the time of some columns, if each has one of its own and those are all the same."""
    first = columns[0].clock
    alike = first and all(
        each.clock and np.array_equal(each.clock.values, first.values, equal_nan=True) for each in columns
    )
    return first if alike else None


def rows_are_partial(signals: Sequence[Signal]) -> bool:
    """Tell whether each row holds only what is new, so that the signals must be aligned.

    Each signal has a time for each row of the table, which is NaN where its cell is blank.
    """
    present = ~np.isnan(np.column_stack([each.times for each in signals]))
    regular = present[:, [not each.intermittent for each in signals]]
    whole, begun = regular.all(axis=1).sum(), regular.any(axis=1).sum()
    if present.any(axis=1).sum() > begun:  # An intermittent output has rows of its own.
        return True
    if begun < 6 or whole == begun:
        return False
    is_sparse = whole <= begun / 2 + 1
    changes = np.count_nonzero(np.diff(regular[regular.any(axis=1)], axis=0), axis=0)
    has_many_short_runs = (changes >= regular.sum(axis=0).clip(4)).any()
    # A few blanks in an input that never repeats itself are more likely lost values than rests.
    may_rest = (each for each in signals if is_sparse or not each.held)
    return bool(is_sparse and has_many_short_runs) or any(_is_blank_at_rest(each, begun) for each in may_rest)


def _is_blank_at_rest(signal: Signal, rows: int) -> bool:
    kept = ~np.isnan(signal.times)
    times = signal.times[kept]
    is_ordered = 1 < len(times) < rows and (np.diff(times) > 0).all()
    readings = signal._replace(times=times, values=signal.values[kept])
    return bool(is_ordered and readings.on_change and not (signal.held and readings.is_regular))


def aligned(signals: Sequence[Signal], dt: float | None, source: Source) -> tuple[Array, list[int], float]:
    """Return the rows, the breaks and the sample time, which is by default that of the slowest output.

    An intermittent one has no say in either. Its readings go to the nearest rows.
    """
    every_signal = [each.in_order(source) for each in signals]
    resting = [each.name for each in every_signal if each.on_change]
    last = max(each.times[-1] for each in every_signal)
    every_signal = [each.filled(last, source) if each.on_change and not each.held else each for each in every_signal]
    signals = [each for each in every_signal if not each.intermittent]
    outputs = [each for each in signals if not each.held]
    lead = max(outputs, key=lambda each: each.period) if outputs else min(signals, key=lambda each: each.period)
    if len(lead.times) < 2:
        raise source.error("No signal but the intermittent ones has two times. Export the inputs at a fixed rate.")
    dt = dt or float(f"{lead.period:.6g}")
    edges = np.concatenate([each.spans(dt) + np.array([-SNAP, SNAP]) * min(dt, each.period) for each in signals])
    order = np.argsort(edges.ravel(), kind="stable")
    # Where as many stretches have begun as there are signals, all are known.
    common = np.flatnonzero(np.cumsum(np.tile([1, -1], len(edges))[order]) == len(signals))
    starts, ends = edges.ravel()[order[common]], edges.ravel()[order[common + 1]]
    starts = np.append(lead.times, np.inf)[np.searchsorted(lead.times, starts)]
    ends = np.minimum(ends, max(each.times[-1] + each.period for each in signals if len(each.times) > 1))
    starts, ends = starts[starts <= ends], ends[starts <= ends]
    if not len(starts):
        spans = "; ".join(f"{each.name!r} from {each.times[0]:.10g} to {each.times[-1]:.10g} s" for each in signals)
        raise source.error(
            f"The signals have no time in common: {spans}. Choose ones that were logged together, or pass time= with "
            "one column that is the time of whole rows."
        )
    counts = np.floor((ends - starts) / dt) + 1
    source.check_size(values=int(counts.sum()) * len(every_signal))
    periods = [each.period for each in every_signal]
    grids = (start + dt * np.arange(count + 1) for start, count in zip(starts, counts, strict=True))
    records = [
        np.column_stack([_sampled(*pair, grid, end, dt) for pair in zip(every_signal, periods, strict=True)])
        for grid, end in zip(grids, ends, strict=True)
    ]
    gaps = f", and split at {len(records) - 1} gap(s)" if len(records) > 1 else ""
    rests = f" These seem to be logged on change, and keep their value in a pause: {', '.join(resting)}." * bool(
        resting
    )
    source.warn(
        f"The signals have time stamps of their own. They were aligned every {dt:g} s where all are known{gaps}: "
        f"inputs held, and outputs interpolated.{rests} Pass resample= for another sample time, or name the output "
        "of a slow analyser in intermittent=."
    )
    return np.vstack(records), np.cumsum(counts[:-1]).astype(int).tolist(), dt


def _sampled(signal: Signal, period: float, edges: Array, end: float, dt: float) -> Array:
    """Return a signal at all but the last of a record's `edges`. It uses no reading from beyond a gap."""
    if signal.intermittent:
        return at_nearest_rows(edges[:-1], dt, signal.times, signal.values)
    tolerance = SNAP * min(dt, period)
    first = max(int(np.searchsorted(signal.times, edges[0] + tolerance, "right")) - 1, 0)
    last = np.searchsorted(signal.times, min(edges[-1], end + dt) if signal.held else edges[-2] - tolerance) + (
        not signal.held
    )
    times, values = (each[first : max(last, first + 1)] for each in (signal.times, signal.values))
    known = np.logical_and.accumulate(~np.isnan(values))
    times, values = (times[known], values[known]) if known[0] else (times[1:2], values[1:2])
    nearest = edges[np.round((times - edges[0]) / dt).astype(int).clip(0, len(edges) - 1)]
    times = np.where(np.abs(times - nearest) < (tolerance if signal.held else 1e-5 * dt), nearest, times)
    if not signal.held:
        return np.interp(edges[:-1], times, values)
    times[0] = edges[0]
    return step_means(times.clip(None, edges[-1]), values, edges)
