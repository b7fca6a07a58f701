"""Finding long dead times: after how many samples each input and disturbance begins to move the outputs.

Each output is regressed on the outputs' last samples and on a short window of each driver (an ARX model). Each window
slides to the delay at which it explains most. The outputs' lags stand in for the plant's own dynamics, for noise and
for loads, so this also holds for an integrator and under feedback, where a cross-correlation misleads.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...data.diagnosis import standardised
from ...data.log import Log
from ...model.selection import evenly_spaced
from ...support.checks import Array, Indexes
from ...support.threads import on_all_cores
from .cross_validation import BLOCK_COUNT, SIGNIFICANT_GAIN

# In samples. A chain's lags reach across a shorter dead time, so a delay must beat this many undelayed lags.
LONG_DEAD_TIME = 20
# In samples. It is beyond what can be modelled, so that a log which needs decimating is told so.
LONGEST_SOUGHT = 320
# A dead time is sought up to this share of the longest record. The rest of it must show the response.
SOUGHT_RECORD_SHARE = 0.7
# The lags of each output and the length of each driver's window: enough for a few modes and for averaging noise.
ARX_LAGS = 12
# Rows for each coefficient, below which some window would fit by chance.
ROWS_PER_ARX_GAIN = 3
# Rows that are regressed. It bounds the work on a long log.
MOST_ARX_ROWS = 3000
# Rounds in which each driver's window moves. In the second, it is no longer misled by the others' being misplaced.
SLIDING_ROUNDS = 2
# In standard deviations of the output. Errors below this do not matter to control, and must not buy a delay.
IMMATERIAL_ERROR = 1e-3
# For each row, on standardised columns. It keeps a smooth input's lags from fitting rounding errors.
ARX_RIDGE = 1e-8
# Twice the log-likelihood that a lag must add to count as acting. A lag without effect adds 1 on average.
ACTING_LAG_EVIDENCE = 6.0
# In log RMSE: what a window must gain on held-out blocks, however long the log.
LEAST_WINDOW_GAIN = 0.01
# It must gain this over the number of rows too, which is more than the luckiest of all delays does.
LUCKY_WINDOW_GAIN = 20.0
# A window that gains this share of what the best one does is as good. Of a periodic input's, the earliest is taken.
EQUAL_WINDOW_SHARE = 0.9


@dataclass(frozen=True)
class DeadTime:
    """When one input or disturbance acts, in samples. With 0, u[t] moves y[t+1].

    Attributes:
        first: The delay of its earliest effect on any output.
        last: The greatest delay that an output's main response waits for.
    """

    first: int = 0
    last: int = 0


class _Window(NamedTuple):
    """Where a driver explains an output best, and what it gains there over the undelayed lags, in log RMSE."""

    delay: int
    gain: float = 0.0


def find_dead_times(log: Log) -> list[DeadTime]:
    """Return one for each input and disturbance. All are zero unless held-out blocks clearly favour a long one."""
    regressions = _Regressions(log)
    drivers = range(regressions.drivers)
    none = [DeadTime() for _ in drivers]
    if not regressions.has_enough_rows:
        return none
    windows = list(on_all_cores(regressions.best_windows, range(log.y.shape[1])))
    if not any(each.gain > LEAST_WINDOW_GAIN for of_output in windows for each in of_output):
        return none

    found = []
    for driver in drivers:
        paths = [regressions.dead_time(driver, output, of_output) for output, of_output in enumerate(windows)]
        found.append(_over_all_outputs([each for each in paths if each is not None]))
    return found if max(each.last for each in found) >= LONG_DEAD_TIME else none


def _over_all_outputs(paths: list[DeadTime]) -> DeadTime:
    if not paths:
        return DeadTime()
    return DeadTime(first=min(each.first for each in paths), last=max(each.last for each in paths))


class _Regressions:
    """ARX models of one log. Before a record's first row, each driver is taken to have held its first value."""

    def __init__(self, log: Log) -> None:
        self.drivers = log.u.shape[1] + log.d.shape[1]
        self._values = standardised(log.values)
        lengths = [stop - start for start, stop in log.spans]
        age = np.concatenate([np.arange(length) for length in lengths])
        rows = np.flatnonzero(age >= ARX_LAGS)
        self._rows = rows[evenly_spaced(len(rows), MOST_ARX_ROWS)]
        self._earlier_rows = age[self._rows]  # How many rows of its record lie before each.
        self._longest = min(LONGEST_SOUGHT, int(SOUGHT_RECORD_SHARE * max(lengths)))
        self._least_rows = ROWS_PER_ARX_GAIN * ARX_LAGS * len(log.names)
        self.has_enough_rows = len(self._rows) >= self._least_rows and self._longest > LONG_DEAD_TIME

    def best_windows(self, output: int) -> list[_Window]:
        """Return each driver's best window for an output. One moves only if that beats the undelayed lags."""
        windows = [_Window(0)] * self.drivers
        for _ in range(SLIDING_ROUNDS):
            before = [each.delay for each in windows]
            for driver in range(self.drivers):
                windows[driver] = self._slid(driver, output, windows)
            if self.drivers == 1 or before == [each.delay for each in windows]:
                break
        return windows

    def dead_time(self, driver: int, output: int, windows: list[_Window]) -> DeadTime | None:
        """Return when a driver acts on an output, or None if held-out blocks show no clear effect."""
        window = windows[driver]
        known = self._known_rows(windows)
        if np.count_nonzero(known) < self._least_rows:
            return None
        others = self._others(driver, windows)[known]
        target = self._target(output)[known]
        undelayed = self._lagged(driver, 0, LONG_DEAD_TIME)[known]
        with_undelayed = np.hstack([others, undelayed])

        if window.delay:
            lagged = self._lagged(driver, 0, window.delay + ARX_LAGS)[known]
            with_window = np.hstack([others, lagged[:, window.delay :]])
            if _clearly_beats(with_window, [others, with_undelayed], target):
                first = _first_acting_lag(others, lagged, target)
                return DeadTime(first, max(first, window.delay))
        if not _clearly_beats(with_undelayed, [others], target):
            return None
        first = _first_acting_lag(others, undelayed, target)
        return DeadTime(first, first)

    def _slid(self, driver: int, output: int, windows: list[_Window]) -> _Window:
        """Return the best window of one driver, with the others' in place."""
        known = self._known_rows(windows[:driver] + windows[driver + 1 :])
        if np.count_nonzero(known) < self._least_rows:
            return _Window(0)
        lagged = self._lagged(driver, 0, self._longest + ARX_LAGS)[known]
        moments = _Moments(self._others(driver, windows)[known], lagged, self._target(output)[known])
        errors = moments.log_errors(sliding_window_view(np.arange(lagged.shape[1]), ARX_LAGS))
        gains = moments.log_errors(np.arange(LONG_DEAD_TIME)[None])[0] - errors
        if gains.max() < LEAST_WINDOW_GAIN:
            return _Window(0)
        as_good = np.flatnonzero(gains >= EQUAL_WINDOW_SHARE * gains.max())
        earliest = np.split(as_good, np.flatnonzero(np.diff(as_good) > ARX_LAGS) + 1)[0]
        delay = int(earliest[gains[earliest].argmax()])
        return _Window(delay, float(gains[delay]))

    def _known_rows(self, windows: list[_Window]) -> np.ndarray:
        """Tell for which rows some windows lie within the record."""
        return self._earlier_rows >= max((each.delay for each in windows), default=0) + ARX_LAGS

    def _lagged(self, channel: int, delay: int, count: int) -> Array:
        """Return `count` lags of a channel in columns, the newest first. Without a delay that is the previous row."""
        back = np.minimum(1 + delay + np.arange(count), self._earlier_rows[:, None])
        return np.ascontiguousarray(self._values[:, channel]).take(self._rows[:, None] - back)

    def _others(self, driver: int, windows: list[_Window]) -> Array:
        """Return all regressors but one driver's: a constant, the outputs' lags and the other drivers' windows."""
        columns: list[Array] = [np.ones((len(self._rows), 1))]
        columns += [self._lagged(channel, 0, ARX_LAGS) for channel in range(self.drivers, self._values.shape[1])]
        for other, window in enumerate(windows):
            if other != driver:
                columns.append(self._lagged(other, window.delay, ARX_LAGS if window.delay else LONG_DEAD_TIME))
        return np.hstack(columns)

    def _target(self, output: int) -> Array:
        return self._values[self._rows, self.drivers + output]


class _Moments:
    """The normal equations of a target on a driver's lags, once some `others` regressors have explained their part."""

    def __init__(self, others: Array, lagged: Array, target: Array) -> None:
        self._count = len(target)
        columns = np.column_stack([lagged, target])
        shared = others.T @ columns
        moments = columns.T @ columns - shared.T @ np.linalg.solve(_ridged(others.T @ others, self._count), shared)
        self._normal = _ridged(moments[:-1, :-1], self._count)
        self._right_side = moments[:-1, -1]
        self._total = moments[-1, -1]

    def log_errors(self, choices: Indexes) -> Array:
        """Return the log RMSE with the lags in each row of `choices`."""
        right_sides = self._right_side[choices]
        gains = np.linalg.solve(self._normal[choices[:, :, None], choices[:, None]], right_sides[:, :, None])
        return self._log_rmse(explained=np.sum(gains[:, :, 0] * right_sides, axis=1))

    def log_errors_from_each_lag(self) -> Array:
        """Return for each lag the log RMSE with that one and all older ones."""
        oldest_first = np.linalg.cholesky(self._normal[::-1, ::-1])
        added = np.linalg.solve(oldest_first, self._right_side[::-1]) ** 2
        return self._log_rmse(explained=np.cumsum(added))[::-1]

    def _log_rmse(self, explained: Array) -> Array:
        return np.log(np.maximum(self._total - explained, 0) / self._count + IMMATERIAL_ERROR**2) / 2


def _ridged(normal: Array, rows: int) -> Array:
    return normal + ARX_RIDGE * rows * np.eye(len(normal))


def _first_acting_lag(others: Array, lagged: Array, target: Array) -> int:
    """Return the lag before which the newer ones explain no more than chance."""
    errors = _Moments(others, lagged, target).log_errors_from_each_lag()
    lags = np.arange(len(errors))
    # The residuals lose a degree of freedom to each coefficient, which matters on a short log.
    freedom = max(len(target) - others.shape[1] - len(lags), 1)
    return int(np.argmin(2 * freedom * errors - ACTING_LAG_EVIDENCE * lags))


def _clearly_beats(design: Array, rivals: list[Array], target: Array) -> bool:
    """Tell whether some regressors predict held-out blocks better than each rival, and too steadily for luck."""
    errors = _held_out_log_errors(design, target)
    least_gain = LEAST_WINDOW_GAIN + LUCKY_WINDOW_GAIN / len(target)
    for rival in rivals:
        gains = _held_out_log_errors(rival, target) - errors
        standard_error = gains.std(ddof=1) / np.sqrt(len(gains))
        if gains.mean() < max(least_gain, SIGNIFICANT_GAIN * standard_error):
            return False
    return True


def _held_out_log_errors(design: Array, target: Array) -> Array:
    """Return the log RMSE of each contiguous block, as predicted by least squares on the others."""
    normal = _ridged(design.T @ design, len(target))
    right_side = design.T @ target
    squares = []
    for rows, logged in zip(np.array_split(design, BLOCK_COUNT), np.array_split(target, BLOCK_COUNT), strict=True):
        gains = np.linalg.solve(normal - rows.T @ rows, right_side - rows.T @ logged)
        squares.append(np.mean((logged - rows @ gains) ** 2))
    return np.log(np.array(squares) + IMMATERIAL_ERROR**2) / 2
