"""Offline choice of the windows to keep, by approximate linear dependency (ALD)."""

import numpy as np
import scipy.linalg

from ..support.checks import Array, Indexes
from .kernels import Kernel
from .trend import trend_map, with_one

POOL_PER_ENTRY = 4
SMALLEST_POOL = 4000


def evenly_spaced(total: int, most: int) -> Indexes:
    """Return at most `most` indexes, spread evenly over range(total)."""
    return np.linspace(0, total - 1, min(total, most)).round().astype(np.intp)


def select(
    regressors: Array, kernel: Kernel | None, gamma: float, budget: int, *, trend: bool, enough: float = 0.0
) -> Indexes:
    """Return the sorted indexes of `budget` windows, each in turn the one with the largest ALD criterion δ.

    With a trend, windows that span it come first, so that a rare move of an input is not lost.
    A long log is first thinned evenly, which bounds time and memory. With `enough`, fewer are returned once no
    other window has a δ above that share of K(ζ, ζ).
    """
    if len(regressors) <= budget and not enough:
        return np.arange(len(regressors))
    first = _spanning(regressors) if trend else np.empty(0, np.intp)
    others = np.setdiff1d(np.arange(len(regressors)), first)
    wanted = budget - len(first) if kernel is None else max(POOL_PER_ENTRY * budget, SMALLEST_POOL)
    pool = np.concatenate([first, others[evenly_spaced(len(others), wanted)]])
    if kernel is None:
        return np.sort(pool)
    points = regressors[pool]
    kernel_column = kernel.against(points)
    # A pivoted Cholesky factorisation of K + γI, whose remaining diagonal is δ + γ.
    novelty, factor = kernel.diagonal(points), np.empty((budget, len(pool)))
    resolution, redundant, spare = 1e-12 * novelty.max(), enough * novelty.max(), len(first)
    for count in range(min(budget, len(pool))):
        # The trend takes as many degrees of freedom from the kernel as it has windows.
        spare -= bool(enough and novelty.max() < redundant)
        if spare < 0:
            break
        # Rounding settles ties by position, whatever the last bits are.
        best = count if count < len(first) else int(np.argmax(np.round(novelty / resolution)))
        column = kernel_column(points[best]) - factor[:count, best] @ factor[:count]
        factor[count] = column / np.sqrt(max(novelty[best] + gamma, resolution))
        novelty -= factor[count] ** 2
        novelty[best] = -np.inf
    return np.sort(pool[np.isneginf(novelty)])


def _spanning(regressors: Array) -> Indexes:
    basis = with_one(regressors) @ trend_map(regressors)
    pivots = scipy.linalg.qr(basis.T, mode="r", pivoting=True, overwrite_a=True)[1]
    return pivots[: basis.shape[1]].astype(np.intp)
