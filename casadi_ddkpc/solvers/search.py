"""Looking beyond the warm start for a lower minimum. ddkpc_search.c does the same in C."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..problem.condensed import Condensed
from ..problem.objective import Objective
from ..support.checks import Array

MODES = ("auto", "local")
LEVELS = 9
STARTS = 2
PERIOD = 8
# The cost has jumped when it is this many times its recent peak, plus this many negligible ones.
JUMP, JUMP_FLOOR = 2.0, 25.0
# What is left of that peak after a step. It keeps noise from counting as a jump.
PEAK_DECAY = 0.8
# Another minimum must be lower by this share, and by a negligible cost.
GAIN = 1e-3
# In standard deviations. An error of this size over the whole horizon has a negligible cost.
NEGLIGIBLE_ERROR = 5e-3


class Clock(NamedTuple):
    """When to search.

    Attributes:
        age: The steps since the cost last jumped or the plan switched, less whole rounds.
        cost: Its recent peak, without the price of the inputs.
    """

    age: int = 0
    cost: float = 0.0


class Search:
    """Scores plans that hold one input at each of several levels, and solves from the best of them.

    A step tries at most one input, which bounds its time. When the cost jumps, as at a new reference or a load, the
    inputs take two turns each. After that one has its turn every `PERIOD` steps, unless the cost is negligible.

    Attributes:
        levels: Shape (inputs, LEVELS), scaled like x. They lie within the limits and, if those allow, the log.
    """

    def __init__(self, condensed: Condensed) -> None:
        variables, scaling, inputs = condensed.variables, condensed.scaling, slice(condensed.variables.inputs)
        low, high = (each[inputs].clip(variables.u_min, variables.u_max) for each in (scaling.low, scaling.high))
        self.variables = variables
        self.levels = np.ascontiguousarray(((np.linspace(low, high, LEVELS) - variables.centre) / variables.unit).T)
        self.negligible = float(NEGLIGIBLE_ERROR**2 * scaling.layout.horizon * condensed.costs.scale)

    def tick(self, clock: Clock, cost: float) -> tuple[Clock, int | None]:
        """Take the cost of a step's local minimum. Return the new clock, and the input whose turn it is."""
        inputs = self.variables.inputs
        settled = (2 * inputs // PERIOD + 1) * PERIOD
        jumped = cost > JUMP * clock.cost + JUMP_FLOOR * self.negligible
        age = 0 if jumped else clock.age + 1 if clock.age + 1 < settled + PERIOD * inputs else settled
        clock = Clock(age, max(cost, PEAK_DECAY * clock.cost))
        # A step lies between the two turns, by when the plant has begun to answer.
        if cost <= self.negligible or age == inputs:
            return clock, None
        if age <= 2 * inputs:
            return clock, age % (inputs + 1)
        return clock, None if age % PERIOD else age // PERIOD % inputs

    def margin(self, cost: float) -> float:
        """Return by how much a cost must be undercut, so that the plan does not hop between near-equal minima."""
        return GAIN * cost + self.negligible

    def starts(
        self, objective: Objective, data: Array, x: Array, channel: int, to_beat: float, late: Callable[[], bool]
    ) -> list[Array]:
        """Return the plans that hold one input in the lowest valleys along its levels, and are otherwise x.

        There are none if the only valley is that in which x lies, and is no lower than `to_beat`.
        """
        objective.load(data)
        levels, scored = self.levels[channel], []
        for level in levels:
            if late():
                return []
            scored.append((objective.value(self._holding(x, data, channel, level)), objective.residual))
        valleys = _valleys(levels, scored)
        if len(valleys) == 1:
            (only,), reach = valleys, (levels[1] - levels[0]) / 2
            plan = x[channel : self.variables.planned : self.variables.inputs]
            if only.cost >= to_beat and plan.min() - reach <= only.level <= plan.max() + reach:
                return []
        return [self._holding(x, data, channel, each.level) for each in sorted(valleys)[:STARTS]]

    def _holding(self, x: Array, data: Array, channel: int, level: float) -> Array:
        plan = x.copy()
        plan[channel : self.variables.planned : self.variables.inputs] = level
        return self.variables.feasible(plan, data)


class _Valley(NamedTuple):
    cost: float
    level: float


def _valleys(levels: Array, scored: list[tuple[float, Array]]) -> list[_Valley]:
    """The cost's rows are interpolated between two levels, which finds a narrow valley that both of them miss."""
    found, falling = [], True
    for low, high, ends in zip(levels, levels[1:], pairwise(scored), strict=False):
        share, cost = _lowest_between(*ends)
        if (share > 0 or falling) and (share < 1 or high == levels[-1]) and cost < np.inf:
            found.append(_Valley(cost, low + share * (high - low)))
        falling = share == 1
    return found


def _lowest_between(first: tuple[float, Array], second: tuple[float, Array]) -> tuple[float, float]:
    """Return how far along the way between two (cost, rows) the cost is least, and that cost."""
    (before, rows_before), (after, rows_after) = first, second
    if not before + after < np.inf:
        return 1.0, np.inf
    change = rows_after - rows_before
    bend = float(change.dot(change))
    slope = after - before - bend
    share = 0.0 if slope >= 0 else 1.0 if -slope >= 2 * bend else -slope / (2 * bend)
    return share, before + share * (slope + share * bend)
