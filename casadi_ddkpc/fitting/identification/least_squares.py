"""The Gauss-Newton model of a sum of squared errors, and its Levenberg-Marquardt step."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from ...support.checks import Array

# Relative to the diagonal of JᵀJ. It is always added, because rounding can make that matrix indefinite.
RELATIVE_JITTER = 1e-13
# Added to the diagonal too, for a parameter that no error depends on.
ABSOLUTE_JITTER = 1e-12
# If the Cholesky factorisation fails, it is tried again with this many times the damping.
RETRY_DAMPING_FACTOR = 100
# Added to that, so that a damping of zero grows too.
RETRY_DAMPING = 1e-11
# Relative to the diagonal of JᵀJ. With this much damping and still no step, the search gives up.
GREATEST_DAMPING = 1.0


@dataclass(frozen=True)
class Quadratic:
    """The weighted squared errors e near some θ, after a step d from there: total - 2 right_side·d + d·normal·d.

    With J the predictions' Jacobian, `normal` is JᵀJ, `right_side` is Jᵀe and `total` is eᵀe.
    """

    normal: Array
    right_side: Array
    total: float

    @classmethod
    def zero(cls, size: int) -> "Quadratic":
        """Return the model of no errors, for `size` parameters."""
        return cls(np.zeros((size, size)), np.zeros(size), 0.0)

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.normal + other.normal, self.right_side + other.right_side, self.total + other.total)

    def __sub__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.normal - other.normal, self.right_side - other.right_side, self.total - other.total)

    def at(self, step: Array) -> float:
        """Return the errors after a step."""
        return float(self.total + step @ (self.normal @ step - 2 * self.right_side))

    def best_step(self, theta: Array, ridge: Array, damping: float = 0.0) -> Array:
        """Return the step from the flat θ that minimises the errors plus ridge·θ², with Marquardt's damping."""
        factor = self._factor(ridge, damping)
        if factor is None:
            return np.zeros_like(theta)
        return dpotrs(factor, self.right_side - ridge * theta, lower=True)[0]

    def covariance(self, ridge: Array) -> Array:
        """Return the inverse of JᵀJ plus the ridge, or the identity if the errors are not finite."""
        factor = self._factor(ridge, damping=0.0)
        if factor is None:
            return np.eye(len(ridge))
        lower = np.tril(dpotri(factor, lower=True, overwrite_c=True)[0])
        return lower + np.tril(lower, -1).T

    def _factor(self, ridge: Array, damping: float) -> Array | None:
        """Return the Cholesky factor of JᵀJ plus the ridge, with as much more damping as that takes."""
        matrix = self.normal.copy()
        diagonal = slice(None, None, len(matrix) + 1)
        matrix.flat[diagonal] += ridge + (damping + RELATIVE_JITTER) * np.diag(self.normal) + ABSOLUTE_JITTER
        factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            return factor
        if damping < GREATEST_DAMPING:
            return self._factor(ridge, RETRY_DAMPING_FACTOR * damping + RETRY_DAMPING)
        return None
