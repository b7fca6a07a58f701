"""The problem in x alone, with g, h and ȳ eliminated in closed form.

Exact or relaxed, the cost is then a sum of squares of rows that are affine in the kernel column:

    rows = on_kernel @ k(ζ) + on_x @ x + on_data @ data
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Array
from ..model.sections import section
from ..model.trend import with_one
from .problem import Problem

# With the default weight, a reference beyond a limit pulls the output past it by a thousandth of the excess.
LIMIT_TO_TRACKING_WEIGHT = 1e3


@dataclass(frozen=True)
class Rows:
    """Affine functions of k(ζ), x and the data. `on_kernel` may stop short: the remaining rows do not use k."""

    on_kernel: Array
    on_x: Array
    on_data: Array

    def __len__(self) -> int:
        return len(self.on_x)

    def mixed(self, matrix: Array) -> "Rows":
        """Return matrix @ rows."""
        return Rows(matrix @ self.on_kernel, matrix @ self.on_x, matrix @ self.on_data)

    def at(self, column: Array, x: Array, data: Array) -> Array:
        """Return the values of the rows."""
        values = self.on_x @ x + self.on_data @ data
        values[: len(self.on_kernel)] += self.on_kernel @ column
        return values


def square_root(matrix: Array) -> Array:
    """Return F with FᵀF = matrix, for a positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T


class Condensed:
    """The rows of a problem, in three groups.

    Args:
        problem: What to condense.
        lambda_k: λ_k, the penalty on the kernel constraint. Infinity keeps the constraint. Zero frees g from it,
            which for a trend-only predictor is the linear Hankel scheme.

    Attributes:
        limited: The predicted outputs that have limits, times the root of their weight. Only their distance to
            [limit_low, limit_high] costs.
        squared: The tracking error, the terms in g, and the input and past-slack terms.
    """

    def __init__(self, problem: Problem, lambda_k: float = np.inf) -> None:
        self.problem, self.variables, self.lambda_k = problem, problem.variables, lambda_k
        self.dictionary, self.scaling = problem.model.dictionary, problem.model.scaling
        self.prediction = self._prediction_rows()
        self.error = self._add_data(self.prediction, self.variables.reference, -1.0)
        self.tracking = self.error.mixed(self._tracking_root())
        self.inputs = self._input_rows()
        self.limit_roots, self.limit_low, self.limit_high = self._limits()
        self.limited = self.prediction.mixed(self.limit_roots)

    @cached_property
    def squared(self) -> Rows:
        """All rows whose squares are summed."""
        return stacked([self.tracking, self.g_rows(), self.inputs])

    def rows_of(self, on_kernel: Array, on_regressor: Array) -> Rows:
        """Express on_kernel @ k(ζ) + on_regressor @ [ζ; 1] in x and the data."""
        on_data = on_regressor[:, :-1] @ self.variables.from_data
        on_data[:, -1] += on_regressor[:, -1]
        if self.dictionary.kernel is None:
            on_kernel = on_kernel[:, :0]
        return Rows(on_kernel, on_regressor[:, :-1] @ self.variables.directions, on_data)

    def per_step(self, matrix: Array, steps: int | None = None) -> Array:
        """Scale a weight on the outputs, and repeat it along the horizon."""
        unit = self.scaling.target_unit[: len(matrix)]
        return np.kron(np.eye(steps or self.scaling.layout.horizon), matrix * np.outer(unit, unit))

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
        root = square_root(self.per_step(self.problem.Q))
        give = np.zeros_like(root)
        if self.problem.h_weight is not None:
            give += np.linalg.inv(self.per_step(self.problem.h_weight))
        if self.lambda_k < np.inf:
            give += (self.targets_in_eigenbasis / self._stiffness) @ self.targets_in_eigenbasis.T
        if not give.any():
            return root
        values, vectors = np.linalg.eigh(root @ give @ root.T)
        return (vectors / np.sqrt(1 + np.maximum(values, 0))).T @ root

    def g_rows(self) -> Rows:
        """Return the rows of the terms in g, at their optimum."""
        weight, dictionary = self.problem.g_weight, self.dictionary
        on_kernel, on_regressor = self.prediction.on_kernel[:0], np.sqrt(weight) * dictionary.trend_map.T
        if not weight:
            return self.rows_of(on_kernel, on_regressor[:0])
        if dictionary.kernel is not None:
            basis = dictionary.eigenbasis
            roots = np.sqrt(weight * self._shrinkage / basis.values)[:, None]
            on_kernel, on_regressor = roots * basis.vectors.T, np.vstack([roots * basis.affine, on_regressor])
        return self.rows_of(on_kernel, on_regressor)

    def _input_rows(self) -> Rows:
        problem, variables = self.problem, self.variables
        count, inputs, unit = variables.planned, variables.inputs, variables.unit
        plan = np.eye(count, variables.size)

        def root(weight: Array) -> Array:
            return np.kron(np.eye(count // inputs), square_root(weight * np.outer(unit[:inputs], unit[:inputs])))

        def distance(part: slice) -> Array:
            """The data's share of (ū - data[part]) / unit, for as many entries as `part` has."""
            on_data, size = np.zeros((count, variables.data_size)), part.stop - part.start
            on_data[:size, part] = np.diag(-1 / unit[:size])
            on_data[:size, -1] = variables.centre[:size] / unit[:size]
            return on_data

        level, move = root(problem.R), root(problem.R_delta)[0 if problem.penalize_first_move else inputs :]
        on_x = [level @ plan, move @ (plan - np.eye(count, k=-inputs) @ plan)]
        on_data = [level @ distance(variables.input_reference), move @ distance(variables.last_input)]
        if problem.robust:
            assert problem.h_weight is not None
            slack = square_root(self.per_step(problem.h_weight, self.scaling.layout.past))
            on_x.append(slack @ np.eye(variables.size)[count:])
            on_data.append(np.zeros((len(slack), variables.data_size)))
        used = np.vstack(on_x).any(axis=1)
        return Rows(self.prediction.on_kernel[:0], np.vstack(on_x)[used], np.vstack(on_data)[used])

    def _limits(self) -> tuple[Array, Array, Array]:
        problem, horizon, unit = self.problem, self.scaling.layout.horizon, self.scaling.target_unit
        low, high = np.tile(problem.y_min, horizon) / unit, np.tile(problem.y_max, horizon) / unit
        used = np.isfinite(low) | np.isfinite(high)
        if problem.y_limit_weight is None:
            others = np.concatenate([np.diag(self.per_step(problem.Q)), np.sum(self.inputs.on_x**2, axis=0)[:1]])
            roots = np.full(len(unit), np.sqrt(LIMIT_TO_TRACKING_WEIGHT * others.max()))
        else:
            roots = np.sqrt(np.tile(problem.y_limit_weight, horizon)) * unit
        return np.diag(roots)[used], (roots * low)[used], (roots * high)[used]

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

    def slack(self, outputs: Array, data: Array) -> Array:
        """Return the optimal h for given corrected outputs, both in target units."""
        if self.problem.h_weight is None:
            return np.zeros_like(outputs)
        tracking, error = (
            self.per_step(self.problem.Q),
            outputs - data[self.variables.reference] / self.scaling.target_unit,
        )
        return np.linalg.solve(tracking + self.per_step(self.problem.h_weight), tracking @ error)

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


def stacked(parts: list[Rows]) -> Rows:
    """Join rows. Those that use the kernel must come first."""
    return Rows(*(np.vstack([getattr(part, name) for part in parts]) for name in ("on_kernel", "on_x", "on_data")))
