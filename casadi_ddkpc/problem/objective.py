"""The condensed cost and its derivatives, in NumPy."""

from collections.abc import Callable

import numpy as np

from ..support.checks import TINY, Array
from .condensed import Condensed
from .rows import Rows

# The relative rounding error of a sum of squares: some tens of units in the last place.
COST_ROUNDING = 1e-14


class Objective:
    """The cost of one step's problem. Call `load`, then `value`; the derivatives refer to the x last given to it.

    The methods use `ndarray.dot` and work in place, since at these sizes NumPy's call overhead is most of the time.

    Args:
        limit_bounds: Those of the output-limit rows. They may be changed in place between solves.

    Attributes:
        residual: The rows at the last x, those of output limits replaced by their excess over the limit.
        limited_values: The output-limit rows themselves.
        costs, gradients, hessians: How often each has been evaluated.
    """

    def __init__(self, condensed: Condensed, limit_bounds: Array) -> None:
        rows = condensed.all_rows
        self.limits = len(condensed.limited)
        self.low, self.high = limit_bounds
        self.section = condensed.section()
        self.on_column, self.on_x = np.ascontiguousarray(rows.on_column), rows.on_x
        self.with_column, self.row_count = len(rows.on_column), len(rows)
        # One product gives the affine part of the rows and the point.
        self._on_x = np.vstack([rows.on_x, condensed.point_on_x])
        self._on_data = np.vstack([rows.on_data, condensed.point_on_data])
        self._rounding = rounding_error(rows, condensed)
        self.costs = self.gradients = self.hessians = 0
        self._priced = condensed.problem.price is not None
        self._half_price, self._fixed_price = condensed.costs.price / 2, condensed.costs.fixed_price

    def load(self, data: Array) -> None:
        """Take one step's data."""
        self._fixed = self._on_data.dot(data)

    def value(self, x: Array) -> float:
        """Return the cost at x."""
        self.costs += 1
        affine = self._on_x.dot(x)
        affine += self._fixed
        self.residual = residual = affine[: self.row_count]
        if self.section:
            self.column = self.section.move(affine[self.row_count :])
            residual[: self.with_column] += self.on_column.dot(self.column)
        if self.limits:
            self.limited_values = residual[: self.limits].copy()
            residual[: self.limits] -= self.limited_values.clip(self.low, self.high)
        return float(residual.dot(residual)) + (self.paid(x) if self._priced else 0.0)

    @property
    def exceeds_limits(self) -> bool:
        """Whether an output is beyond a limit at the last x."""
        return bool(self.limits and self.residual[: self.limits].any())

    def excess(self, rows: Array) -> Array:
        """Return the `residual` for values of the rows, which lie along the last axis."""
        limited = rows[..., : self.limits]
        return np.concatenate([limited - limited.clip(self.low, self.high), rows[..., self.limits :]], axis=-1)

    def paid(self, x: Array) -> float:
        """Return the share of the cost at x that is the price of the inputs."""
        return 2 * float(self._half_price.dot(x)) + self._fixed_price

    def noise(self, cost: float) -> float:
        """Return the size of the rounding error in a cost."""
        size = abs(cost) + abs(self._fixed_price)
        return COST_ROUNDING * size + self._rounding * (size**0.5 + self._rounding) + TINY

    def pull(self) -> Array:
        """Return the gradient of half the cost in the column."""
        return self.residual[: self.with_column].dot(self.on_column)

    def gradient(self) -> Array:
        """Return the gradient of half the cost, without forming a Jacobian."""
        self.gradients += 1
        gradient: Array = self.residual.dot(self.on_x) + self._half_price
        if self.section:
            gradient += self.section.gradient(self.pull())
        return gradient

    def hessian_product(self) -> Callable[[Array], Array]:
        """Return v ↦ Hv for half the cost of a problem without output limits."""
        self.hessians += 1
        if not self.section:
            return lambda vector: self.on_x.dot(vector).dot(self.on_x)
        column_jacobian, curvature = self.section.jacobian(), self.section.hessian(self.pull())

        def product(vector: Array) -> Array:
            change = self.on_x.dot(vector)
            change[: self.with_column] += self.on_column.dot(vector.dot(column_jacobian))
            through_column = column_jacobian.dot(change[: self.with_column].dot(self.on_column))
            return change.dot(self.on_x) + through_column + curvature.dot(vector)

        return product

    def derivatives(self, *, exact: bool = True) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of half the cost. `jacobian` then holds that of the rows.

        Unless it is `exact`, the Hessian leaves out the column's curvature, as the Gauss-Newton method does.
        """
        self.gradients += 1
        self.hessians += 1
        self.jacobian = jacobian = self.on_x
        if self.section:
            self.jacobian = jacobian = jacobian.copy()
            jacobian[: self.with_column] += self.on_column.dot(self.section.jacobian().T)
        gradient = self.residual.dot(jacobian) + self._half_price
        if self.limits:
            jacobian = np.vstack([jacobian[: self.limits][self.residual[: self.limits] != 0], jacobian[self.limits :]])
        hessian = jacobian.T.dot(jacobian)
        if self.section and exact:
            hessian += self.section.hessian(self.pull())
        return gradient, hessian


def rounding_error(rows: Rows, condensed: Condensed) -> float:
    """Return the size of the rounding error in the rows. The kernel's weights are large and cancel each other."""
    return float(condensed.column_rounding * np.linalg.norm(np.abs(rows.on_column).sum(axis=1)))
