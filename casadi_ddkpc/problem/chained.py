"""The condensed problem of the chained form. Its point is the trajectory, and its column is the prediction itself."""

import copy

import numpy as np
import scipy.linalg

from ..model.chain_section import ChainSection
from ..model.curved_section import CurvedSection
from ..model.forms import Chained
from ..support.checks import Array
from .condensed import Condensed
from .problem import Problem
from .rows import Rows


class ChainedCondensed(Condensed):
    """The kernel equality holds exactly at every step. A linear chain is multiplied out, and has no column.

    Args:
        stepwise: Keeps the column of a linear chain, which takes far fewer numbers. Only the C runtime can solve that.
    """

    def __init__(self, problem: Problem, *, stepwise: bool = False) -> None:
        form, variables = problem.model.mapping, problem.variables
        assert isinstance(form, Chained)
        self.form, self._stepwise = form, stepwise
        self.point_on_x = form.to_trajectory @ variables.directions
        self.point_on_data = form.to_trajectory @ variables.from_data
        self.point_on_data[form.trajectory.predicted, variables.correction] = np.diag(1 / form.scaling.target_unit)
        super().__init__(problem)

    def for_snapshot(self, problem: Problem) -> "ChainedCondensed":
        """Return it for a problem that differs in the dictionary alone. Unless it is linear, no row depends on it."""
        form = problem.model.mapping
        assert isinstance(form, Chained)
        assert not problem.model.is_linear
        condensed = copy.copy(self)
        condensed.problem = problem
        condensed.form = form
        condensed.dictionary = form.dictionary
        vars(condensed).pop("evaluator", None)
        return condensed

    def _prediction_rows(self) -> Rows:
        trajectory, count = self.form.trajectory, len(self.form.trajectory.predicted)
        rows = Rows(np.eye(count), np.zeros((count, self.variables.size)), np.zeros((count, self.variables.data_size)))
        if self.problem.model.is_linear and not self._stepwise:
            affine = self.dictionary.coefficients[1]
            steps = trajectory.banded(affine[:-1].T @ trajectory.to_query)
            driving = steps + np.eye(trajectory.size)[trajectory.predicted]
            driving[:, trajectory.predicted] -= steps[:, trajectory.predicted]
            response = scipy.linalg.solve_triangular(
                -steps[:, trajectory.predicted], driving, lower=True, unit_diagonal=True
            )
            rows = Rows(np.empty((count, 0)), response @ self.point_on_x, response @ self.point_on_data)
            rows.on_data[:, -1] += response[:, trajectory.predicted] @ np.tile(affine[-1], trajectory.length)
        rows.on_data[:, -1] += self.scaling.target_offset / self.scaling.target_unit
        return rows

    def section(self) -> ChainSection | CurvedSection | None:
        if self.scaling.curves:
            return CurvedSection(self.form, self.point_on_x)
        return ChainSection(self.form, self.point_on_x) if self.dictionary.kernel else None

    def typical_points(self) -> Array:
        """Start from entries of the dictionary, and hold their inputs."""
        trajectory = self.form.trajectory
        windows = self.dictionary.typical_centres @ np.linalg.pinv(trajectory.to_query).T
        trajectories = np.hstack([windows, np.tile(windows[:, -trajectory.layout.channels :], trajectory.length)])
        if curves := self.scaling.curves:
            trajectories = curves.restored(trajectories, trajectory.channels)
        trajectories[:, trajectory.predicted] = 0.0
        return trajectories

    def adjoint(self, x: Array, data: Array, weights: Array) -> Array:
        """Return the gradient of weights · prediction in the scaled correction: the multipliers of the steps."""
        if not isinstance(self.evaluator, ChainSection | CurvedSection):
            return weights @ self.prediction.on_data[:, self.variables.correction] * self.scaling.target_unit
        self.column(x, data)
        return self.evaluator.adjoint(weights)

    def combinations(self, x: Array, data: Array) -> Array:
        return np.array([self.dictionary.combination(query) for query in self.queries(x, data)])

    @property
    def column_rounding(self) -> float:
        """Each step's error is fed on."""
        weights = np.abs(self.dictionary.coefficients[0]).sum(axis=0).max()
        magnification = self.scaling.curves.steepest_restoring if self.scaling.curves else 1.0
        return float(magnification * self.form.trajectory.length * (self.dictionary.rounding * weights + 1e-15))
