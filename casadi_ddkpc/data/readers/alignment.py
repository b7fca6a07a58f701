"""Putting signals with time stamps of their own on one grid: inputs held, outputs interpolated, never across a gap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...support.checks import Array
from ..sampling import at_nearest_rows, step_means
from .columns import Column
from .source import Source

# A signal is sampled at a fixed rate if this share of its steps is within a half of the usual one.
REGULAR_SHARE = 0.75
# A gap is this many usual steps of such a signal, or this many of one that is logged at uneven times.
GAP, UNEVEN_GAP = 1.5, 5.0
# An input that is stamped within this share of a step of a row belongs to that row.
SNAP = 0.1


class Signal(NamedTuple):
    """Readings with their times in seconds. NaN marks a bad one. An input or a disturbance is `held`."""

    name: str
    times: Array
    values: Array
    held: bool
    intermittent: bool = False

    @property
    def period(self) -> float:
        """The usual step."""
        steps = np.diff(self.times)
        usual = np.quantile(steps, 0.5, method="lower")
        return float(steps[np.abs(steps - usual) < usual / 2].mean())

    def spans(self, dt: float) -> Array:
        """Return the first and the last time of each stretch in which it is known, in rows."""
        steps, good = np.diff(self.times), ~np.isnan(self.values)
        regular = len(steps) > 2 and np.mean(np.abs(steps - self.period) < self.period / 2) >= REGULAR_SHARE
        # An input that is logged only when it changes stays known, however long it rests.
        on_change = self.held and not regular and np.sum(np.diff(self.values) == 0) <= 0.2 * len(steps)
        longest = np.inf if on_change else max((GAP if regular else UNEVEN_GAP) * self.period, GAP * dt)
        joined = np.append(good[:-1] & good[1:] & (steps < longest), False)
        firsts, lasts = np.flatnonzero(good & ~np.append(False, joined[:-1])), np.flatnonzero(good & ~joined)
        following = np.append(self.times[1:], np.inf)[lasts] - 2 * SNAP * dt
        reach = np.inf if on_change else self.held * (self.period - 2 * SNAP * min(dt, self.period))
        ends = np.maximum(self.times[lasts], np.minimum(self.times[lasts] + reach, following))
        return np.column_stack([self.times[firsts], ends])


def shared_clock(columns: Sequence[Column]) -> Column | None:
    """Return the time of some columns, if each has one of its own and those are all the same."""
    first = columns[0].clock
    alike = first and all(
        each.clock and np.array_equal(each.clock.values, first.values, equal_nan=True) for each in columns
    )
    return first if alike else None


def rows_are_partial(present: np.ndarray, is_regular: np.ndarray, *, resampled: bool) -> bool:
    """Tell whether each row holds only what is new, so that the signals must be aligned.

    Args:
        present: Which cells of the chosen columns are not blank.
        is_regular: Which of those columns are not intermittent.
    """
    regular = present[:, is_regular]
    whole, begun = regular.all(axis=1).sum(), regular.any(axis=1).sum()
    if present.any(axis=1).sum() > begun:  # An intermittent output has rows of its own.
        return True
    has_many_short_runs = (np.count_nonzero(np.diff(regular, axis=0), axis=0) >= regular.sum(axis=0).clip(4)).any()
    return bool(begun >= 6 and whole <= (1 if resampled else begun / 2 + 1) and has_many_short_runs)


def aligned(signals: Sequence[Signal], dt: float | None, source: Source) -> tuple[Array, list[int], float]:
    """Return the rows, the breaks and the sample time, which is by default that of the slowest output.

    An intermittent one has no say in either. Its readings go to the nearest rows.
    """
    every_signal = [_in_order(each, source) for each in signals]
    signals = [each for each in every_signal if not each.intermittent]
    outputs = [each for each in signals if not each.held]
    lead = max(outputs, key=lambda each: each.period) if outputs else min(signals, key=_finest)
    if len(lead.times) < 2:
        raise source.error("No signal but the intermittent ones has two times. Export the inputs at a fixed rate.")
    dt = dt or float(f"{lead.period:.6g}")
    edges = np.concatenate([each.spans(dt) + np.array([-SNAP, SNAP]) * min(dt, _finest(each)) for each in signals])
    order = np.argsort(edges.ravel(), kind="stable")
    # Where as many stretches have begun as there are signals, all are known.
    common = np.flatnonzero(np.cumsum(np.tile([1, -1], len(edges))[order]) == len(signals))
    starts, ends = edges.ravel()[order[common]], edges.ravel()[order[common + 1]]
    starts = np.append(lead.times, np.inf)[np.searchsorted(lead.times, starts)]
    starts, ends = starts[starts <= ends], ends[starts <= ends]
    if not len(starts):
        spans = "; ".join(f"{each.name!r} from {each.times[0]:.10g} to {each.times[-1]:.10g} s" for each in signals)
        raise source.error(
            f"The signals have no time in common: {spans}. Choose ones that were logged together, or pass time= with "
            "one column that is the time of whole rows."
        )
    counts = np.floor((ends - starts) / dt) + 1
    source.check_size(values=int(counts.sum()) * len(every_signal))
    grids = (start + dt * np.arange(count + 1) for start, count in zip(starts, counts, strict=True))
    records = [
        np.column_stack([_sampled(each, grid, end, dt) for each in every_signal])
        for grid, end in zip(grids, ends, strict=True)
    ]
    gaps = f", and split at {len(records) - 1} gap(s)" if len(records) > 1 else ""
    source.warn(
        f"The signals have time stamps of their own. They were aligned every {dt:g} s where all are known{gaps}: "
        "inputs held, and outputs interpolated. Pass resample= for another sample time, or name the output of a "
        "slow analyser in intermittent=."
    )
    return np.vstack(records), np.cumsum(counts[:-1]).astype(int).tolist(), dt


def _finest(signal: Signal) -> float:
    return signal.period if len(signal.times) > 1 else np.inf


def _in_order(signal: Signal, source: Source) -> Signal:
    """Drop the rows without a time, and of those with the same time all but the last."""
    times, values = signal.times[~np.isnan(signal.times)], signal.values[~np.isnan(signal.times)]
    place, last = f"column {signal.name!r}", np.diff(times, append=np.inf) > 0
    if (np.diff(times) < 0).any():
        raise source.error("Its time runs backwards. Sort the rows, oldest first, or export each run by itself.", place)
    if last.sum() < max(2 - signal.held, 0.4 * len(times)):
        raise source.error("It has too few distinct times to be aligned. Export finer time stamps.", place)
    return signal._replace(times=times[last], values=values[last])


def _sampled(signal: Signal, edges: Array, end: float, dt: float) -> Array:
    """Return a signal at all but the last of a record's `edges`. It uses no reading from beyond a gap."""
    if signal.intermittent:
        return at_nearest_rows(edges[:-1], dt, signal.times, signal.values)
    tolerance = SNAP * min(dt, _finest(signal))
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
