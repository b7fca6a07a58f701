"""The problem in x alone, with g, h and ȳ eliminated in closed form.

In either form, the cost is then the price of the inputs plus a sum of squares of rows that are affine in one
nonlinear column:

    rows = on_column @ column(point) + on_x @ x + on_data @ data,    point = point_on_x @ x + point_on_data @ data
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..model.sections import Section
from ..support.checks import Array
from .problem import Problem
from .rows import Rows, stacked


class Condensed(ABC):
    """The rows of a problem, in two groups.

    Attributes:
        lambda_k: λ_k, the penalty on the kernel constraint. Infinity keeps the constraint.
        prediction: The corrected outputs, divided by their unit.
        limited: The predicted outputs that have limits, times the root of their weight. Only their distance to
            the limits costs.
        squared: The tracking error, the terms in g, and the input and past-slack terms.
    """

    lambda_k = np.inf
    point_on_x: Array
    point_on_data: Array

    def __init__(self, problem: Problem) -> None:
        self.problem, self.variables, self.costs = problem, problem.variables, problem.costs
        self.dictionary, self.scaling = problem.model.dictionary, problem.model.scaling
        self.prediction = self._prediction_rows()
        self.error = self._add_data(self.prediction, self.variables.reference, -1.0)
        self.tracking = self.error.mixed(self._tracking_root())
        self.limited = self.prediction.mixed(self.costs.limits.roots)

    @abstractmethod
    def _prediction_rows(self) -> Rows:
        """Return `prediction`."""

    @abstractmethod
    def section(self) -> Section | None:
        """Return a new evaluator of the column and its derivatives in x, or None for a linear predictor."""

    @abstractmethod
    def typical_points(self) -> Array:
        """Return a few points that lie within the data, in rows."""

    @abstractmethod
    def combinations(self, x: Array, data: Array) -> Array:
        """Return the optimal g for a given x, in one row for each query of the dictionary."""

    @property
    @abstractmethod
    def column_rounding(self) -> float:
        """The rounding error in an entry of the column."""

    @property
    def g_rows(self) -> Rows:
        """The rows of the terms in g, at their optimum."""
        return self.prediction.mixed(np.empty((0, len(self.prediction))))

    @cached_property
    def squared(self) -> Rows:
        """All rows whose squares are summed."""
        return stacked([self.tracking, self.g_rows, self.costs.inputs])

    @cached_property
    def all_rows(self) -> Rows:
        """The limited rows, and then the squared ones."""
        return stacked([self.limited, self.squared])

    def _add_data(self, rows: Rows, part: slice, sign: float) -> Rows:
        """Add, or subtract, a part of the data that is in the outputs' units."""
        on_data = rows.on_data.copy()
        on_data[:, part] += np.diag(sign / self.scaling.target_unit)
        return Rows(rows.on_column, rows.on_x, on_data)

    def _give(self) -> Array:
        """Return how far the slacks let ȳ follow the reference, as an inverse weight."""
        weight = self.costs.slack_weight
        return np.zeros_like(self.costs.tracking) if weight is None else np.linalg.inv(weight)

    def _tracking_root(self) -> Array:
        """Return the root of (Q⁻¹ + give)⁻¹."""
        root, give = self.costs.tracking_root, self._give()
        if not give.any():
            return root
        values, vectors = np.linalg.eigh(root @ give @ root.T)
        return (vectors / np.sqrt(1 + np.maximum(values, 0))).T @ root

    def typical_hessian(self) -> Array:
        """Return the Gauss-Newton Hessian of half the cost without output limits, averaged over a few points.

        Solvers use it to scale their tolerances and steps.
        """
        rows, along = self.squared, self.evaluator
        jacobians = [rows.on_x]
        if along:
            jacobians = []
            for point in self.typical_points():
                along.move(point)
                jacobians.append(rows.on_x.copy())
                jacobians[-1][: len(rows.on_column)] += rows.on_column @ along.jacobian().T
        hessian = np.mean([jacobian.T @ jacobian for jacobian in jacobians], axis=0)
        return hessian + (1e-9 * np.trace(hessian) / len(hessian) + 1e-100) * np.eye(len(hessian))

    @cached_property
    def evaluator(self) -> Section | None:
        """The section that `column` moves."""
        return self.section()

    def column(self, x: Array, data: Array) -> Array:
        """Return the column, which is empty without a kernel."""
        return self.evaluator.move(self.point_on_x @ x + self.point_on_data @ data) if self.evaluator else np.empty(0)

    def queries(self, x: Array, data: Array) -> Array:
        """Return the ζ at which a plan asks the dictionary, in rows."""
        correction = data[self.variables.correction] / self.scaling.target_unit
        return self.problem.model.mapping.queries(self.variables.scaled_regressor(data, x), correction)
