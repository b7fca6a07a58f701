"""The restricted marginal likelihood of a kernel and its ridge γ, and its optimisation."""

from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf, dpotri

from ...model.kernels import Kernel
from ...model.selection import evenly_spaced
from ...model.trend import trend_map, with_one
from ...support.checks import Array
from .progress import Progress

# γ relative to K(ζ, ζ). Clean data would go lower, and give a predictor that is wild just off the logged behaviour.
LEAST_RELATIVE_GAMMA = 1e-6
# γ relative to K(ζ, ζ). Here the ridge has all but switched the kernel off.
GREATEST_RELATIVE_GAMMA = 1e2
# How many subsets, and the windows in each. The work grows with the cube of the latter.
LIKELIHOOD_SUBSETS = (4, 250)
# A subset has at least this many windows per entry of the regressor, because the trend uses up one per entry.
SUBSET_WINDOWS_PER_ENTRY = 3
# Per window: the value where K + γI cannot be factored. It is far above any real one, so the search turns back.
FAILED_LIKELIHOOD = 1e3
# Per window: a floor on the squared residual, for targets that the trend explains exactly.
LEAST_MISFIT = 1e-14
# Evaluations in one L-BFGS-B search. It bounds the work.
MOST_LIKELIHOOD_EVALUATIONS = 40
# The relative fall of the value at which the search ends. Held-out errors decide later, so a rough optimum will do.
LIKELIHOOD_TOLERANCE = 1e-5
# The least pivot over the greatest. Below this, QR through the Gram matrix loses half of the digits.
LEAST_PIVOT_RATIO = 1e-4

Bounds = list[tuple[float, float]]


class _Subset(NamedTuple):
    """Some regressors, an orthonormal basis of the trend on them, and what the trend leaves of their targets."""

    points: Array
    basis: Array
    residuals: Array


class Likelihood:
    """The negative log likelihood per window, with the trend integrated out and each target's variance profiled.

    It is summed over a few interleaved subsets of the windows. That costs far less than one large set,
    and the windows of a subset share less of their noise. `dither` adds noise, as a share of what the trend leaves.
    """

    def __init__(
        self,
        regressors: Array,
        targets: Array,
        *,
        trend: bool,
        progress: Progress,
        dither: float = 0.0,
        subsets: tuple[int, int] = LIKELIHOOD_SUBSETS,
    ) -> None:
        usual_count, usual_size = subsets
        size = max(usual_size, SUBSET_WINDOWS_PER_ENTRY * regressors.shape[1])
        affordable = usual_count * usual_size // size
        available = round(len(regressors) / size)
        count = max(1, min(affordable, available))
        chosen = evenly_spaced(len(regressors), size * count)
        self.progress = progress
        self.windows = len(chosen)
        self.subsets = []
        rng = np.random.default_rng(0)
        for offset in range(count):
            rows = chosen[offset::count]
            points = regressors[rows]
            basis = with_one(points) @ trend_map(points) if trend else np.empty((len(rows), 0))
            residuals = targets[rows] - basis @ (basis.T @ targets[rows])
            noise = dither * residuals.std(axis=0) * rng.standard_normal(residuals.shape)
            self.subsets.append(_Subset(points, basis, residuals + noise))

    def __call__(self, kernel: Kernel, gamma: float) -> tuple[float, Array]:
        """Return the value, and its gradient in the kernel's log parameters followed by log γ."""
        self.progress()
        terms = [_term(kernel, gamma, subset, with_gradient=True) for subset in self.subsets]
        values, gradients = zip(*terms, strict=True)
        return float(np.mean(values)), np.mean(gradients, axis=0)

    def value(self, kernel: Kernel, gamma: float) -> float:
        """Return the value alone, in a third of the time."""
        return float(np.mean([_term(kernel, gamma, subset, with_gradient=False)[0] for subset in self.subsets]))

    def minimise(
        self, kernel: Kernel, gamma: float, ties: Array, bounds: Bounds, *, keep_gamma: bool, sparsity: float = 0.0
    ) -> tuple[Kernel, float]:
        """Move the log parameters by ties @ shifts, with the shifts within `bounds`, and γ too unless it is kept.

        The first log parameter is the amplitude. `sparsity` is an L1 penalty on the inverse length scales.
        """
        start = kernel.log_parameters
        if keep_gamma:
            gamma_range = np.log([gamma, gamma])
        else:
            variance = float(np.mean(kernel.diagonal(self.subsets[0].points)))
            gamma_range = np.log([LEAST_RELATIVE_GAMMA * variance, GREATEST_RELATIVE_GAMMA * variance])

        # The unknowns are the shifts, then log γ.
        def log_parameters(unknowns: Array) -> Array:
            return start + ties @ unknowns[:-1]

        def unpack(unknowns: Array) -> tuple[Kernel, float]:
            return kernel.with_log_parameters(log_parameters(unknowns)), float(np.exp(unknowns[-1]))

        def objective(unknowns: Array) -> tuple[float, Array]:
            value, gradient = self(*unpack(unknowns))
            penalties = sparsity * np.exp(-log_parameters(unknowns)[1:])
            gradient[1:-1] -= penalties
            return value + penalties.sum(), np.append(gradient[:-1] @ ties, gradient[-1])

        result = scipy.optimize.minimize(
            objective,
            np.append(np.zeros(ties.shape[1]), np.clip(np.log(gamma), *gamma_range)),
            jac=True,
            method="L-BFGS-B",
            bounds=[*bounds, tuple(gamma_range)],
            options={"maxfun": MOST_LIKELIHOOD_EVALUATIONS, "ftol": LIKELIHOOD_TOLERANCE},
        )
        tuned, tuned_gamma = unpack(result.x)
        return tuned, gamma if keep_gamma else tuned_gamma


def _term(kernel: Kernel, gamma: float, subset: _Subset, *, with_gradient: bool) -> tuple[float, Array]:
    """Return one subset's value and gradient."""
    count, rank = subset.basis.shape
    freedom = count - rank
    gram = kernel(subset.points, subset.points)
    factor, failed = dpotrf((gram + gamma * np.eye(count)).T, lower=True, overwrite_a=True)
    if failed or not np.isfinite(factor[-1, -1]):
        return FAILED_LIKELIHOOD, np.zeros(len(kernel.log_parameters) + 1)

    # Generalised least squares: whiten the trend and the targets, then project the trend out.
    both = dtrsm(1.0, factor, np.hstack([subset.basis, subset.residuals]), lower=True)
    q, r = _qr(both[:, :rank])
    whitened = both[:, rank:]
    whitened -= q @ (q.T @ whitened)
    log_determinant = np.log(np.diag(factor)).sum() + np.log(np.abs(np.diag(r))).sum()
    misfit = np.sum(whitened**2, axis=0) + LEAST_MISFIT * count
    value = (freedom / 2 * np.log(misfit).mean() + log_determinant) / count
    if not with_gradient:
        return value, np.empty(0)

    # The derivative in K + γI is its inverse, less a low-rank part from the trend and the residuals.
    low_rank = np.hstack([q, whitened * np.sqrt(freedom / len(misfit) / misfit)])
    low_rank = dtrsm(1.0, factor, low_rank, lower=True, trans_a=True)
    triangle = dpotri(factor, lower=True, overwrite_c=True)[0]
    weights = triangle + triangle.T - low_rank @ low_rank.T
    weights[np.diag_indices(count)] -= np.diag(triangle)
    slopes = np.append(kernel.parameter_gradient(subset.points, gram, weights), gamma * np.trace(weights))
    return value, slopes / (2 * count)


def _qr(matrix: Array) -> tuple[Array, Array]:
    """Factor a tall matrix through its Gram matrix, which is several times as fast unless that is near singular."""
    if matrix.size:
        r, failed = dpotrf(matrix.T @ matrix)
        if not failed and np.diag(r).min() > LEAST_PIVOT_RATIO * np.diag(r).max():
            return dtrsm(1.0, r, matrix, side=1), r
    return np.linalg.qr(matrix)
