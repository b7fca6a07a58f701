"""The problem in x alone, with g, h and ȳ eliminated in closed form.

Exact or relaxed, the cost is then a sum of squares of rows that are affine in the kernel column:

    rows = on_kernel @ k(ζ) + on_x @ x + on_data @ data
"""

from functools import cached_property

import numpy as np

from ..model.sections import section
from ..model.trend import with_one
from ..support.checks import Array
from .problem import Problem
from .rows import Rows, stacked


class Condensed:
    """The rows of a problem, in two groups.

    Args:
        problem: What to condense.
        lambda_k: λ_k, the penalty on the kernel constraint. Infinity keeps the constraint. Zero frees g from it,
            which for a trend-only predictor is the linear Hankel scheme.

    Attributes:
        limited: The predicted outputs that have limits, times the root of their weight. Only their distance to
            the limits costs.
        squared: The tracking error, the terms in g, and the input and past-slack terms.
    """

    def __init__(self, problem: Problem, lambda_k: float = np.inf) -> None:
        self.problem, self.variables, self.lambda_k = problem, problem.variables, lambda_k
        self.costs = problem.costs
        self.dictionary, self.scaling = problem.model.dictionary, problem.model.scaling
        self.prediction = self._prediction_rows()
        self.error = self._add_data(self.prediction, self.variables.reference, -1.0)
        self.tracking = self.error.mixed(self._tracking_root())
        self.limited = self.prediction.mixed(self.costs.limit_roots)

    @cached_property
    def squared(self) -> Rows:
        """All rows whose squares are summed."""
        return stacked([self.tracking, self.g_rows, self.costs.inputs])

    def rows_of(self, on_kernel: Array, on_regressor: Array) -> Rows:
        """Express on_kernel @ k(ζ) + on_regressor @ [ζ; 1] in x and the data."""
        on_data = on_regressor[:, :-1] @ self.variables.from_data
        on_data[:, -1] += on_regressor[:, -1]
        if self.dictionary.kernel is None:
            on_kernel = on_kernel[:, :0]
        return Rows(on_kernel, on_regressor[:, :-1] @ self.variables.directions, on_data)

    def _add_data(self, rows: Rows, part: slice, sign: float) -> Rows:
        """Add, or subtract, a part of the data that is in the outputs' units."""
        on_data = rows.on_data.copy()
        on_data[:, part] += np.diag(sign / self.scaling.target_unit)
        return Rows(rows.on_kernel, rows.on_x, on_data)

    @cached_property
    def _stiffness(self) -> Array:
        """The curvature in c of the relaxed problem's terms in g: λ_k Λ² + g_weight."""
        return self.lambda_k * self.dictionary.eigenbasis.values**2 + self.problem.g_weight

    @cached_property
    def _shrinkage(self) -> Array:
        """c = shrinkage * (the constraint's right-hand side), if tracking does not pull at g."""
        values = self.dictionary.eigenbasis.values
        return 1 / values if self.lambda_k == np.inf else self.lambda_k * values / self._stiffness

    @cached_property
    def targets_in_eigenbasis(self) -> Array:
        """Y_F E."""
        return self.dictionary.targets.T @ self.dictionary.eigenbasis.vectors

    def _prediction_rows(self) -> Rows:
        """The corrected prediction, in target units and without their offset."""
        dictionary = self.dictionary
        if self.lambda_k == np.inf:
            on_kernel, on_regressor = (part.T for part in dictionary.coefficients)
        else:
            gain, basis = self.targets_in_eigenbasis * self._shrinkage, dictionary.eigenbasis
            on_kernel = gain @ basis.vectors.T
            on_regressor = gain @ basis.affine + dictionary.targets.T @ dictionary.trend_basis @ dictionary.trend_map.T
        return self.as_outputs(self.rows_of(on_kernel, on_regressor))

    def as_outputs(self, rows: Rows) -> Rows:
        """Turn rows that give Y_F g into the corrected outputs divided by their unit."""
        rows = self._add_data(rows, self.variables.correction, 1.0)
        rows.on_data[:, -1] += self.scaling.target_offset / self.scaling.target_unit
        return rows

    def _tracking_root(self) -> Array:
        """The root of (Q⁻¹ + give)⁻¹, where `give` is how far h, and a relaxed g, let ȳ follow the reference."""
        root = self.costs.tracking_root
        give = np.zeros_like(root)
        if self.costs.slack_weight is not None:
            give += np.linalg.inv(self.costs.slack_weight)
        if self.lambda_k < np.inf:
            give += (self.targets_in_eigenbasis / self._stiffness) @ self.targets_in_eigenbasis.T
        if not give.any():
            return root
        values, vectors = np.linalg.eigh(root @ give @ root.T)
        return (vectors / np.sqrt(1 + np.maximum(values, 0))).T @ root

    @cached_property
    def g_rows(self) -> Rows:
        """The rows of the terms in g, at their optimum."""
        weight, dictionary = self.problem.g_weight, self.dictionary
        on_kernel, on_regressor = self.prediction.on_kernel[:0], np.sqrt(weight) * dictionary.trend_map.T
        if not weight:
            return self.rows_of(on_kernel, on_regressor[:0])
        if dictionary.kernel is not None and self.lambda_k == np.inf:
            on_kernel, on_regressor = (np.sqrt(weight) * part for part in dictionary.combination_map())
        elif dictionary.kernel is not None:
            basis = dictionary.eigenbasis
            roots = np.sqrt(weight * self._shrinkage / basis.values)[:, None]
            on_kernel, on_regressor = roots * basis.vectors.T, np.vstack([roots * basis.affine, on_regressor])
        return self.rows_of(on_kernel, on_regressor)

    def typical_hessian(self) -> Array:
        """Return the Gauss-Newton Hessian of half the cost without output limits, averaged over a few windows.

        Solvers use it to scale their tolerances and steps.
        """
        dictionary, rows = self.dictionary, self.squared
        jacobians = [rows.on_x]
        if dictionary.kernel is not None:
            along, jacobians = section(dictionary.kernel, dictionary.centres, self.variables.directions), []
            for centre in dictionary.centres[len(dictionary) // 8 :: len(dictionary) // 4 + 1]:
                along.move(centre)
                jacobians.append(rows.on_x.copy())
                jacobians[-1][: len(rows.on_kernel)] += rows.on_kernel @ along.jacobian().T
        hessian = np.mean([jacobian.T @ jacobian for jacobian in jacobians], axis=0)
        return hessian + (1e-9 * np.trace(hessian) / len(hessian) + 1e-100) * np.eye(len(hessian))

    def column(self, x: Array, data: Array) -> Array:
        """Return k(ζ), which is empty without a kernel."""
        kernel = self.dictionary.kernel
        return (
            np.empty(0)
            if kernel is None
            else kernel.column(self.variables.scaled_regressor(data, x), self.dictionary.centres)
        )

    def combination(self, x: Array, data: Array) -> Array:
        """Return the optimal g for a given x."""
        dictionary, regressor = self.dictionary, self.variables.scaled_regressor(data, x)
        if self.lambda_k == np.inf:
            return dictionary.combination(regressor)
        basis, extended = dictionary.eigenbasis, with_one(regressor)
        right_side = dictionary.columns(regressor[None])[0] @ basis.vectors + basis.affine @ extended
        root = self._tracking_root()
        pull = root.T @ root @ self.error.at(self.column(x, data), x, data)
        coordinates = self._shrinkage * right_side - pull @ self.targets_in_eigenbasis / self._stiffness
        return dictionary.trend_basis @ (extended @ dictionary.trend_map) + basis.vectors @ coordinates
