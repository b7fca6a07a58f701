"""A signal with times of its own, and when its value is known."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...support.checks import Array
from .dates import HOUR
from .source import Source

# A signal is sampled at a fixed rate if this share of its steps is within a half of the usual one.
REGULAR_SHARE = 0.75
# A gap is this many usual steps of such a signal, or this many of one that is logged at uneven times.
GAP, UNEVEN_GAP = 1.5, 5.0
# An input that is stamped within this share of a step of a row belongs to that row.
SNAP = 0.1
# A logger that writes on change may still repeat a value now and then, to show that it is alive.
HEARTBEAT_SHARE = 0.2
# Fewer pauses than this are more likely outages than rests.
SEVERAL_PAUSES = 3


class Signal(NamedTuple):
    """Readings with their times in seconds. NaN marks a bad one.

    Attributes:
        held: Whether it is an input or a disturbance.
        is_seldom_set: Whether it is an input with far fewer readings than the outputs, as in a step test.
    """

    name: str
    times: Array
    values: Array
    held: bool
    intermittent: bool = False
    is_seldom_set: bool = False

    @property
    def period(self) -> float:
        """The usual step, or infinity for a single reading."""
        return _usual_step(np.diff(self.times), 0.5) if len(self.times) > 1 else np.inf

    @property
    def is_regular(self) -> bool:
        """Whether it is sampled at a fixed rate."""
        steps = np.diff(self.times)
        return len(steps) > 2 and bool(np.mean(np.abs(steps - self.period) < self.period / 2) >= REGULAR_SHARE)

    @property
    def on_change(self) -> bool:
        """Whether it was logged only when it changed, so that a pause is a rest and no outage."""
        if self.intermittent or np.sum(np.diff(self.values) == 0) > HEARTBEAT_SHARE * (len(self.values) - 1):
            return False
        return self._input_rests() if self.held else self._output_rests()

    def _input_rests(self) -> bool:
        if not self.is_regular:
            return True
        pauses = np.diff(self.times) >= GAP * self.period
        if (np.diff(self.values)[~pauses] == 0).any():
            return False
        if self.is_seldom_set:
            return True
        if self._jumps(pauses).any():
            return False
        known = self.values[~np.isnan(self.values)]
        has_levels = 2 * len(np.unique(known)) <= len(known)
        limits = [known.min(initial=np.inf), known.max(initial=-np.inf)]
        saturates = pauses.any() and np.isin(self.values[:-1][pauses], limits).all()
        return bool(has_levels or saturates or pauses.sum() >= SEVERAL_PAUSES)

    def _output_rests(self) -> bool:
        """A sensor's step or a dead band shows as many changes of the least size, above all after the pauses."""
        steps, changes = np.diff(self.times), np.abs(np.diff(self.values))
        if np.sum(changes > 0) <= SEVERAL_PAUSES:
            return False
        pauses = steps >= GAP * _usual_step(steps, 0.1)
        is_least = changes < 1.9 * np.quantile(changes[changes > 0], 0.05)
        if pauses.sum() < SEVERAL_PAUSES or np.mean(changes[~pauses] == 0) >= 0.01:
            return False
        # Of the changes of a noisy signal without such a step, only a tenth are that small.
        return bool(is_least.mean() > 0.25 and is_least[pauses].mean() > 0.5)

    def _jumps(self, pauses: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return the pauses across which it changes far more than it ever does in one step."""
        changes = np.nan_to_num(np.abs(np.diff(self.values)))
        return pauses & (changes > 2.01 * changes[~pauses].max(initial=0))

    def filled(self, end: float, source: Source) -> "Signal":
        """Return an output that was logged `on_change` with a reading at each scan of its rests, up to `end`."""
        steps = np.diff(self.times)
        scan = _usual_step(steps, 0.1)
        rests = np.where(self._jumps(steps >= GAP * scan), 0, steps)
        # After the last reading, only a pause like the others can be told from a dead sensor.
        last_rest = np.clip(end - self.times[-1], 0, rests.max()) + scan
        counts = np.round(np.append(rests, last_rest) / scan).clip(1)
        source.check_size(values=int(counts.sum()))
        rows = np.repeat(np.arange(len(counts)), counts.astype(int))
        scans_since = np.arange(len(rows)) - np.searchsorted(rows, rows)
        return self._replace(times=self.times[rows] + scan * scans_since, values=self.values[rows])

    def without_hour(self, start: float) -> "Signal":
        """Return it with a gap for an hour that the clock passed twice. An input leaves that with its last value."""
        before, after = self.times < start, self.times >= start + HOUR
        if not (before.any() or self.held):
            return self._replace(times=self.times[after], values=self.values[after])
        resumed = self.values[~after & ~np.isnan(self.times)][-1:] if self.held else np.empty(0)
        times = [self.times[before], np.array([start]), np.full(len(resumed), start + HOUR), self.times[after]]
        values = [self.values[before], np.array([np.nan]), resumed, self.values[after]]
        return self._replace(times=np.concatenate(times), values=np.concatenate(values))

    def in_order(self, source: Source) -> "Signal":
        """Drop the rows without a time, and of those with the same time all but the last."""
        times, values = self.times[~np.isnan(self.times)], self.values[~np.isnan(self.times)]
        place, last = f"column {self.name!r}", np.diff(times, append=np.inf) > 0
        if (np.diff(times) < 0).any():
            raise source.error(
                "Its time runs backwards. Sort the rows, oldest first, or export each run by itself.", place
            )
        if last.sum() < max(2 - self.held, 0.4 * len(times)):
            raise source.error("It has too few distinct times to be aligned. Export finer time stamps.", place)
        return self._replace(times=times[last], values=values[last])

    def spans(self, dt: float) -> Array:
        """Return the first and the last time of each stretch in which it is known, in rows."""
        steps, good = np.diff(self.times), ~np.isnan(self.values)
        if self.held and self.on_change:
            longest = reach = np.inf
        else:
            longest = max((GAP if self.is_regular else UNEVEN_GAP) * self.period, GAP * dt)
            reach = self.period - 2 * SNAP * min(dt, self.period) if self.held else 0.0
        joined = np.append(good[:-1] & good[1:] & (steps < longest), False)
        firsts, lasts = np.flatnonzero(good & ~np.append(False, joined[:-1])), np.flatnonzero(good & ~joined)
        following = np.append(self.times[1:], np.inf)[lasts] - 2 * SNAP * dt
        ends = np.maximum(self.times[lasts], np.minimum(self.times[lasts] + reach, following))
        return np.column_stack([self.times[firsts], ends])


def _usual_step(steps: Array, quantile: float) -> float:
    usual = np.quantile(steps, quantile, method="lower")
    return float(steps[np.abs(steps - usual) < usual / 2].mean())
