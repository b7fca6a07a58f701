"""A log with a value in every row, for one with intermittent outputs."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...data.concerns import CAUTION, NOTE
from ...data.diagnosis import standardised
from ...data.log import Log
from ...model.selection import evenly_spaced
from ...support.checks import TINY, Array, Indexes
from ...support.errors import DataError
from ..diagnostics.findings import FilledOutput, Finding, Spikes
from ..diagnostics.signals import drivers_of, robust_deviation
from ..identification.progress import Progress
from .evidence import likeliest, noisy_covariance
from .process import Hyperparameters, Path, Points, Process, covariance

# With fewer readings not even a gain, a time constant and a dead time can be told.
LEAST_READINGS = 12
# For each input: with fewer, the hyperparameters can fit the readings by chance, and their held-out error flatters.
AMPLE_READINGS = 20
# In standard deviations. A larger error between the readings leaves the gains in doubt.
POOR_ERROR = 0.3
# The readings that choose the hyperparameters, and those that the filled rows rest on. They bound the work.
MOST_TUNING_READINGS = 200
MOST_READINGS = 2500
# Rows that are filled at once. It bounds the memory.
CHUNK_ROWS = 500
# In standard deviations. A reading this far from what the others predict for it is false, as a mistyped lab value is.
FALSE_DISTANCE = 0.7
# It must also lie this many times as far as is usual, and as the process allows there.
FALSE_DEVIATIONS = 8.0
# In its own robust deviations. A signal is cut off here, so that an error code in it does not swamp the rest.
FARTHEST_SIGNAL = 6.0


class _Posterior(NamedTuple):
    """The process, given its readings.

    Attributes:
        errors: How far each reading lies from what all the others predict for it.
        deviations: The standard deviations that the process gives those errors.
    """

    points: Points
    weights: Array
    errors: Array
    deviations: Array


def completed(log: Log, progress: Progress) -> tuple[Log, list[Finding]]:
    """Return the log with each intermittent output filled in, and what a user should know of that.

    A filled row has the likeliest value, plus noise of the size of the error at a reading that is held out. Without
    that the predictor would take the output for more exact than it is, and its held-out errors would flatter it.

    Raises:
        DataError: If an output has too few readings.
    """
    if not log.intermittent:
        return log, []
    dense = np.isfinite(log.y).all(axis=0)
    signals = _standardised_robustly(np.hstack([drivers_of(log), log.y[:, dense]]))
    drivers = signals.shape[1] - dense.sum()
    # A driver acts a sample later, and another output may show the same at once.
    paths = [Path(delay=1, slowness=1, size=0.6)] * drivers + [Path(delay=0, slowness=1, size=0.1)] * dense.sum()
    values, found = log.values, []
    for output in np.flatnonzero(~dense).tolist():
        values[:, drivers + output], of_output = _filled(log, output, signals, paths, progress)
        found += of_output
    return log.with_rows(values, log.breaks, intermittent=()), found


def _standardised_robustly(signals: Array) -> Array:
    middle = np.median(signals, axis=0)
    # A signal that mostly rests has no robust deviation.
    reach = FARTHEST_SIGNAL * np.array([robust_deviation(each) or np.inf for each in signals.T])
    return standardised(signals.clip(middle - reach, middle + reach))


def _filled(
    log: Log, output: int, signals: Array, paths: list[Path], progress: Progress
) -> tuple[Array, list[Finding]]:
    name, measured = log.output_names[output], log.y[:, output]
    rows = np.flatnonzero(np.isfinite(measured))
    if len(rows) < LEAST_READINGS:
        raise DataError(
            f"'{name}' has {len(rows)} reading(s), and at least {LEAST_READINGS} are needed to learn how the inputs "
            "move it. Log for longer, or have it measured more often during the test."
        )
    centre = np.median(measured[rows])
    unit = (robust_deviation(measured[rows]) or measured[rows].std()) + TINY
    readings = (measured - centre) / unit

    def solved(rows: Indexes) -> tuple[Hyperparameters, Points, _Posterior]:
        tuning = rows[evenly_spaced(len(rows), MOST_TUNING_READINGS)]
        given = likeliest(Process(signals, log.spans, tuning), readings[tuning], paths, progress)
        points = Process(signals, log.spans, np.arange(len(log))).points(given)
        used = rows[evenly_spaced(len(rows), MOST_READINGS)]
        return given, points, _posterior(points.at(used), readings[used], given)

    given, points, posterior = solved(rows)
    false_rows = _false_rows(posterior, readings, given)
    if len(false_rows):
        rows = np.setdiff1d(rows, false_rows)
        given, points, posterior = solved(rows)

    chunks = (points.at(slice(first, first + CHUNK_ROWS)) for first in range(0, len(log), CHUNK_ROWS))
    likeliest_values = np.concatenate(
        [covariance(each, posterior.points, given) @ posterior.weights for each in chunks]
    )
    # The hyperparameters have seen the held-out readings. This is Akaike's allowance for that.
    optimism = 1 + 2 * given.free_numbers / len(rows)
    error = optimism * float(np.sqrt(np.mean(posterior.errors**2)))
    filled = centre + unit * (likeliest_values + error * np.random.default_rng(output).standard_normal(len(log)))
    filled[rows] = measured[rows]

    share = unit * error / (measured[rows].std() + TINY)
    is_doubtful = share > POOR_ERROR or len(rows) < AMPLE_READINGS * log.u.shape[1]
    found: list[Finding] = [FilledOutput(CAUTION if is_doubtful else NOTE, name, len(rows), unit * error, share)]
    return filled, found + [Spikes(CAUTION, name, false_rows)] * bool(len(false_rows))


def _posterior(points: Points, readings: Array, given: Hyperparameters) -> _Posterior:
    inverse = scipy.linalg.inv(noisy_covariance(points, given), check_finite=False)
    weights = inverse @ readings
    precisions = np.diag(inverse)
    return _Posterior(points, weights, errors=weights / precisions, deviations=np.abs(precisions) ** -0.5)


def _false_rows(posterior: _Posterior, readings: Array, given: Hyperparameters) -> Indexes:
    """Return the rows of the false readings. They go one at a time, since each makes its neighbours look false."""
    false_rows = []
    while len(posterior.errors) > LEAST_READINGS:
        surprises = np.abs(posterior.errors) / posterior.deviations
        worst = int(surprises.argmax())
        others = posterior.points.at(np.delete(np.arange(len(surprises)), worst))
        without = _posterior(others, readings[others.rows], given)
        usual = np.sqrt(np.mean((without.errors / without.deviations) ** 2))
        if abs(posterior.errors[worst]) < FALSE_DISTANCE or surprises[worst] < FALSE_DEVIATIONS * usual:
            break
        false_rows.append(posterior.points.rows[worst])
        posterior = without
    return np.array(sorted(false_rows), int)
