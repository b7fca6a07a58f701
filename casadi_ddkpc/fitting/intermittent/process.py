"""A Gaussian process for one output, as the response to signals that are known in every row.

Each signal passes through a dead time and a second-order lag. The output is the sum of

- a linear function of those responses, and of some that differ a little in speed,
- the responses to curved functions of the signals, as behind a valve,
- a smooth function of all responses together,
- a transient at the start of each record, a wandering load, and the noise of the readings.

Only the rows with a reading enter the likelihood, so they may lie any distance apart.
"""

import cmath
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


class _Responses(NamedTuple):
    """A signal's response, its change with a slower and a faster lag, those to its curves, and the lag's own."""

    main: Array
    other: Array
    curved: Array
    transient: Array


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
        self._records = np.searchsorted([start for start, _ in spans], rows, side="right")
        self._latest: dict[int, tuple[tuple[float, ...], _Responses]] = {}

    def points(self, given: Hyperparameters) -> Points:
        """Return the rows' features."""
        linear, smooth, transient = [], [], []
        for column, path in enumerate(given.paths):
            found = self._responses(column, (round(path.delay), given.time_constant * path.slowness, given.inertia))
            linear.append(path.size * np.hstack([found.main, given.shape * found.other, given.curve * found.curved]))
            smooth.append(path.size / given.length * found.main)
            transient.append(path.size * given.transient * found.transient)
        return Points(np.hstack(linear), np.hstack(smooth), np.hstack(transient), self._rows, self._records)

    def _responses(self, column: int, lag: tuple[int, float, float]) -> _Responses:
        """They are kept, since most hyperparameters leave them as they are."""
        if column not in self._latest or self._latest[column][0] != lag:
            self._latest[column] = lag, self._new_responses(self._signals[:, column], *lag)
        return self._latest[column][1]

    def _new_responses(self, signal: Array, delay: int, time_constant: float, inertia: float) -> _Responses:
        # An even curve, one that saturates, and one that steepens.
        curves = [np.hypot(1, signal), signal - np.tanh(1.5 * signal), signal**3 / (3 + signal**2 / 3) - signal / 2]
        # A record may begin away from the rest that its first row suggests.
        leaving_rest = np.isin(np.arange(len(signal)), [start for start, _ in self._spans])
        lagged = self._lagged(np.column_stack([signal, *curves, leaving_rest]), delay, time_constant, inertia)
        main, curved, transient = np.split(lagged, [1, -1], axis=1)
        ratios = (SPEED_RATIO, 1 / SPEED_RATIO)
        other = np.hstack([self._lagged(signal[:, None], delay, each * time_constant, inertia) for each in ratios])
        unit = main.std() + TINY
        scaled = [(each - each.mean(axis=0)) / unit for each in (main, other - main, curved)]
        transient = (transient - transient.min()) / (np.ptp(transient) + TINY)
        return _Responses(*(each[self._rows] for each in (*scaled, transient)))

    def _lagged(self, signals: Array, delay: int, time_constant: float, inertia: float) -> Array:
        """Filter each record from a rest at its first row."""
        root = cmath.sqrt(1 - 4 * inertia)
        slow, fast = (cmath.exp(-2 / (time_constant * each)) for each in (1 + root, 1 - root))
        denominator = np.array([1, -(slow + fast).real, (slow * fast).real])
        numerator = np.append(np.zeros(delay), denominator.sum())
        records = [signals[start:stop] for start, stop in self._spans]
        return np.vstack([each[0] + filtered(numerator, denominator, each - each[0]) for each in records])


def covariance(first: Points, second: Points, given: Hyperparameters) -> Array:
    """Return that of the output between two sets of rows, without the noise. The 1 is for its unknown mean."""
    distances = scipy.spatial.distance.cdist(first.smooth, second.smooth, "sqeuclidean")
    apart = np.abs(first.rows[:, None] - second.rows)
    within_record = first.transient @ second.transient.T + given.load**2 * np.exp(-apart / given.load_time)
    same_record = first.records[:, None] == second.records
    return 1 + first.linear @ second.linear.T + given.smooth**2 * np.exp(-distances / 2) + same_record * within_record
