"""The affine trend: the matrix H with rows [ζ_j, 1], cut to its numerical rank."""

import numpy as np

from ..support.checks import Array
from .scaling import spread_or_size

# Weaker directions hold only rounding, and the trend would amplify any later noise in them by the inverse.
RANK_TOLERANCE = 1e-6


def with_one(regressors: Array) -> Array:
    """Append a 1 to a regressor, or to each row."""
    return np.concatenate([regressors, np.ones((*regressors.shape[:-1], 1))], axis=-1)


def trend_map(regressors: Array) -> Array:
    """Return T, shape (size + 1, rank), for which with_one(regressors) @ T is an orthonormal basis of H's range."""
    mean, unit = regressors.mean(axis=0), spread_or_size(regressors)
    standardise = np.eye(len(mean) + 1)
    standardise[:-1, :-1] /= unit
    standardise[-1, :-1] = -mean / unit
    triangle = np.linalg.qr(with_one((regressors - mean) / unit), mode="r")
    _, strengths, directions = np.linalg.svd(triangle, full_matrices=False)
    kept = strengths > RANK_TOLERANCE * strengths[0]
    return standardise @ directions[kept].T / strengths[kept]
