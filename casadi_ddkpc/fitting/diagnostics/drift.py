"""Taking a slow drift out of a log's outputs. A chain would learn it as a slow mode, with the wrong gains.

Each output is regressed on a polynomial in time, and on the inputs' powers after first-order lags of many speeds. The
polynomial is taken for a drift if it explains what those cannot, not even with two integrators.
"""

from dataclasses import dataclass

import numpy as np

from ...data.concerns import CAUTION, NOTE
from ...data.diagnosis import effective_moves, standardised
from ...data.log import Log
from ...data.sampling import filtered
from ...support.checks import TINY, Array
from .findings import Drift
from .interpolation import interpolation
from .signals import COLLINEAR_RCOND, affordable_input_lags, drivers_of, output_channels

# The degree of the polynomial in time. A cubic follows a ramp or a warm-up, and little of a response.
DRIFT_DEGREE = 3
# With fewer effective moves of an input, its response looks like a drift.
DRIFT_FEWEST_MOVES = 12
# With more records, their free responses can stand in for any drift.
DRIFT_MOST_RECORDS = 8
# Rows per coefficient, below which the polynomial would help by chance.
DRIFT_ROWS_PER_GAIN = 4
# A longer log is thinned to about this many rows, for speed.
DRIFT_MOST_ROWS = 5000
# The number of first-order lags, whose time constants are spaced geometrically from one sample up.
LAG_FILTERS = 7
# The log lasts this many of the slowest lag's time constants. A slower one would itself look like a drift.
LOG_IN_TIME_CONSTANTS = 15
# The most pure delays of each input, in samples. They cover dead time and ringing.
MOST_PURE_DELAYS = 24
# Each input enters as itself, its square and its cube, which covers a static curve.
INPUT_POWERS = 3
# In standard deviations of the output. A smaller drift hardly biases the gains.
LEAST_DRIFT = 0.05
# A polynomial that widens the output by more than this factor only cancels other terms, as for an unstable plant.
MOST_WIDENING = 1.2
# The residual's share of the output without its drift. With more, the output is no stable response to the inputs.
MOST_RESIDUAL_SHARE = 0.35
# Without the polynomial the residual must be this many times larger, or the inputs explain the trend as well.
DRIFT_EVIDENCE = 2.0
# The plant integrates if the inputs' integrals leave no more than this share of the residual.
INTEGRATOR_RESIDUAL_SHARE = 0.9


@dataclass(frozen=True)
class _Regressors:
    """The groups of columns that an output is regressed on, with a row for each of the log's."""

    time: Array
    stable_responses: Array
    integrals: Array


def without_drift(log: Log) -> tuple[Log, list[Drift]]:
    """Return the log with each drifting output moved to the level at its end, and the drifts."""
    if not _can_show_drift(log):
        return log, []
    regressors = _regressors(log)
    values = log.values
    found = []
    for channel, output in zip(output_channels(log), log.y.T, strict=True):
        drift = _drift(output, regressors)
        if drift is not None and not _is_coarsely_interpolated(log, channel):
            values[:, channel] -= drift - drift[-1]
            found.append(Drift(NOTE, log.names[channel], size=float(np.ptp(drift))))
    if not found:
        return log, []
    return log.with_rows(values, log.breaks), found


def _is_coarsely_interpolated(log: Log, channel: int) -> bool:
    """Such an output is left as it is, since taking out a drift would hide that fault from the verdict."""
    found = interpolation(log, channel)
    return found is not None and found.severity == CAUTION


def _can_show_drift(log: Log) -> bool:
    """Tell whether a log is rich enough to tell a drift from a response."""
    filtered_signals = INPUT_POWERS * drivers_of(log).shape[1] + len(log.spans)
    gains = filtered_signals * (LAG_FILTERS + 1)
    return bool(
        effective_moves(log.u).min() >= DRIFT_FEWEST_MOVES
        and len(log) >= DRIFT_ROWS_PER_GAIN * gains
        and len(log.spans) <= DRIFT_MOST_RECORDS
    )


def _drift(output: Array, regressors: _Regressors) -> Array | None:
    """Return an output's drift at each row, or None if it has none."""
    rows = slice(None, None, 1 + len(output) // DRIFT_MOST_ROWS)
    y = output[rows]
    responses = regressors.stable_responses[rows]
    with_time = np.hstack([regressors.time[rows], responses])
    gains, residual = _regression(with_time, y)
    drift = regressors.time @ gains[:DRIFT_DEGREE]
    detrended_deviation = np.std(y - drift[rows])

    sizeable = drift.std() > LEAST_DRIFT * y.std()
    keeps_output_narrow = detrended_deviation < MOST_WIDENING * y.std()
    rest_is_explained = residual < MOST_RESIDUAL_SHARE * detrended_deviation
    if not (sizeable and keeps_output_narrow and rest_is_explained):
        return None
    _, residual_without_time = _regression(responses, y)
    if residual_without_time <= DRIFT_EVIDENCE * residual:
        return None
    _, residual_with_integrators = _regression(np.hstack([with_time, regressors.integrals[rows]]), y)
    if residual_with_integrators <= INTEGRATOR_RESIDUAL_SHARE * residual:
        return None
    return drift


def _regressors(log: Log) -> _Regressors:
    drivers = standardised(drivers_of(log))
    # Filtered, an impulse at the start of a record gives that record's free response.
    impulses = np.arange(len(log))[:, None] == [start for start, _ in log.spans]
    sources = np.hstack([drivers, drivers**2 - 1, drivers**3, impulses])
    source_records = np.split(sources, log.breaks)
    driver_records = np.split(drivers, log.breaks)

    responses = [np.ones((len(log), 1))]
    time_constants = np.geomspace(1, len(log) / LOG_IN_TIME_CONSTANTS, LAG_FILTERS)
    for pole in np.exp(-1 / time_constants):
        responses.append(np.vstack([_first_order_lag(each, pole) for each in source_records]))
    for delay in range(1, 1 + min(MOST_PURE_DELAYS, affordable_input_lags(log))):
        responses.append(np.vstack([_pure_delay(each, delay) for each in driver_records]))

    once = np.vstack([each.cumsum(axis=0) for each in source_records])
    twice = np.vstack([each.cumsum(axis=0).cumsum(axis=0) for each in driver_records])
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(log)), DRIFT_DEGREE)
    return _Regressors(time=legendre[:, 1:], stable_responses=np.hstack(responses), integrals=np.hstack([once, twice]))


def _first_order_lag(signals: Array, pole: float) -> Array:
    return filtered(np.array([0, 1 - pole]), np.array([1, -pole]), signals)


def _pure_delay(signals: Array, delay: int) -> Array:
    """Return the signals so many samples later, with their first values before that."""
    return np.pad(signals, ((delay, 0), (0, 0)), "edge")[:-delay]


def _regression(design: Array, y: Array) -> tuple[Array, float]:
    """Return the least-squares gains, and the standard deviation of the residual."""
    norms = np.linalg.norm(design, axis=0) + TINY
    gains = np.linalg.lstsq(design / norms, y, rcond=COLLINEAR_RCOND)[0] / norms
    return gains, float(np.std(y - design @ gains))
