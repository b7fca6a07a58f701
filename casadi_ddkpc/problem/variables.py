"""The two vectors that every solver works with, and the hard limits on the first."""

from itertools import pairwise

import numpy as np

from ..model.scaling import Scaling
from ..support.checks import Array


class Variables:
    """The decision vector x and the vector of per-step data.

    x holds the plan ū in standard deviations of the log, so that pascals and m³/s behave alike. In the robust form
    the slack on the past outputs follows, scaled likewise. `data` is in the user's units and holds the raw regressor
    (its planned inputs are ignored), the reference, the offset correction, the input reference and a final 1.

    Attributes:
        directions, from_data: The scaled regressor is from_data @ data + directions @ x.
        moves, move_limit: The rate limits after the first move are |moves @ x| ≤ move_limit.
    """

    def __init__(self, scaling: Scaling, u_min: Array, u_max: Array, du_max: Array, *, robust: bool) -> None:
        layout = self.layout = scaling.layout
        self.inputs, self.planned = layout.inputs, len(layout.planned)
        slacks = layout.past * layout.outputs * robust
        self.size = self.planned + slacks

        predicted = layout.horizon * layout.outputs
        self.regressor = slice(0, layout.size)
        self.reference = slice(layout.size, layout.size + predicted)
        self.correction = slice(self.reference.stop, self.reference.stop + predicted)
        self.input_reference = slice(self.correction.stop, self.correction.stop + self.planned)
        self.data_size = self.input_reference.stop + 1
        newest = (layout.past - 1) * layout.drivers
        self.last_input = slice(newest, newest + layout.inputs)

        entry_unit = scaling.per_entry(scaling.unit)
        self.centre, self.unit = scaling.per_entry(scaling.mean)[layout.planned], entry_unit[layout.planned]
        self._first_centre, self._first_unit = self.centre[: self.inputs], self.unit[: self.inputs]
        self.slack_unit = entry_unit[layout.past_outputs][:slacks]
        # The paper's y_ini is the measurement minus the slack.
        slack_directions = -scaling.matrix[:, layout.past_outputs][:, :slacks] * self.slack_unit
        self.directions = np.hstack([scaling.matrix[:, layout.planned] * self.unit, slack_directions])
        self.from_data = np.zeros((layout.size, self.data_size))
        self.from_data[:, self.regressor] = scaling.matrix
        self.from_data[:, layout.planned] = 0
        self.from_data[:, -1] = scaling.matrix[:, layout.planned] @ self.centre - scaling.matrix @ scaling.offset

        self.u_min, self.u_max, self.du_max = u_min, u_max, du_max
        self.rate_limited = bool(np.isfinite(du_max).any())
        self.lower = np.append(self.scaled_plan(u_min), np.full(slacks, -np.inf))
        self.upper = np.append(self.scaled_plan(u_max), np.full(slacks, np.inf))
        self.largest_move = du_max / self._first_unit
        limited = np.tile(np.isfinite(du_max), layout.horizon - 1)
        moves = np.eye(len(limited), self.size, k=self.inputs) - np.eye(len(limited), self.size)
        self.moves, self.move_limit = moves[limited], np.tile(self.largest_move, layout.horizon - 1)[limited]
        # The last input is repeated, and the slack of the newest output starts at zero.
        entries = np.arange(self.planned)
        self._shift = np.zeros((self.size, self.size))
        self._shift[entries, np.where(entries + self.inputs < self.planned, entries + self.inputs, entries)] = 1
        self._shift[self.planned :, self.planned :] = np.eye(slacks, k=layout.outputs)

    def scaled_plan(self, u: Array) -> Array:
        """Return the plan that holds one input, scaled."""
        return (np.tile(u, self.layout.horizon) - self.centre) / self.unit

    def holding(self, u: Array) -> Array:
        """Return the x that holds one input, with no slack."""
        return np.append(self.scaled_plan(u), np.zeros(self.size - self.planned))

    def plan(self, x: Array) -> Array:
        """Return ū in the user's units, shape (horizon, inputs)."""
        return (self.centre + self.unit * x[: self.planned]).reshape(-1, self.inputs).clip(self.u_min, self.u_max)

    def scaled_regressor(self, data: Array, x: Array) -> Array:
        """Return ζ as the dictionary takes it."""
        return self.from_data @ data + self.directions @ x

    def shifted(self, x: Array) -> Array:
        """Return x, or multipliers of its bounds, one sample later."""
        return self._shift.dot(x)

    def first_input_range(self, data: Array) -> tuple[Array, Array]:
        """Return the range of u[t]. If the last input lies too far outside the bounds, the bounds win."""
        if not self.rate_limited:
            return self.u_min, self.u_max
        last = data[self.last_input]
        return (last - self.du_max).clip(self.u_min, self.u_max), (last + self.du_max).clip(self.u_min, self.u_max)

    def first_input(self, x: Array, data: Array) -> Array:
        """Return u[t] in the user's units, exactly within its limits whatever the rounding in x."""
        low, high = self.first_input_range(data)
        return np.minimum(np.maximum(x[: self.inputs] * self._first_unit + self._first_centre, low), high)

    def bounds(self, data: Array) -> tuple[Array, Array]:
        """Return the bounds on x, with the rate limit of the first move folded in."""
        if not self.rate_limited:
            return self.lower, self.upper
        first = slice(self.inputs)
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[first], upper[first] = (np.array(self.first_input_range(data)) - self._first_centre) / self._first_unit
        return lower, upper

    def feasible(self, x: Array, data: Array) -> Array:
        """Clip x into the bounds and, step by step, into the rate limits."""
        lower, upper = self.bounds(data)
        x = np.minimum(np.maximum(x, lower), upper)
        if self.rate_limited and (np.abs(self.moves.dot(x)) > self.move_limit).any():
            plan = x[: self.planned].reshape(-1, self.inputs)
            for before, after in pairwise(plan):
                after.clip(before - self.largest_move, before + self.largest_move, out=after)
        return x
