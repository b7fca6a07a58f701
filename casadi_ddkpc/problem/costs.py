"""The parts of the cost that do not depend on the dictionary, in scaled units."""

import numpy as np

from ..model.predictor import Predictor
from ..support.checks import Array
from .output_limits import OutputLimits
from .rows import Rows
from .settings import Settings
from .variables import Variables


def square_root(matrix: Array) -> Array:
    """Return F with FᵀF = matrix, for a positive semidefinite matrix."""
    if np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix)):
        return np.sqrt(matrix.clip(0))  # Rows in the order of time leave the Jacobian triangular.
    values, vectors = np.linalg.eigh(matrix)
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T


class Costs:
    """Weights over the whole horizon, for outputs in target units.

    Attributes:
        tracking, tracking_root: Q, and its square root.
        slack_weight: The weight on h, or None if h is held at zero.
        inputs: The rows of the terms in ū, Δū and the past slack.
        input_terms: For each of those rows, 0, 1 or 2 in that order.
        price, fixed_price: The linear cost on the input is price @ x + fixed_price.
        price_scale, tracking_scale: The cost of one standard deviation by the price, and by Q.
        input_scales: The same by R and by R_delta, shape (inputs, 2).
        scale: The same in the dearest term.
        limits: The soft limits on the outputs.
    """

    def __init__(self, settings: Settings, variables: Variables, model: Predictor) -> None:
        scaling = model.scaling
        self.variables, self.scaling = variables, scaling
        self.tracking = self._per_step(settings.Q)
        if settings.terminal_weight is not None:
            last = slice(-scaling.layout.outputs, None)
            self.tracking[last, last] += self._per_step(settings.terminal_weight, 1)
        self.tracking_root = square_root(self.tracking)
        self.slack_weight = None if settings.h_weight is None else self._per_step(settings.h_weight)
        self.inputs = self._input_rows(settings)
        prices = np.zeros((scaling.layout.horizon, variables.inputs)) if settings.price is None else settings.price
        self.price = np.bincount(variables.spread, (prices * variables.unit).ravel(), variables.size).astype(float)
        self.fixed_price = float(np.sum(prices * variables.centre))
        self.price_scale, self.tracking_scale = np.abs(self.price).max(), np.diag(self.tracking).max()
        of_first_inputs = self.inputs.on_x[:, : variables.inputs] ** 2
        self.input_scales = np.column_stack([of_first_inputs[self.input_terms == term].sum(axis=0) for term in (0, 1)])
        self.scale = max(self.price_scale, self.tracking_scale, self.input_scales.sum(axis=1).max())
        self.limits = OutputLimits(settings, model, self.scale)

    def _per_step(self, matrix: Array, steps: int | None = None) -> Array:
        """Scale a weight on the outputs, and repeat it along the horizon."""
        unit = self.scaling.target_unit[: len(matrix)]
        return np.kron(np.eye(steps or self.scaling.layout.horizon), matrix * np.outer(unit, unit))

    def _input_rows(self, settings: Settings) -> Rows:
        variables = self.variables
        count, inputs, unit = len(variables.spread), variables.inputs, variables.unit
        plan = np.eye(variables.size)[variables.spread]

        def root(weight: Array) -> Array:
            return np.kron(np.eye(count // inputs), square_root(weight * np.outer(unit, unit)))

        def distance(part: slice) -> Array:
            """The data's share of (ū - data[part]) / unit, for as many entries as `part` has."""
            on_data, size = np.zeros((count, variables.data_size)), part.stop - part.start
            on_data[:size, part] = np.diag(np.resize(-1 / unit, size))
            on_data[:size, -1] = np.resize(variables.centre / unit, size)
            return on_data

        level, move = root(settings.R), root(settings.R_delta)[0 if settings.penalize_first_move else inputs :]
        on_x = [level @ plan, move @ (plan - np.eye(count, k=-inputs) @ plan)]
        on_data = [level @ distance(variables.input_reference), move @ distance(variables.last_input)]
        if settings.robust:
            assert settings.h_weight is not None
            slack = square_root(self._per_step(settings.h_weight, self.scaling.layout.past))
            on_x.append(slack @ np.eye(variables.size)[variables.planned :])
            on_data.append(np.zeros((len(slack), variables.data_size)))
        used = np.vstack(on_x).any(axis=1)
        self.input_terms = np.repeat(range(len(on_x)), [*map(len, on_x)])[used]
        return Rows(np.empty((0, 0)), np.vstack(on_x)[used], np.vstack(on_data)[used])

    def slack(self, outputs: Array, data: Array) -> Array:
        """Return the optimal h for given corrected outputs, both in target units."""
        if self.slack_weight is None:
            return np.zeros_like(outputs)
        tracking, error = (
            self.tracking,
            outputs - data[self.variables.reference] / self.scaling.target_unit,
        )
        return np.linalg.solve(tracking + self.slack_weight, tracking @ error)
