"""What a predictor leaves unexplained of its log: the fit in per cent, and the correlations of its residuals."""

import warnings
from typing import NamedTuple

import numpy as np

from ..data.log import Log
from ..model.predictor import Predictor
from ..support.checks import TINY, Array, Indexes
from ..support.errors import DDKPCWarning

# The free run and the residuals take no more of a log than this many rows, from its longest record on. More could not
# be told apart in a picture.
MOST_ROWS = 10_000
# In samples: the correlations reach a horizon and a past to either side, or at least so far.
LEAST_LAGS = 25
# In standard deviations: chance stays within this 99 times in 100.
CHANCE_BOUND = 2.58


def shown_part(log: Log) -> Log:
    """Return the log, or a part of a long one."""
    if len(log) <= MOST_ROWS:
        return log
    start, _ = max(log.spans, key=lambda span: span[1] - span[0])
    first = min(start, len(log) - MOST_ROWS)
    return log[first : first + MOST_ROWS]


def quiet_free_run(model: Predictor, log: Log) -> Array:
    """Return the free run. Where it has diverged it is NaN, which the report says in its own words."""
    with warnings.catch_warnings(action="ignore", category=DDKPCWarning):
        return model.free_run(log)


def fit_in_per_cent(errors: Array, spread: Array) -> Array:
    """Return 100 (1 - RMS error / standard deviation) for each output. Predicting the mean gives 0."""
    return 100 * (1 - np.sqrt(np.mean(errors**2, axis=0)) / (spread + TINY))


class Correlation(NamedTuple):
    """Correlation coefficients by lag, and the size that chance stays within."""

    lags: Indexes
    values: Array
    bound: float


def residual_correlations(model: Predictor, log: Log) -> list[list[Correlation]]:
    """Return for each output its one-step errors' correlation with themselves, and then with each input.

    At a positive lag the input comes before the error.
    """
    layout = model.layout
    predicted, logged = model.predict_windows(log)
    residuals = (logged - predicted)[:, 0]
    inputs = log.u[layout.starts(log) + layout.past + layout.output_lead]
    reach = min(max(LEAST_LAGS, layout.past + layout.horizon), len(residuals) // 2)
    lags = np.arange(-reach, reach + 1)
    found = []
    for residual in residuals.T:
        own = _coefficients(residual, residual, lags)
        found.append([Correlation(lags[lags > 0], own[lags > 0], CHANCE_BOUND / np.sqrt(len(residual)))])
        for signal in inputs.T:
            # Bartlett's formula, tapered so that it stays positive: neither signal is white.
            tapered = own * np.bartlett(len(lags))
            spread = float(tapered @ _coefficients(signal, signal, lags)) / len(residual)
            bound = CHANCE_BOUND * np.sqrt(max(spread, 0.0))
            found[-1].append(Correlation(lags, _coefficients(residual, signal, lags), bound))
    return found


def _coefficients(later: Array, earlier: Array, lags: Indexes) -> Array:
    later, earlier = later - later.mean(), earlier - earlier.mean()
    products = np.correlate(np.pad(later, int(lags[-1])), earlier, mode="valid")
    return products / (np.linalg.norm(later) * np.linalg.norm(earlier) + TINY)
