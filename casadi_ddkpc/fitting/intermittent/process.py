"""A Gaussian process for one output, as the response to signals that are known in every row.

Each signal passes through a dead time and a second-order lag. The output is the sum of

- a linear function of those responses, and of some that differ a little in speed,
- the responses to curved functions of the signals, as behind a valve,
- a smooth function of all responses together,
- a transient at the start of each record, a wandering load, and the noise of the readings.

Only the rows with a reading enter the likelihood, so they may lie any distance apart.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.spatial

from ...data.sampling import filtered
from ...support.checks import TINY, Array, Indexes

# The responses that differ in speed are this many times slower and faster.
SPEED_RATIO = 2.5


class Path(NamedTuple):
    """How one signal reaches the output: its dead time, its time constant over the common one, and its effect."""

    delay: float
    slowness: float
    size: float


class Hyperparameters(NamedTuple):
    """Sizes are standard deviations, in that of the output. Times are in samples.

    Attributes:
        time_constant: T of the lag 1 / (T s (`inertia` T s + 1) + 1), which oscillates if `inertia` exceeds 1/4.
        shape, curve: The sizes of the responses that differ in speed, and of the curved ones, over their path's.
        smooth, length: The size of the smooth function, and its length scale.
    """

    time_constant: float
    inertia: float
    shape: float
    curve: float
    smooth: float
    length: float
    transient: float
    load: float
    load_time: float
    noise: float
    paths: tuple[Path, ...]

    @property
    def free_numbers(self) -> int:
        """How many numbers they are."""
        return len(self) - 1 + len(Path._fields) * len(self.paths)


class Points(NamedTuple):
    """What the covariance needs to know of some rows."""

    linear: Array
    smooth: Array
    transient: Array
    rows: Indexes
    records: Indexes

    def at(self, places: Indexes | slice) -> "Points":
        """Return some of them."""
        return Points._make(each[places] for each in self)


class Process:
    """The prior for one log.

    Args:
        signals: Standardised, one in each column.
        spans: The first row of each record, and the row after its last.
        rows: Those at which the process is wanted.
    """

    def __init__(self, signals: Array, spans: Sequence[tuple[int, int]], rows: Indexes) -> None:
        self._signals = signals
        self._spans = spans
        self._rows = rows
        starts = np.array([start for start, _ in spans])
        self._records = np.searchsorted(starts, rows, side="right") - 1
        self._ages = rows - starts[self._records]
        self._latest: dict[int, tuple[tuple[float, ...], Array]] = {}

    def points(self, given: Hyperparameters) -> Points:
        """Return the rows' features."""
        weights = np.array([1.0, given.shape, given.shape, given.curve, given.curve])
        responses = [path.size * self._responses(column, given) for column, path in enumerate(given.paths)]
        decay = np.exp(-self._ages / given.time_constant)
        return Points(
            linear=np.hstack([each * weights for each in responses]),
            smooth=np.column_stack([each[:, 0] for each in responses]) / given.length,
            transient=given.transient * (decay - decay.min()) / (np.ptp(decay) + TINY),
            rows=self._rows,
            records=self._records,
        )

    def _responses(self, column: int, given: Hyperparameters) -> Array:
        """Return a signal's response, its change with a slower and a faster lag, and two curved ones."""
        path = given.paths[column]
        time_constant = given.time_constant * path.slowness
        key = (path.delay, time_constant, given.inertia)
        if column not in self._latest or self._latest[column][0] != key:
            signal = self._signals[:, column]
            curved = np.column_stack([signal, np.hypot(1, signal), signal - np.tanh(1.5 * signal)])
            main = self._lagged(curved, round(path.delay), time_constant, given.inertia)
            others = [
                self._lagged(signal[:, None], round(path.delay), ratio * time_constant, given.inertia) - main[:, :1]
                for ratio in (SPEED_RATIO, 1 / SPEED_RATIO)
            ]
            stacked = np.hstack([main[:, :1], *others, main[:, 1:]])
            stacked -= stacked.mean(axis=0)
            self._latest[column] = key, stacked[self._rows] / (stacked[:, 0].std() + TINY)
        return self._latest[column][1]

    def _lagged(self, signals: Array, delay: int, time_constant: float, inertia: float) -> Array:
        """Filter each record from a rest at its first row."""
        poles = np.exp(np.roots([inertia * time_constant**2, time_constant, 1]))
        denominator = np.poly(poles).real
        numerator = np.append(np.zeros(delay), denominator.sum())
        records = [signals[start:stop] for start, stop in self._spans]
        return np.vstack([each[0] + filtered(numerator, denominator, each - each[0]) for each in records])


def covariance(first: Points, second: Points, given: Hyperparameters) -> Array:
    """Return that of the output between two sets of rows, without the noise. The 1 is for its unknown mean."""
    distances = scipy.spatial.distance.cdist(first.smooth, second.smooth, "sqeuclidean")
    apart = np.abs(first.rows[:, None] - second.rows)
    within_record = np.outer(first.transient, second.transient) + given.load**2 * np.exp(-apart / given.load_time)
    same_record = first.records[:, None] == second.records
    return 1 + first.linear @ second.linear.T + given.smooth**2 * np.exp(-distances / 2) + same_record * within_record
