"""The windows that a predictor keeps, and the linear algebra of its implicit constraint.

    (K + γI) g + H μ = k(ζ),    Hᵀ g = [ζ; 1],    prediction = Y_F g

Without H this is the paper's constraint. Without K it is the linear Hankel scheme with the least-norm g.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dpotri

from ..support.checks import Array, frozen
from ..support.errors import SettingError
from .kernels import Kernel
from .sections import section
from .trend import trend_map, with_one

MAX_BUDGET = 5000
# The γ, relative to K(ζ, ζ), that stands for none.
SHARP = 1e-9


@dataclass(frozen=True)
class Eigenbasis:
    """Coordinates in which the constraint is diagonal: g = U τ(ζ) + E c, with τ the trend's features.

    U and E are orthonormal together, and the constraint becomes  values * c = Eᵀ k(ζ) + affine @ [ζ; 1].

    Attributes:
        vectors: E, the eigenvectors of K + γI on the null space of Hᵀ, in columns.
        values: Their eigenvalues, at least γ.
    """

    vectors: Array
    values: Array
    affine: Array


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Scaled windows with a kernel: a regression from regressors to targets. Factors are computed on first use.

    Attributes:
        centres: The regressors ζ_j, shape (entries, size).
        targets: The transpose of Y_F, shape (entries, horizon * outputs).
        kernel: K, or None for the trend alone.
        gamma: γ.
        trend: Whether H is present.
    """

    centres: Array
    targets: Array
    kernel: Kernel | None
    gamma: float
    trend: bool = True

    def __len__(self) -> int:
        return len(self.centres)

    @cached_property
    def trend_map(self) -> Array:
        """T, with τ(ζ) = Tᵀ [ζ; 1]. It has no columns without a trend."""
        return trend_map(self.centres) if self.trend else np.zeros((self.centres.shape[1] + 1, 0))

    @cached_property
    def trend_basis(self) -> Array:
        """U = H T, with orthonormal columns."""
        return with_one(self.centres) @ self.trend_map

    @property
    def typical_centres(self) -> Array:
        """Four entries, spread over the log."""
        return self.centres[len(self) // 8 :: len(self) // 4 + 1]

    @property
    def rounding(self) -> float:
        """The rounding error in a value of the kernel."""
        return 0.0 if self.kernel is None else float(np.finfo(float).eps * self.kernel.diagonal(self.centres).mean())

    def columns(self, regressors: Array) -> Array:
        """Return k(ζ) for each row, shape (rows, entries)."""
        if self.kernel is None:
            return np.zeros((len(regressors), len(self)))
        return self.kernel(regressors, self.centres)

    def regularised_gram(self) -> Array:
        """Return K + γI."""
        with np.errstate(over="ignore"):
            gram = self.columns(self.centres)
        if not np.isfinite(gram).all():
            raise SettingError("The kernel overflows on this log. Standardise it, or use a longer length scale.")
        gram[np.diag_indices_from(gram)] += self.gamma
        return gram

    @cached_property
    def _cholesky(self) -> Array:
        try:
            return scipy.linalg.cholesky(self.regularised_gram(), lower=True, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            raise SettingError(
                f"gamma = {self.gamma:g} is lost in the rounding of this kernel's Gram matrix. "
                "Raise gamma, or leave it out so that fit chooses it."
            ) from None

    def whiten(self, columns: Array, *, transposed: bool = False) -> Array:
        """Apply C⁻¹, or its transpose, where C Cᵀ = K + γI."""
        if self.kernel is None:
            return columns / np.sqrt(self.gamma)
        return scipy.linalg.solve_triangular(self._cholesky, columns, lower=True, trans=transposed, check_finite=False)

    @cached_property
    def _whitened_trend(self) -> tuple[Array, Array]:
        """Q and T R⁻¹, where Q R = C⁻¹ U."""
        q, r = np.linalg.qr(self.whiten(self.trend_basis))
        return q, np.linalg.solve(r.T, self.trend_map.T).T

    def beyond_trend(self, columns: Array) -> Array:
        """Whiten the columns, and take out what the trend explains of them."""
        return self.without_trend(self.whiten(columns))

    def without_trend(self, whitened: Array) -> Array:
        """Take out what the trend explains of whitened columns."""
        q = self._whitened_trend[0]
        return whitened - q @ (q.T @ whitened)

    @cached_property
    def coefficients(self) -> tuple[Array, Array]:
        """W and B of the explicit predictor Wᵀ k(ζ) + Bᵀ [ζ; 1]."""
        q, to_features = self._whitened_trend
        whitened = self.whiten(self.targets)
        explained = q.T @ whitened
        return self.whiten(whitened - q @ explained, transposed=True), to_features @ explained

    def solve_with(self, factor: Array) -> None:
        """Find the coefficients in O(M²) from a factor G with GᵀG = (K + γI)⁻¹, which is not kept."""
        whitened = factor @ np.hstack([self.trend_basis, self.targets])
        trend, targets = np.split(whitened, [self.trend_map.shape[1]], axis=1)
        explained = np.linalg.solve(trend.T @ trend, trend.T @ targets)
        vars(self)["coefficients"] = (factor.T @ (targets - trend @ explained), self.trend_map @ explained)

    def sharpened(self) -> "Dictionary":
        """Return the dictionary with next to no γ. It must have a kernel."""
        assert self.kernel is not None
        return replace(self, gamma=min(self.gamma, SHARP * self.kernel.diagonal(self.centres).mean()))

    def mixed(self, matrix: Array) -> "Dictionary":
        """Return the dictionary whose predictions, in rows, are this one's times a matrix."""
        mixed = replace(self, targets=frozen(self.targets @ matrix))
        vars(mixed)["coefficients"] = tuple(part @ matrix for part in self.coefficients)
        return mixed

    def passing_through(self, values: Array) -> "Dictionary":
        """Return the dictionary with other targets: those that make it predict `values` at its centres, despite γ."""
        if self.kernel is None:
            return replace(self, targets=frozen(values))
        sharp = replace(self.sharpened(), targets=values)
        through = replace(self, targets=frozen(values + (self.gamma - sharp.gamma) * sharp.coefficients[0]))
        vars(through)["coefficients"] = sharp.coefficients
        return through

    def predict(self, regressors: Array) -> Array:
        """Return Y_F g for each row."""
        weights, affine = self.coefficients
        prediction = regressors @ affine[:-1] + affine[-1]
        if self.kernel is not None:
            for start in range(0, len(regressors), 2000):
                prediction[start : start + 2000] += self.columns(regressors[start : start + 2000]) @ weights
        return prediction

    def predict_one(self, regressor: Array) -> Array:
        """Return Y_F g for one regressor, with less overhead than `predict`."""
        weights, affine = self.coefficients
        prediction: Array = regressor.dot(affine[:-1]) + affine[-1]
        if self.kernel is not None:
            prediction += self.kernel.column(regressor, self.centres).dot(weights)
        return prediction

    def symbolic(self, regressor: Any) -> Any:
        """Return Y_F g for a CasADi column."""
        weights, affine = self.coefficients
        targets = ca.mtimes(ca.DM(affine.T), ca.vertcat(regressor, 1))
        if self.kernel is None:
            return targets
        size = self.centres.shape[1]
        column = self.kernel.symbolic(self.centres, ca.DM(size, 1), np.eye(size), regressor)
        return targets + ca.mtimes(ca.DM(weights.T), column)

    def slopes(self, regressors: Array) -> Array:
        """Return the Jacobian of the prediction at each row, shape (rows, targets, size)."""
        weights, affine = self.coefficients
        jacobians = np.tile(affine[:-1], (len(regressors), 1, 1))
        if self.kernel is not None:
            along = section(self.kernel, self.centres, np.eye(self.centres.shape[1]))
            for jacobian, regressor in zip(jacobians, regressors, strict=True):
                along.move(regressor)
                jacobian += along.jacobian() @ weights
        return jacobians.transpose(0, 2, 1)

    def mean_slopes(self) -> Array:
        """Return `slopes` averaged over up to 50 of the entries."""
        if self.kernel is None:
            return self.coefficients[1][:-1].T
        return self.slopes(self.centres[:: 1 + len(self) // 50]).mean(axis=0)

    def _whitened_query(self, regressors: Array) -> tuple[Array, Array]:
        """C⁻¹ k(ζ), and what the trend's constraint adds to it in the basis Q, both in columns."""
        q, to_features = self._whitened_trend
        whitened = self.whiten(self.columns(regressors).T)
        return whitened, (with_one(regressors) @ to_features).T - q.T @ whitened

    def combination(self, regressor: Array) -> Array:
        """Return the g that satisfies the constraint at one regressor."""
        whitened, correction = self._whitened_query(regressor[None])
        return self.whiten(whitened + self._whitened_trend[0] @ correction, transposed=True)[:, 0]

    def combination_map(self) -> tuple[Array, Array]:
        """Return the matrices that give that g from k(ζ) and from [ζ; 1]."""
        q, to_features = self._whitened_trend
        triangle, through_trend = dpotri(self._cholesky, lower=True)[0], self.whiten(q, transposed=True)
        inverse = triangle + triangle.T - np.diag(np.diag(triangle))
        return inverse - through_trend @ through_trend.T, through_trend @ to_features.T

    def constraint_residual(self, regressor: Array, g: Array) -> Array:
        """Return (K + γI) g + H μ - k(ζ) for the μ that makes it least."""
        residual = self.gamma * g - self.columns(regressor[None])[0]
        if self.kernel is not None:
            residual += self.columns(self.centres) @ g
        return residual - self.trend_basis @ (self.trend_basis.T @ residual)

    def novelty(self, regressors: Array) -> Array:
        """Return the power function of each row: the root of the ALD criterion δ, plus the trend's share."""
        whitened, correction = self._whitened_query(regressors)
        own = 0.0 if self.kernel is None else self.kernel.diagonal(regressors)
        return np.sqrt(np.maximum(own - np.sum(whitened**2, axis=0) + np.sum(correction**2, axis=0), 0))

    def novelty_map(self) -> tuple[Array, Array]:
        """Return A and B, for which the novelty's square is K(ζ, ζ) - ‖Ac‖² + ‖Bc‖² with c = [k(ζ); ζ; 1]."""
        (q, to_features), whitening = self._whitened_trend, self.whiten(np.eye(len(self)))
        return np.pad(whitening, ((0, 0), (0, len(to_features)))), np.hstack([-q.T @ whitening, to_features.T])

    @cached_property
    def usual_novelty(self) -> float:
        """The novelty that 99 % of the entries stay below when each is left out in turn."""
        q, _ = self._whitened_trend
        own = 1 / self.gamma if self.kernel is None else np.sum(self.whiten(np.eye(len(self))) ** 2, axis=0)
        precision = np.maximum(own - np.sum(self.whiten(q, transposed=True) ** 2, axis=1), 1e-12 * own)
        return float(np.sqrt(max(np.quantile(1 / precision, 0.99) - self.gamma, 0)))

    @cached_property
    def eigenbasis(self) -> Eigenbasis:
        """The constraint in diagonal form. Without a kernel it spans only the directions of g that Y_F sees."""
        basis = self.trend_basis
        rank = basis.shape[1]
        if self.kernel is None:
            vectors = np.linalg.qr(np.hstack([basis, self.targets]))[0][:, rank:]
            count = vectors.shape[1]
            return Eigenbasis(vectors, np.full(count, self.gamma), np.zeros((count, len(self.trend_map))))
        gram = self.regularised_gram()
        null = np.linalg.qr(basis, mode="complete")[0][:, rank:]
        values, rotation = np.linalg.eigh(null.T @ gram @ null)
        vectors = null @ rotation
        return Eigenbasis(vectors, np.maximum(values, self.gamma), -vectors.T @ (gram @ basis) @ self.trend_map.T)
