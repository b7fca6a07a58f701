"""The two vectors that every solver works with, and the hard limits on the first."""

from itertools import pairwise

import numpy as np

from ..model.scaling import Scaling
from ..support.checks import Array, Indexes
from .discrete import DiscreteInputs
from .settings import Settings


class Variables:
    """The decision vector x and the vector of per-step data.

    x holds the plan ū in standard deviations of the log, so that pascals and m³/s behave alike. In the robust form
    the slack on the past outputs follows, scaled likewise. `data` is in the user's units and holds the raw regressor
    (its planned inputs are ignored), the reference, the offset correction, the input reference and a final 1.
    With discrete inputs, the samples for which each input has been `held` at its level come before that 1.

    Attributes:
        planned: How many entries of x are inputs: one per input for each of the `blocks` in which it is held.
        spread: For each entry of ū, its place in x.
        successors: For each input in x, the place from which it comes when the plan is shifted by a sample.
        directions, from_data: The scaled regressor, before any curves, is from_data @ data + directions @ x.
        discrete: The discrete inputs, if there are any. They see to their own rate limits.
        moves, move_limit: The rate limits after the first move are |moves @ x| ≤ move_limit.
    """

    def __init__(self, scaling: Scaling, settings: Settings) -> None:
        self._scaling = scaling
        layout = self.layout = scaling.layout
        lengths, inputs = settings.moves or (1,) * layout.horizon, layout.inputs
        self.inputs, self.blocks, self.planned = inputs, len(lengths), len(lengths) * inputs
        slacks = layout.past * layout.outputs * settings.robust
        self.size = self.planned + slacks
        block_at = np.repeat(np.arange(self.blocks), lengths)
        self.spread = (inputs * block_at[:, None] + np.arange(inputs)).ravel()

        predicted = layout.horizon * layout.outputs
        self.regressor = slice(0, layout.size)
        self.reference = slice(layout.size, layout.size + predicted)
        self.correction = slice(self.reference.stop, self.reference.stop + predicted)
        self.input_reference = slice(self.correction.stop, self.correction.stop + len(self.spread))
        self.held = slice(self.input_reference.stop, self.input_reference.stop + inputs * bool(settings.u_levels))
        self.data_size = self.held.stop + 1
        newest = (layout.past - 1) * layout.drivers
        self.last_input = slice(newest, newest + inputs)

        self.centre, self.unit = scaling.mean[:inputs], scaling.unit[:inputs]
        entry_unit, on_plan = scaling.per_entry(scaling.unit), scaling.matrix[:, layout.planned]
        self.slack_unit = entry_unit[layout.past_outputs][:slacks]
        self.directions = on_plan * entry_unit[layout.planned] @ np.eye(self.size)[self.spread]
        # The paper's y_ini is the measurement minus the slack.
        self.directions[:, self.planned :] = -scaling.matrix[:, layout.past_outputs][:, :slacks] * self.slack_unit
        self.from_data = np.zeros((scaling.aligned.size, self.data_size))
        self.from_data[:, self.regressor] = scaling.matrix
        self.from_data[:, layout.planned] = 0
        self.from_data[:, -1] = on_plan @ np.tile(self.centre, layout.horizon) - scaling.matrix @ scaling.offset

        block_starts = np.cumsum(lengths) - lengths
        self.discrete = DiscreteInputs(settings, block_starts, self.centre, self.unit) if settings.u_levels else None
        self.u_min, self.u_max, self.du_max = settings.u_min.copy(), settings.u_max.copy(), settings.du_max.copy()
        for each in self.discrete.inputs if self.discrete else ():
            self.u_min[each.channel], self.u_max[each.channel] = each.levels[[0, -1]]
            self.du_max[each.channel] = np.inf
        self.rate_limited = bool(np.isfinite(self.du_max).any())
        self.lower, self.upper = self.holding(self.u_min), self.holding(self.u_max)
        self.lower[self.planned :], self.upper[self.planned :] = -np.inf, np.inf
        self.largest_move = self.du_max / self.unit
        limited = np.tile(np.isfinite(self.du_max), self.blocks - 1)
        moves = np.eye(len(limited), self.size, k=inputs) - np.eye(len(limited), self.size)
        self.moves, self.move_limit = moves[limited], np.tile(self.largest_move, self.blocks - 1)[limited]
        # Each block takes the value that followed its first sample, and the slack of the newest output starts at zero.
        following = np.minimum(block_starts + 1, layout.horizon - 1)
        self.successors = self.spread.reshape(-1, inputs)[following].ravel()
        self._shift = np.zeros((self.size, self.size))
        self._shift[np.arange(self.planned), self.successors] = 1
        self._shift[self.planned :, self.planned :] = np.eye(slacks, k=layout.outputs)

    @property
    def data_blocks(self) -> dict[str, Indexes]:
        """Where each named block lies in `data`, with a row for each sample."""
        layout, places = self.layout, np.arange(self.data_size)
        past_drivers = places[: layout.past_outputs.start].reshape(layout.past, -1)
        blocks = {
            "u_past": past_drivers[:, : self.inputs],
            "y_past": places[layout.past_outputs].reshape(layout.past, -1),
            "d_past": past_drivers[:, self.inputs :],
            "d_future": layout.future_drivers[:, self.inputs :],
            "reference": places[self.reference].reshape(layout.horizon, -1),
            "correction": places[self.correction].reshape(layout.horizon, -1),
            "u_ref": places[self.input_reference].reshape(layout.horizon, -1),
            "held": places[self.held][None],
        }
        return {name: each for name, each in blocks.items() if each.size}

    def holding(self, u: Array) -> Array:
        """Return the x that holds one input, with no slack."""
        return np.append(np.tile((u - self.centre) / self.unit, self.blocks), np.zeros(self.size - self.planned))

    def plan(self, x: Array) -> Array:
        """Return ū in the user's units, shape (horizon, inputs)."""
        return self.nearest_input(self.centre + self.unit * x[self.spread].reshape(-1, self.inputs))

    def scaled_regressor(self, data: Array, x: Array) -> Array:
        """Return ζ as the dictionary takes it."""
        regressor = self.from_data @ data + self.directions @ x
        curves = self._scaling.curves
        return curves.straightened(regressor, self._scaling.entry_channels) if curves else regressor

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
        u = np.minimum(np.maximum(x[: self.inputs] * self.unit + self.centre, low), high)
        return self.discrete.rounded(u) if self.discrete else u

    def nearest_input(self, u: Array) -> Array:
        """Return the input within the limits and on the levels that is nearest to u, or to each of its rows."""
        u = u.clip(self.u_min, self.u_max)
        return self.discrete.rounded(u) if self.discrete else u

    def bounds(self, data: Array, x: Array) -> tuple[Array, Array]:
        """Return the bounds for a solve from x. They keep the discrete inputs as they are there."""
        return _pinned(self._box(data), x, self.discrete.entries) if self.discrete else self._box(data)

    def relaxed_bounds(self, data: Array, x: Array) -> tuple[Array, Array]:
        """Return bounds that let a discrete input lie between its levels, once it may switch."""
        assert self.discrete
        return _pinned(self._box(data), x, self.discrete.waiting_entries(data[self.held]))

    def _box(self, data: Array) -> tuple[Array, Array]:
        """Return the bounds on x, with the rate limit of the first move folded in."""
        if not self.rate_limited:
            return self.lower, self.upper
        first = slice(self.inputs)
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[first], upper[first] = (np.array(self.first_input_range(data)) - self.centre) / self.unit
        return lower, upper

    def feasible(self, x: Array, data: Array) -> Array:
        """Clip x into the bounds and, step by step, into the rate limits and the levels."""
        lower, upper = self._box(data)
        x = np.minimum(np.maximum(x, lower), upper)
        if self.rate_limited and (np.abs(self.moves.dot(x)) > self.move_limit).any():
            plan = x[: self.planned].reshape(-1, self.inputs)
            for before, after in pairwise(plan):
                after.clip(before - self.largest_move, before + self.largest_move, out=after)
        return self.discrete.admissible(x, data[self.last_input], data[self.held]) if self.discrete else x


def _pinned(bounds: tuple[Array, Array], x: Array, entries: Indexes) -> tuple[Array, Array]:
    lower, upper = (each.copy() for each in bounds)
    lower[entries] = upper[entries] = x[entries]
    return lower, upper
