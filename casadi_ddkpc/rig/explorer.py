"""The inputs of an automatic step test, which keep the outputs in their range with no model to start from."""

from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..support.checks import Array

# The first moves have this share of their full size. That grows by a factor per sample, which falls as the outputs
# use these shares of their room. It shrinks whenever they leave their band.
FIRST_SIZE, ROOM_USED, GROWTH, SHRINKING = 0.1, (0.1, 0.4, 1.0), (1.025, 1.006, 1.003), 0.97
# The test keeps this share of a range's width away from its edges.
MARGIN = 0.12
MOST_LAGS, MOST_ROWS, CANDIDATES, LONGEST_CHECK = 20, 1000, 16, 100
# Samples: how far beyond a level's end its effect is predicted, and how far the outputs' trend is carried on.
LOOK_AHEAD, TREND_AHEAD = 25, 3


class Explorer:
    """Random levels, each checked first on a linear model of the rows so far.

    When an output leaves its band, or is about to, it backs off to the input that brings it back soonest.

    Args:
        low, high, safe, home: The inputs' limits, their safe values, and where they start.
        ranges: The least and the greatest value of each output, in two rows.
        y: The first reading.
        hold: The least and the most samples for which a level is held.
    """

    def __init__(
        self,
        low: Array,
        high: Array,
        safe: Array,
        home: Array,
        ranges: Array,
        y: Array,
        hold: tuple[int, int],
        seed: int,
    ) -> None:
        self._low, self._high, self._safe, self._home, self._hold = low, high, safe, home, hold
        room = np.abs(ranges - y)
        self._width = np.where(np.isfinite(room), room, 0).sum(axis=0) + 1e-300
        self._width[np.isinf(room).all(axis=0)] = np.inf
        inside = (ranges[0] <= y) & (y <= ranges[1])
        margins = MARGIN * np.nan_to_num(self._width, posinf=0.0)
        self._band = ranges + [[1], [-1]] * np.where(inside, np.minimum(margins, room / 2), margins)
        self._start, self._used = y, 0.0
        self._rng = np.random.default_rng(seed)
        self._rows: deque[Array] = deque(maxlen=MOST_ROWS)
        self._gains: Array | None = None
        self._level, self._left, self._size = home, 2, FIRST_SIZE

    def step(self, applied: Array, y: Array) -> Array:
        """Take the last input and the reading that followed it, and return the next input."""
        self._rows.append(np.concatenate([applied, y]))
        self._left -= 1
        recent = np.array([self._rows[-each][len(applied) :] for each in range(min(len(self._rows), 4), 0, -1)])
        heading = y + TREND_AHEAD * (recent[-1] - recent[0]) / max(len(recent) - 1, 1)
        shares = (y - self._start) / (self._band - self._start + [[-1e-300], [1e-300]])
        self._used = max(self._used, float(shares.max()))
        outside = self._excess(y[None, None])[0] > 0
        growth = SHRINKING if outside else np.interp(self._used, ROOM_USED, GROWTH)
        self._size = float(np.clip(growth * self._size, FIRST_SIZE, 1))
        if (
            outside
            or self._excess(heading[None, None])[0] > 0
            or (self._left > 0 and self._risk(self._level[None], 1)[0])
        ):
            self._level, self._left = self._retreat(), 1
        elif self._left <= 0:
            self._fit()
            self._left = round(np.exp(self._rng.uniform(*np.log(self._hold))))
            levels = self._candidates()
            harmless = levels[self._risk(levels, self._left) == 0]
            self._level = harmless[0] if len(harmless) else self._retreat()
        return self._level

    def _risk(self, levels: Array, samples: int) -> Array:
        """Return the excess of holding each level for some samples, and then either it or the safe input."""
        plans = np.tile(levels[:, None], (2, min(samples, LONGEST_CHECK) + LOOK_AHEAD, 1))
        plans[: len(levels), -LOOK_AHEAD:] = self._safe
        return self._excess(self._predicted(plans)).reshape(2, -1).min(axis=0)

    def _candidates(self) -> Array:
        drawn = self._rng.uniform(self._low, self._high, (CANDIDATES, len(self._low)))
        return self._home + self._size * (drawn - self._home)

    def _retreat(self) -> Array:
        """Return the safe input, unless the model finds another clearly better."""
        self._fit()
        levels = np.vstack([self._safe, self._home, self._candidates()])
        predicted = self._predicted(np.tile(levels[:, None], (1, LOOK_AHEAD, 1)))
        excess = self._excess(predicted) + self._excess(predicted[:, -1:])
        return levels[0 if excess[0] <= excess.min() + 0.02 else np.argmin(excess)]

    def _excess(self, outputs: Array) -> Array:
        """Return how far each run of (runs, samples, outputs) leaves the band, as a share of the range."""
        beyond = np.abs(outputs - outputs.clip(*self._band)) / self._width
        return np.nan_to_num(beyond, nan=1e6).max(axis=(1, 2), initial=0.0)

    def _fit(self) -> None:
        """Regress the outputs' changes on the next input and the last rows."""
        rows, inputs = np.array(self._rows), len(self._low)
        lags = min(MOST_LAGS, len(rows) // (4 * rows.shape[1]))
        if not lags or np.isinf(self._width).all():
            return
        self._mean, self._unit = rows.mean(axis=0), rows.std(axis=0) + 1e-9 * np.abs(rows).max(axis=0) + 1e-300
        scaled = (rows - self._mean) / self._unit
        windows = sliding_window_view(scaled, (lags + 1, rows.shape[1])).reshape(len(rows) - lags, -1)
        design = np.c_[windows[:, : inputs - rows.shape[1]], np.ones(len(windows))]
        normal = design.T @ design + 1e-4 * len(design) ** 0.5 * np.eye(design.shape[1])
        self._gains = np.linalg.solve(normal, design.T @ np.diff(scaled[lags - 1 :, inputs:], axis=0))

    def _predicted(self, plans: Array) -> Array:
        """Turn (plans, samples, inputs) into the outputs that would follow, with no samples before a fit."""
        (count, samples, inputs), channels = plans.shape, len(self._rows[-1])
        if self._gains is None:
            return np.empty((count, 0, channels - inputs))
        lags = (len(self._gains) - 1) // channels
        rows = np.empty((count, lags + samples, channels))
        rows[:, :lags] = (np.array([self._rows[-each] for each in range(lags, 0, -1)]) - self._mean) / self._unit
        rows[:, lags:, :inputs] = (plans - self._mean[:inputs]) / self._unit[:inputs]
        cells = rows.reshape(count, -1)
        with np.errstate(all="ignore"):
            for step in range(samples):
                change = cells[:, step * channels :][:, : len(self._gains) - 1] @ self._gains[:-1] + self._gains[-1]
                rows[:, lags + step, inputs:] = rows[:, lags + step - 1, inputs:] + change
            return self._mean[inputs:] + self._unit[inputs:] * rows[:, lags:, inputs:]
