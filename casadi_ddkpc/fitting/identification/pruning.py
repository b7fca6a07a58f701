"""Dropping the entries of a trained chain that its held-out error has no use for."""

import bisect
from functools import cache

import numpy as np

from ...model.selection import evenly_spaced
from ...support.checks import TINY, Array
from .one_step import OneStepModel, Parameters
from .rollouts import Rollouts

# How far the predictions may move, as a share of their held-out error. An independent change adds 0.5 % to that.
PRUNING_ERROR_SHARE = 0.1
# In standard deviations: how far they may move at most, however large the held-out error.
MOST_PRUNING_CHANGE = 0.004
# In standard deviations. The step is also matched this far beside the log, where a controller goes.
OFF_LOG_DISTANCE = 0.25
# The weight of the errors there, against 1 on the log.
OFF_LOG_WEIGHT = 0.3
# Regressors of the log at which the step is matched. It bounds the work.
MOST_PRUNING_QUERIES = 800
# Rollouts on which the predictions are compared. It bounds the work.
MOST_PRUNING_ROLLOUTS = 300
# Relative to the greatest singular value. The refit ignores weaker directions, which are mostly rounding.
REFIT_CUTOFF = 1e-10
# Relative to the greatest eigenvalue. It keeps the weights' covariance finite where features are collinear.
COVARIANCE_RIDGE = 1e-10
# A weight with less than this share of its first variance is fixed by those that were eliminated, or is one of them.
ELIMINATED_VARIANCE = 1e-20


def prune(rollouts: Rollouts, parameters: Parameters, queries: Array, errors: Array) -> tuple[OneStepModel, Array]:
    """Return the one-step model with the fewest entries that predicts as the trained one does, and its θ.

    Args:
        rollouts: Of the trained model. The predictions are compared on them.
        queries: The log's ζ.
        errors: The held-out errors of the rollouts' predictions.
    """
    full = rollouts.model
    theta, bends = parameters
    queries = queries[evenly_spaced(len(queries), MOST_PRUNING_QUERIES)]
    off_log = queries + OFF_LOG_DISTANCE * np.random.default_rng(0).standard_normal(queries.shape)
    points = np.vstack([queries, off_log])
    weights = np.repeat([1.0, OFF_LOG_WEIGHT], len(queries))[:, None]
    targets = weights * full.predict(points, theta)
    order = _least_needed_first(full, weights * full.features(points), theta)

    compared = slice(None, None, 1 + len(rollouts.starts) // MOST_PRUNING_ROLLOUTS)
    full_errors = rollouts.errors(parameters, compared)
    allowed_change = np.minimum(PRUNING_ERROR_SHARE * _rms(errors), MOST_PRUNING_CHANGE)

    @cache
    def without(count: int) -> tuple[OneStepModel, Array]:
        centres = np.delete(full.template.centres, order[:count], axis=0)
        model = OneStepModel(full.scaling, queries, centres, full.kernel, full.gamma)
        return model, np.linalg.lstsq(weights * model.features(points), targets, rcond=REFIT_CUTOFF)[0]

    def differs(count: int) -> bool:
        model, refitted = without(count)
        # On a clean log the last entries may be all that spans some direction of the trend.
        if model.template.trend_map.shape[1] < full.template.trend_map.shape[1]:
            return True
        change = _rms(rollouts.of(model).errors(Parameters(refitted, bends), compared) - full_errors)
        return not (change <= allowed_change).all()

    # Bisection for the most entries that can go before the predictions differ.
    count = bisect.bisect(range(1, len(order) + 1), False, key=differs)
    return without(count) if count else (full, theta)


def _rms(errors: Array) -> Array:
    return np.sqrt(np.mean(errors**2, axis=0))


def _least_needed_first(model: OneStepModel, features: Array, theta: Array) -> list[int]:
    """Order the entries by backward elimination: each time the one whose weight the others replace best."""
    trend, added = np.split(features, [model.trend_width], axis=1)
    added = added - trend @ np.linalg.lstsq(trend, added, rcond=None)[0]
    values, vectors = np.linalg.eigh(added.T @ added)
    values = np.maximum(values, 0) + COVARIANCE_RIDGE * values.max(initial=0) + TINY
    # Rows of a root of the weights' covariance, which keep their accuracy where the covariance would not.
    root = model.to_weights @ vectors / np.sqrt(values)
    weights = model.to_weights @ theta[model.trend_width :]
    least_variances = ELIMINATED_VARIANCE * np.sum(root**2, axis=1)
    order = []
    for _ in range(root.shape[1] - 1):
        variances = np.sum(root**2, axis=1)
        added_error = np.sum(weights**2, axis=1) / (variances + TINY)
        entry = int(np.argmin(np.where(variances > least_variances, added_error, np.inf)))
        order.append(entry)
        # Condition the other weights on this one being zero.
        coupling = root @ root[entry] / variances[entry]
        weights = weights - np.outer(coupling, weights[entry])
        root = root - np.outer(coupling, root[entry])
    return order
