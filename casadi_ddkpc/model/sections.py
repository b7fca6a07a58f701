"""Hand-derived derivatives of the kernel column k(ζ) along chosen directions, for the solvers' inner loops."""

from typing import Protocol

import numpy as np

from ..support.checks import Array
from .kernels import Basic, Kernel, Pair, Product


class Section(Protocol):
    """A column such as k(ζ + directions @ x), near x = 0. The derivatives refer to the ζ last given to `move`."""

    def move(self, regressor: Array) -> Array:
        """Go to ζ and return k(ζ), shape (centres,)."""

    def gradient(self, weights: Array) -> Array:
        """Return the gradient of weights · k, shape (directions,)."""

    def jacobian(self) -> Array:
        """Return the transposed Jacobian of k, shape (directions, centres)."""

    def hessian(self, weights: Array) -> Array:
        """Return the Hessian of weights · k. Call `jacobian` first."""


def section(kernel: Kernel, centres: Array, directions: Array) -> Section:
    """Prepare the derivatives of a kernel along the columns of `directions`."""
    if isinstance(kernel, Pair):
        return _PairSection(kernel, centres, directions)
    assert isinstance(kernel, Basic)
    return _BasicSection(kernel, centres, directions)


class _BasicSection:
    def __init__(self, kernel: Basic, centres: Array, directions: Array) -> None:
        self.kernel = kernel
        self.variance = kernel.amplitude**2
        self.origin, self.rates, scaled = kernel.scaled_centres(centres)
        self.centres = np.ascontiguousarray(scaled.T)
        self.half_norms = 0.5 * np.sum(scaled**2, axis=1)
        self.directions = np.ascontiguousarray(directions.T * self.rates)
        self.centres_along = self.directions @ self.centres
        self.metric = self.directions @ self.directions.T

    def move(self, regressor: Array) -> Array:
        self.point = (regressor - self.origin) * self.rates
        self.t = self.point.dot(self.centres)
        if self.kernel.radial:
            self.t -= self.half_norms
            self.t -= 0.5 * self.point.dot(self.point)
        self.profile: Array = self.kernel.profile(self.t)
        return self._amplified(self.profile)

    def _amplified(self, values: Array) -> Array:
        return values if self.variance == 1.0 else self.variance * values

    def gradient(self, weights: Array) -> Array:
        pull = weights * self.kernel.slopes(self.t, self.profile)[0]
        gradient = self.centres_along.dot(pull)
        if self.kernel.radial:
            gradient -= pull.sum() * self.directions.dot(self.point)
        return self._amplified(gradient)

    def jacobian(self) -> Array:
        self.slope, self.bend = self.kernel.slopes(self.t, self.profile)
        self.t_jacobian = self.centres_along
        if self.kernel.radial:
            self.t_jacobian = self.centres_along - self.directions.dot(self.point)[:, None]
        return self.t_jacobian * self._amplified(self.slope)

    def hessian(self, weights: Array) -> Array:
        hessian = (self.t_jacobian * (weights * self.bend)).dot(self.t_jacobian.T)
        if self.kernel.radial:
            hessian -= weights.dot(self.slope) * self.metric
        return self._amplified(hessian)


class _PairSection:
    def __init__(self, kernel: Pair, centres: Array, directions: Array) -> None:
        self.kernel = kernel
        self.left = section(kernel.left, centres, directions)
        self.right = section(kernel.right, centres, directions)

    def move(self, regressor: Array) -> Array:
        left, right = self.left.move(regressor), self.right.move(regressor)
        self.by_left, self.by_right = self.kernel.partials(left, right)
        return self.kernel.combine(left, right)

    def gradient(self, weights: Array) -> Array:
        return self.left.gradient(weights * self.by_left) + self.right.gradient(weights * self.by_right)

    def jacobian(self) -> Array:
        self.left_jacobian, self.right_jacobian = self.left.jacobian(), self.right.jacobian()
        return self.left_jacobian * self.by_left + self.right_jacobian * self.by_right

    def hessian(self, weights: Array) -> Array:
        hessian = self.left.hessian(weights * self.by_left) + self.right.hessian(weights * self.by_right)
        if isinstance(self.kernel, Product):
            cross = (self.left_jacobian * weights) @ self.right_jacobian.T
            hessian += cross + cross.T
        return hessian
