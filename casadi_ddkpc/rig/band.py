"""The band that a step test keeps its outputs in, and how far a plan would take them out of it."""

import numpy as np

from ..support.checks import TINY, Array
from .forecaster import TREND_SAMPLES, Forecaster

# The share of a range's width that the test keeps away from its ends, for what the forecast misses.
EDGE_MARGIN = 0.12
# The most that an uncertain forecast adds to that margin, as a share of the width. More would leave no room to move.
MOST_EXTRA_MARGIN = 0.2
# Samples for which the forecast runs on after a level's end has arrived, to catch an overshoot.
LOOK_AHEAD = 25


class Band:
    """The part of each output's range that the test keeps to.

    Attributes:
        edges: The least and the greatest values, in two rows.
        start_edges: The same, but widened to take in a start outside of them.
        last_edges: Half a margin beyond those.
        is_bounded: Which outputs have a range at all.
        width: Of each range. One with a single end is measured from the start.
        least_room: The least distance of a start from the end of its range, as a share of the width.
    """

    def __init__(self, ranges: Array, start: Array) -> None:
        room = np.abs(ranges - start)
        self.is_bounded = np.isfinite(room).any(axis=0)
        width = np.where(np.isfinite(room), room, 0).sum(axis=0) + TINY
        self.width = np.where(self.is_bounded, width, 1.0)
        self.least_room = float((room / self.width).min())
        margin = EDGE_MARGIN * self.width
        starts_inside = (ranges[0] <= start) & (start <= ranges[1])
        margins = np.where(starts_inside, np.minimum(margin, room / 2), margin)
        self.edges = np.array([ranges[0] + margins[0], ranges[1] - margins[1]])
        low = np.where(self.edges[0] < start, self.edges[0], start - margin)
        high = np.where(self.edges[1] > start, self.edges[1], start + margin)
        self.start_edges = np.array([low, high])
        self.last_edges = np.array([low - margins[0] / 2, high + margins[1] / 2])
        self._start = start

    def room_used(self, y: Array) -> float:
        """Return the largest share of the way from its start to an edge that an output has gone."""
        room = np.maximum(np.abs(self.start_edges - self._start), TINY)
        return float(np.max(np.array([self._start - y, y - self._start]) / room))


class Outlook:
    """The forecast at one sample, for levels that are held for some samples and then followed by others."""

    def __init__(self, forecaster: Forecaster, band: Band, applied: Array, samples: int) -> None:
        dead_times = forecaster.dead_times
        horizon = int(np.nanmax(dead_times, initial=0)) + samples + LOOK_AHEAD
        self._band = band
        self._applied = applied
        self._free = forecaster.free_response(horizon)
        self._steps = forecaster.step_responses(horizon)
        self._later_steps = np.zeros_like(self._steps)
        self._later_steps[:, samples:] = self._steps[:, :-samples]
        self._unanswered = np.isnan(dead_times).all(axis=1)
        # What happens within the dead time is settled, and says nothing about the next level.
        self._counts = np.arange(horizon)[:, None] >= np.fmin.reduce(dead_times, axis=1)
        extra = np.minimum(forecaster.uncertainty, MOST_EXTRA_MARGIN * band.width)
        self._low = band.edges[0] + extra
        self._high = band.edges[1] - extra

    def drifts_past(self, edges: Array) -> bool:
        """Tell whether an output that no input is known to move is about to pass one of two edges."""
        soon = self._free[TREND_SAMPLES - 1]
        low, high = edges
        return bool(np.any(self._unanswered & ((soon < low) | (soon > high))))

    def excess(self, levels: Array, afterwards: Array) -> Array:
        """Return how far the outputs leave their band, as a share of the range, by (level, sample)."""
        # The letters stand for level, input, sample and output.
        outputs = self._free + np.einsum("li,iso->lso", levels - self._applied, self._steps)
        outputs += np.einsum("li,iso->lso", afterwards - levels, self._later_steps)
        beyond = np.maximum(self._low - outputs, outputs - self._high) / self._band.width
        return np.asarray(np.max(beyond, axis=2, where=self._counts, initial=0.0))
