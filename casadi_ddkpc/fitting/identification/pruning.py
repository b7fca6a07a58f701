"""Dropping the entries of a trained chain that its held-out error has no use for."""

import bisect
from functools import cache

import numpy as np

from ...model.selection import evenly_spaced
from ...support.checks import Array
from .rollouts import Rollouts
from .stepper import Stepper

# How far the predictions may move: as a share of their held-out error, and at most in standard deviations.
SHARE, MOST_CHANGE = 0.1, 0.004
# The step is also matched beside the log, where a controller goes: this many deviations off, with this weight.
JITTER, JITTER_WEIGHT = 0.25, 0.3
MOST_QUERIES, MOST_ROLLOUTS = 800, 300


def pruned(rollouts: Rollouts, theta: Array, queries: Array, errors: Array) -> tuple[Stepper, Array]:
    """Return the stepper with the fewest entries that predicts as `theta` does, and its θ.

    Args:
        rollouts: Of the trained stepper. The predictions are compared on them.
        queries: The log's ζ.
        errors: The held-out errors of the rollouts' predictions.
    """
    full, queries = rollouts.stepper, queries[evenly_spaced(len(queries), MOST_QUERIES)]
    points = np.vstack([queries, queries + JITTER * np.random.default_rng(0).standard_normal(queries.shape)])
    weights = np.repeat([1.0, JITTER_WEIGHT], len(queries))[:, None]
    targets = weights * full.predict(points, theta)
    order = _least_needed_first(full, weights * full.linearise(points, theta)[0], theta)
    rows = slice(None, None, 1 + len(rollouts.starts) // MOST_ROLLOUTS)
    before, allowed = rollouts.errors(theta, rows), np.minimum(SHARE * _rms(errors), MOST_CHANGE)

    @cache
    def without(count: int) -> tuple[Stepper, Array]:
        centres = np.delete(full.template.centres, order[:count], axis=0)
        stepper = Stepper(full.window, queries, centres, full.kernel, full.template.gamma)
        features = stepper.linearise(points, np.zeros((stepper.width, theta.shape[1])))[0]
        return stepper, np.linalg.lstsq(weights * features, targets, rcond=1e-10)[0]

    def differs(count: int) -> bool:
        stepper, fitted = without(count)
        # On a clean log the last entries may be all that spans some direction of the trend.
        if stepper.template.trend_map.shape[1] < full.template.trend_map.shape[1]:
            return True
        return not (_rms(rollouts.of(stepper).errors(fitted, rows) - before) <= allowed).all()

    count = bisect.bisect(range(1, len(order) + 1), False, key=differs)
    return without(count) if count else (full, theta)


def _rms(errors: Array) -> Array:
    return np.sqrt(np.mean(errors**2, axis=0))


def _least_needed_first(stepper: Stepper, features: Array, theta: Array) -> list[int]:
    """Order the entries by backward elimination: each time the one whose weight the others replace best."""
    trend, added = np.split(features, [stepper.size + 1], axis=1)
    added = added - trend @ np.linalg.lstsq(trend, added, rcond=None)[0]
    values, vectors = np.linalg.eigh(added.T @ added)
    # Rows of a root of the weights' covariance, which keep their accuracy where the covariance would not.
    root = stepper.to_weights @ vectors / np.sqrt(np.maximum(values, 0) + 1e-10 * values.max(initial=0) + 1e-300)
    weights, order = stepper.to_weights @ theta[stepper.size + 1 :], []
    least = 1e-20 * np.sum(root**2, axis=1)
    for _ in range(root.shape[1] - 1):
        variances = np.sum(root**2, axis=1)
        entry = int(np.argmin(np.where(variances > least, np.sum(weights**2, axis=1) / (variances + 1e-300), np.inf)))
        along = root @ root[entry] / variances[entry]
        weights, root = weights - np.outer(along, weights[entry]), root - np.outer(along, root[entry])
        order.append(entry)
    return order
