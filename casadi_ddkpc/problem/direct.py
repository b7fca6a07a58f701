"""The condensed problem of the direct form, exact or relaxed. Its column is k(ζ)."""

from functools import cached_property

import numpy as np

from ..model.sections import Section, section
from ..model.trend import with_one
from ..support.checks import Array
from .condensed import Condensed
from .problem import Problem
from .rows import Rows


class DirectCondensed(Condensed):
    """The paper's problem.

    Args:
        problem: What to condense.
        lambda_k: λ_k. Zero frees g from the kernel constraint, which for a trend-only predictor is the linear
            Hankel scheme.
    """

    def __init__(self, problem: Problem, lambda_k: float = np.inf) -> None:
        self.lambda_k = lambda_k
        self.point_on_x, self.point_on_data = problem.variables.directions, problem.variables.from_data
        super().__init__(problem)

    def section(self) -> Section | None:
        kernel = self.dictionary.kernel
        return section(kernel, self.dictionary.centres, self.point_on_x) if kernel else None

    def typical_points(self) -> Array:
        return self.dictionary.typical_centres

    @property
    def column_rounding(self) -> float:
        return self.dictionary.rounding

    def rows_of(self, on_column: Array, on_regressor: Array) -> Rows:
        """Express on_column @ k(ζ) + on_regressor @ [ζ; 1] in x and the data."""
        on_data = on_regressor[:, :-1] @ self.variables.from_data
        on_data[:, -1] += on_regressor[:, -1]
        if self.dictionary.kernel is None:
            on_column = on_column[:, :0]
        return Rows(on_column, on_regressor[:, :-1] @ self.variables.directions, on_data)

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
        dictionary = self.dictionary
        if self.lambda_k == np.inf:
            on_column, on_regressor = (part.T for part in dictionary.coefficients)
        else:
            gain, basis = self.targets_in_eigenbasis * self._shrinkage, dictionary.eigenbasis
            on_column = gain @ basis.vectors.T
            on_regressor = gain @ basis.affine + dictionary.targets.T @ dictionary.trend_basis @ dictionary.trend_map.T
        return self.as_outputs(self.rows_of(on_column, on_regressor))

    def as_outputs(self, rows: Rows) -> Rows:
        """Turn rows that give Y_F g into the corrected outputs divided by their unit."""
        rows = self._add_data(rows, self.variables.correction, 1.0)
        rows.on_data[:, -1] += self.scaling.target_offset / self.scaling.target_unit
        return rows

    def _give(self) -> Array:
        if self.lambda_k == np.inf:
            return super()._give()
        return super()._give() + (self.targets_in_eigenbasis / self._stiffness) @ self.targets_in_eigenbasis.T

    @cached_property
    def g_rows(self) -> Rows:  # type: ignore[override]
        weight, dictionary = self.problem.g_weight, self.dictionary
        on_column, on_regressor = self.prediction.on_column[:0], np.sqrt(weight) * dictionary.trend_map.T
        if not weight:
            return self.rows_of(on_column, on_regressor[:0])
        if dictionary.kernel is not None and self.lambda_k == np.inf:
            on_column, on_regressor = (np.sqrt(weight) * part for part in dictionary.combination_map())
        elif dictionary.kernel is not None:
            basis = dictionary.eigenbasis
            roots = np.sqrt(weight * self._shrinkage / basis.values)[:, None]
            on_column, on_regressor = roots * basis.vectors.T, np.vstack([roots * basis.affine, on_regressor])
        return self.rows_of(on_column, on_regressor)

    def combinations(self, x: Array, data: Array) -> Array:
        dictionary, regressor = self.dictionary, self.variables.scaled_regressor(data, x)
        if self.lambda_k == np.inf:
            return dictionary.combination(regressor)[None]
        basis, extended = dictionary.eigenbasis, with_one(regressor)
        right_side = dictionary.columns(regressor[None])[0] @ basis.vectors + basis.affine @ extended
        root = self._tracking_root()
        pull = root.T @ root @ self.error.at(self.column(x, data), x, data)
        coordinates = self._shrinkage * right_side - pull @ self.targets_in_eigenbasis / self._stiffness
        return (dictionary.trend_basis @ (extended @ dictionary.trend_map) + basis.vectors @ coordinates)[None]
