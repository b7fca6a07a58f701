"""The condensed cost and its derivatives, in NumPy."""

from collections.abc import Callable

import numpy as np

from ..model.dictionary import Dictionary
from ..model.sections import section
from ..support.checks import Array
from .condensed import Condensed
from .rows import Rows, stacked


class Objective:
    """The cost of one step's problem. Call `load`, then `value`; the derivatives refer to the x last given to it.

    The methods use `ndarray.dot` and work in place, since at these sizes NumPy's call overhead is most of the time.

    Attributes:
        residual: The rows at the last x, those of output limits replaced by their excess over the limit.
        limited_values: The output-limit rows themselves.
    """

    def __init__(self, condensed: Condensed) -> None:
        dictionary, variables = condensed.dictionary, condensed.variables
        rows = stacked([condensed.limited, condensed.squared])
        self.limits, self.low, self.high = len(condensed.limited), condensed.costs.limit_low, condensed.costs.limit_high
        self.section = dictionary.kernel and section(dictionary.kernel, dictionary.centres, variables.directions)
        self.on_kernel, self.on_x = np.ascontiguousarray(rows.on_kernel), rows.on_x
        self.with_kernel, self.row_count = len(rows.on_kernel), len(rows)
        # One product gives the affine part of the rows and the regressor.
        self._on_x = np.vstack([rows.on_x, variables.directions])
        self._on_data = np.vstack([rows.on_data, variables.from_data])
        self._rounding = rounding_error(rows, dictionary)

    def load(self, data: Array) -> None:
        """Take one step's data."""
        self._fixed = self._on_data.dot(data)

    def value(self, x: Array) -> float:
        """Return the cost at x."""
        affine = self._on_x.dot(x)
        affine += self._fixed
        self.residual = residual = affine[: self.row_count]
        if self.section:
            residual[: self.with_kernel] += self.on_kernel.dot(self.section.move(affine[self.row_count :]))
        if self.limits:
            self.limited_values = residual[: self.limits].copy()
            residual[: self.limits] -= self.limited_values.clip(self.low, self.high)
        return float(residual.dot(residual))

    def noise(self, cost: float) -> float:
        """Return the size of the rounding error in a cost."""
        return 1e-14 * cost + self._rounding * (cost**0.5 + self._rounding) + 1e-300

    def gradient(self) -> Array:
        """Return the gradient of half the cost, without forming a Jacobian."""
        gradient: Array = self.residual.dot(self.on_x)
        if self.section:
            self._pull = self.residual[: self.with_kernel].dot(self.on_kernel)
            gradient += self.section.gradient(self._pull)
        return gradient

    def hessian_product(self) -> Callable[[Array], Array]:
        """Return v ↦ Hv for half the cost of a problem without output limits. Call `gradient` first."""
        if not self.section:
            return lambda vector: self.on_x.dot(vector).dot(self.on_x)
        kernel_jacobian, curvature = self.section.jacobian(), self.section.hessian(self._pull)

        def product(vector: Array) -> Array:
            change = self.on_x.dot(vector)
            change[: self.with_kernel] += self.on_kernel.dot(vector.dot(kernel_jacobian))
            through_kernel = kernel_jacobian.dot(change[: self.with_kernel].dot(self.on_kernel))
            return change.dot(self.on_x) + through_kernel + curvature.dot(vector)

        return product

    def derivatives(self) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of half the cost. `jacobian` then holds that of the rows."""
        self.jacobian = jacobian = self.on_x
        if self.section:
            self.jacobian = jacobian = jacobian.copy()
            jacobian[: self.with_kernel] += self.on_kernel.dot(self.section.jacobian().T)
        gradient = self.residual.dot(jacobian)
        if self.limits:
            jacobian = np.vstack([jacobian[: self.limits][self.residual[: self.limits] != 0], jacobian[self.limits :]])
        hessian = jacobian.T.dot(jacobian)
        if self.section:
            hessian += self.section.hessian(self.residual[: self.with_kernel].dot(self.on_kernel))
        return gradient, hessian


def rounding_error(rows: Rows, dictionary: Dictionary) -> float:
    """Return the size of the rounding error in the rows. The kernel's weights are large and cancel each other."""
    level = 0.0 if dictionary.kernel is None else dictionary.kernel.diagonal(dictionary.centres).mean()
    return float(np.finfo(float).eps * level * np.linalg.norm(np.abs(rows.on_kernel).sum(axis=1)))
