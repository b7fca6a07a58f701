"""The inputs of an automatic step test, which keep the outputs in their range with no model to start from."""

import numpy as np

from ..data.diagnosis import LONGEST_DEAD_TIME
from ..support.checks import Array
from .band import Band, Outlook
from .forecaster import Forecaster
from .move_size import MoveSize
from .switches import Switches

# Random levels to choose from. With this many, one is harmless even if most of the range is not.
CANDIDATES = 16
# Samples of a level that are checked beforehand. The rest of a longer one is checked as it comes.
LONGEST_CHECK = 100
# The safe input is preferred to one that leaves the band by at most this much less, as a share of the range.
SAFE_PREFERENCE = 0.02
# Samples before the first move, which show where the outputs start.
FIRST_HOLD = 2
# Moves under this share of the range are probes. Larger ones take levels in between too, which a fit needs.
LARGEST_PROBE = 0.5


class Explorer:
    """Random levels, each checked first on a forecast that counts the moves still under way.

    Moves are not enlarged until their effect has been seen or ruled out. When an output is going to leave its band,
    the test backs off to the input that brings it back soonest.

    Args:
        low, high, safe: The inputs' limits and their safe values.
        u, y: The inputs and the outputs at the start.
        ranges: The least and the greatest value of each output, in two rows.
        hold: The least and the most samples for which a level is held.
        switches: What the discrete inputs can do. Their moves have only their full size.
    """

    def __init__(
        self,
        *,
        low: Array,
        high: Array,
        safe: Array,
        u: Array,
        y: Array,
        ranges: Array,
        hold: tuple[int, int],
        seed: int,
        switches: Switches,
    ) -> None:
        self._low = low
        self._high = high
        self._safe = safe
        self._switches = switches
        self._home = switches.nearest(u.clip(low, high))
        self._hold = hold
        self._rng = np.random.default_rng(seed)
        self._band = Band(ranges, y)
        self._forecaster = Forecaster(u, y)
        self._size = MoveSize(self._band.least_room, at_limit=(u <= low) | (u >= high))
        self._level = self._home
        self._samples_left = np.full(len(u), FIRST_HOLD)
        # The first move turns this over, and so goes to the farther end.
        self._probe_is_high = self._home > (low + high) / 2

    @property
    def dead_times(self) -> Array:
        """Each input's longest dead time in samples, or NaN if it has shown no effect."""
        return np.asarray(np.fmax.reduce(self._forecaster.dead_times, axis=0))

    def step(self, applied: Array, y: Array) -> Array:
        """Take the last input and the reading that followed it, and return the next input."""
        self._forecaster.add(applied, y)
        self._forecaster.learn()
        self._size.update(self._band.room_used(y), self._possible_dead_times())
        self._samples_left -= 1
        due = self._samples_left <= 0  # Each input has its own timer, so that their effects can be told apart.
        if due.any():
            least, most = np.log(self._hold)
            holds = np.exp(self._rng.uniform(least, most, due.sum()))
            self._samples_left[due] = np.maximum(holds.round(), self._switches.min_hold[due])
            self._probe_is_high ^= due
            levels = self._switches.allowed(np.where(due, self._candidates(), self._level))
            samples = min(max(self._samples_left[due].min(), self._switches.min_hold[due].max()), LONGEST_CHECK)
        else:
            levels = self._level[None]
            samples = 1
        outlook = Outlook(self._forecaster, self._band, applied, samples)
        harmless = levels[self._risk(outlook, levels) == 0]
        if len(harmless) and not outlook.drifts_past(self._band.start_edges):
            self._level = harmless[0]
        else:
            self._level = self._switches.allowed(self._retreat(Outlook(self._forecaster, self._band, applied, 1)))
            self._samples_left[:] = 1
        return self._level

    def skip(self, applied: Array, samples: int) -> None:
        """Count samples without a reading, so that the moves under way keep their timing."""
        if samples:
            # After the longest dead time, no move is under way any more.
            for y in self._forecaster.free_response(min(samples, LONGEST_DEAD_TIME)):
                self._forecaster.add(applied, y)

    def _possible_dead_times(self) -> Array:
        """Return each input's dead time, or the longest one where its effect may be yet to come."""
        dead_times = self._forecaster.dead_times[self._band.is_bounded]
        if not len(dead_times):
            return np.zeros(len(self._home))
        if np.isnan(dead_times).all(axis=1).any():  # Any input may yet move the output that has not answered.
            return np.full(len(self._home), LONGEST_DEAD_TIME)
        return np.nan_to_num(np.fmax.reduce(dead_times, axis=0), nan=LONGEST_DEAD_TIME)

    def _candidates(self) -> Array:
        """Return random levels of the present size, one to a row."""
        drawn = self._rng.uniform(self._low, self._high, (CANDIDATES, len(self._low)))
        # An effect that has not been seen is shown or ruled out soonest by going from end to end.
        is_probe = np.isnan(self.dead_times) & (self._size.shares < LARGEST_PROBE)
        ends = np.where(self._probe_is_high, self._high, self._low)
        drawn = np.where(is_probe, ends, drawn)
        return self._switches.with_random_levels(self._home + self._size.shares * (drawn - self._home), self._rng)

    def _risk(self, outlook: Outlook, levels: Array) -> Array:
        """Return the excess of each level, if the best of itself, the safe input and the first one follows it."""
        risk = outlook.excess(levels, levels).max(axis=1)
        if risk[0] > 0:  # Otherwise the first level is taken, and the rest of the work is spared.
            for fallback in (self._safe, self._home):
                risk = np.minimum(risk, outlook.excess(levels, fallback).max(axis=1))
        return np.asarray(risk)

    def _retreat(self, outlook: Outlook) -> Array:
        """Return the safe input, unless the forecast finds another clearly better."""
        if outlook.drifts_past(self._band.last_edges):
            return self._safe
        if outlook.drifts_past(self._band.start_edges):
            return self._home  # Undoing the probes is tried first, since the safe input may push the wrong way.
        levels = np.vstack([self._safe, self._home, self._candidates()])
        # The forecast cannot vouch for a large move of an input whose effect it has not seen.
        levels = np.where(np.isnan(self.dead_times), self._level, levels)
        excess = outlook.excess(levels, levels)
        final_excess = excess[:, -1]
        cost = excess.max(axis=1) + final_excess
        best = cost.argmin()
        safe_will_do = cost[0] <= cost[best] + SAFE_PREFERENCE and final_excess[0] <= final_excess[best]
        return np.asarray(levels[0 if safe_will_do else best])
