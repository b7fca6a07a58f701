"""Kernel hyperparameters by restricted marginal likelihood."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.optimize
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf, dpotri

from ...data.windows import Layout
from ...model.kernels import IGNORED, Basic, Kernel
from ...model.selection import evenly_spaced
from ...model.trend import trend_map, with_one
from ...support.checks import Array

# γ relative to K(ζ, ζ). Clean data would go lower, and give a predictor that is wild just off the logged behaviour.
LEAST_GAMMA = 1e-6
GREATEST_GAMMA = 1e2
# How many subsets, and the windows in each.
SUBSETS = (4, 250)
# In standard deviations of an entry.
SHORTEST_SCALE, LONGEST_SCALE = 0.15, 1e3
# In units of log likelihood: the cost of an inverse length scale of 1, and what an entry must gain to be kept.
SPARSITY, EVIDENCE = 3.0, 3.0
KEPT_IN_A_ROW = 4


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
        tick: Callable[[], object],
        dither: float = 0.0,
        subsets: tuple[int, int] = SUBSETS,
    ) -> None:
        size = max(subsets[1], 3 * regressors.shape[1])
        count = max(1, min(subsets[0] * subsets[1] // size, round(len(regressors) / size)))
        chosen = evenly_spaced(len(regressors), size * count)
        self.subsets, rng = [], np.random.default_rng(0)
        for rows in (chosen[offset::count] for offset in range(count)):
            points = regressors[rows]
            basis = with_one(points) @ trend_map(points) if trend else np.empty((len(rows), 0))
            left = targets[rows] - basis @ (basis.T @ targets[rows])
            self.subsets.append((points, basis, left + dither * left.std(axis=0) * rng.standard_normal(left.shape)))
        self.tick, self.windows = tick, len(chosen)

    def __call__(self, kernel: Kernel, gamma: float) -> tuple[float, Array]:
        """Return the value, and its gradient in the kernel's log parameters followed by log γ."""
        self.tick()
        terms = [self._term(kernel, gamma, *subset) for subset in self.subsets]
        return float(np.mean([value for value, _ in terms])), np.mean([gradient for _, gradient in terms], axis=0)

    def value(self, kernel: Kernel, gamma: float) -> float:
        """Return the value alone, in a third of the time."""
        return float(np.mean([self._term(kernel, gamma, *subset, gradient=False)[0] for subset in self.subsets]))

    @staticmethod
    def _term(
        kernel: Kernel, gamma: float, points: Array, basis: Array, targets: Array, gradient: bool = True
    ) -> tuple[float, Array]:
        count, freedom = len(points), len(points) - basis.shape[1]
        gram = kernel(points, points)
        factor, failed = dpotrf((gram + gamma * np.eye(count)).T, lower=True, overwrite_a=True)
        if failed or not np.isfinite(factor[-1, -1]):
            return 1e3, np.zeros(len(kernel.log_parameters) + 1)
        both = dtrsm(1.0, factor, np.hstack([basis, targets]), lower=True)
        (q, r), whitened = _qr(both[:, : basis.shape[1]]), both[:, basis.shape[1] :]
        log_determinant = np.log(np.diag(factor)).sum() + np.log(np.abs(np.diag(r))).sum()
        whitened -= q @ (q.T @ whitened)
        # The floor covers targets that the trend explains exactly.
        misfit = np.sum(whitened**2, axis=0) + 1e-14 * count
        value = (freedom / 2 * np.log(misfit).mean() + log_determinant) / count
        if not gradient:
            return value, np.empty(0)
        low_rank = np.hstack([q, whitened * np.sqrt(freedom / len(misfit) / misfit)])
        low_rank = dtrsm(1.0, factor, low_rank, lower=True, trans_a=True)
        triangle = dpotri(factor, lower=True, overwrite_c=True)[0]
        weights = triangle + triangle.T - low_rank @ low_rank.T
        weights[np.diag_indices(count)] -= np.diag(triangle)
        slopes = np.append(kernel.parameter_gradient(points, gram, weights), gamma * np.trace(weights))
        return value, slopes / (2 * count)

    def minimise(
        self,
        kernel: Kernel,
        gamma: float,
        ties: Array,
        bounds: list[tuple[float, float]],
        *,
        keep_gamma: bool,
        pull: float = 0.0,
    ) -> tuple[Kernel, float]:
        """Move the log parameters by ties @ θ, with θ within `bounds`, and γ too unless it is kept.

        `pull` is a cost per inverse length scale.
        """
        start, level = kernel.log_parameters, float(np.mean(kernel.diagonal(self.subsets[0][0])))
        gamma_range = np.log([gamma, gamma] if keep_gamma else [LEAST_GAMMA * level, GREATEST_GAMMA * level])

        def unpack(theta: Array) -> tuple[Kernel, float]:
            return kernel.with_log_parameters(start + ties @ theta[:-1]), float(np.exp(theta[-1]))

        def objective(theta: Array) -> tuple[float, Array]:
            value, gradient = self(*unpack(theta))
            costs = pull * np.exp(-(start + ties @ theta[:-1])[1:])
            gradient[1:-1] -= costs
            return value + costs.sum(), np.append(gradient[:-1] @ ties, gradient[-1])

        result = scipy.optimize.minimize(
            objective,
            np.append(np.zeros(ties.shape[1]), np.clip(np.log(gamma), *gamma_range)),
            jac=True,
            method="L-BFGS-B",
            bounds=[*bounds, tuple(gamma_range)],
            options={"maxfun": 40, "ftol": 1e-5},
        )
        tuned, tuned_gamma = unpack(result.x)
        return tuned, gamma if keep_gamma else tuned_gamma


def _qr(matrix: Array) -> tuple[Array, Array]:
    """Factor a tall matrix through its Gram matrix, which is several times as fast unless that is near singular."""
    if matrix.size:
        r, failed = dpotrf(matrix.T @ matrix)
        if not failed and np.diag(r).min() > 1e-4 * np.diag(r).max():
            return dtrsm(1.0, r, matrix, side=1), r
    return np.linalg.qr(matrix)


def tune_given(likelihood: Likelihood, kernel: Kernel, gamma: float | None) -> list[tuple[Kernel, float]]:
    """Tune every hyperparameter of a kernel, γ standing in for the first amplitude.

    There are two starts, the given one and one with longer length scales: where they are far too short the
    likelihood is flat.
    """
    ties = np.eye(len(kernel.log_parameters))[:, 1:]
    bounds = [(-5.0, 5.0)] * ties.shape[1]
    starts = (kernel, kernel.stretched(10.0))
    return [likelihood.minimise(each, gamma or 1e-3, ties, bounds, keep_gamma=gamma is not None) for each in starts]


def tune_family(
    likelihood: Likelihood, family: type[Basic], layout: Layout, spread: Array, gamma: float | None
) -> list[tuple[Kernel, float]]:
    """Return two candidates: one length scale per channel and role, then the same growing with distance in time.

    The roles are past input, newest output, older outputs and future input. `spread` is the size of each entry.
    """
    row, channel = np.divmod(layout.regressor_cells, layout.channels)
    is_output = channel >= layout.drivers
    ahead = row - layout.past + 1 - is_output * layout.output_lead
    role = np.where(is_output, ahead == 0, ahead > 0)
    groups = np.unique(2 * channel + role, return_inverse=True)[1]
    distance = np.where(ahead > 0, (ahead - 1) / layout.horizon, -ahead / layout.past)
    # The first row, the amplitude, is tied to nothing.
    members = np.vstack([np.zeros(groups.max() + 1), np.eye(groups.max() + 1)[groups]])
    slopes = members * np.append(0, distance)[:, None]
    count, keep = members.shape[1], gamma is not None
    start = family(length_scale=2 * np.sqrt(layout.size) * spread)
    by_role = likelihood.minimise(start, gamma or 1e-3, members, [(-3.5, 5.0)] * count, keep_gamma=keep)
    bounds = [(-3.0, 3.0)] * count + [(0.0, 8.0)] * count
    return [by_role, likelihood.minimise(*by_role, np.hstack([members, slopes]), bounds, keep_gamma=keep)]


def tune_entries(likelihood: Likelihood, start: Basic, gamma: float) -> tuple[Basic, float]:
    """Tune one length scale per entry of the regressor, and have the kernel ignore the entries that hardly matter.

    A pull on the inverse length scales keeps those entries from fitting noise on the way.
    """
    size = len(np.atleast_1d(start.length_scale))
    ties, logs = np.eye(size + 1)[:, 1:], start.log_parameters[1:]
    bounds = [(np.log(SHORTEST_SCALE) - each, np.log(LONGEST_SCALE) - each) for each in logs]
    kernel, gamma = likelihood.minimise(
        start, gamma, ties, bounds, keep_gamma=False, pull=SPARSITY / likelihood.windows
    )
    assert isinstance(kernel, Basic)
    scales = np.atleast_1d(kernel.length_scale).copy()
    scales[scales > 100 * scales.min()] = IGNORED
    value = likelihood.value(replace(kernel, length_scale=scales), gamma)  # type: ignore[arg-type]
    # The weakest go first, in groups that grow for as long as they are not missed.
    waiting, group, kept = np.argsort(-scales)[np.sum(scales == IGNORED) : -1], 1, 0
    while len(waiting) and kept < KEPT_IN_A_ROW:
        trial = np.where(np.isin(np.arange(size), waiting[:group]), IGNORED, scales)
        without = likelihood.value(replace(kernel, length_scale=trial), gamma)  # type: ignore[arg-type]
        if without < value + EVIDENCE / likelihood.windows:
            scales, value, waiting, group, kept = trial, without, waiting[group:], 2 * group, 0
        elif group > 1:
            group = 1
        else:
            waiting, kept = waiting[1:], kept + 1
    return replace(kernel, length_scale=scales), gamma  # type: ignore[arg-type]
