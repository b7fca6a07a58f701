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
# The steps from a jump of the cost to the second search, by when the plant has begun to answer.
SECOND_SEARCH = 2
# The cost has jumped when it is this many times the last one, or the last plus this many negligible ones.
JUMP, JUMP_FLOOR = 2.0, 25.0
# Another minimum must be lower by this share, and by a negligible cost.
GAIN = 1e-3
# In standard deviations. An error of this size over the whole horizon has a negligible cost.
NEGLIGIBLE_ERROR = 5e-3


class Clock(NamedTuple):
    """When to search.

    Attributes:
        age: The steps since the cost last jumped or the plan switched, less whole periods.
        cost: That of the last step, without the price of its inputs.
    """

    age: int = 0
    cost: float = 0.0


class Search:
    """Scores plans that hold one input at each of several levels, and solves from the best of them.

    That is done when the cost jumps, as at a new reference or a load, then two steps later, and then every `PERIOD`
    steps for as long as the cost is not negligible.

    Attributes:
        levels: Shape (inputs, LEVELS), scaled like x. They lie within the limits and, if those allow, the log.
    """

    def __init__(self, condensed: Condensed) -> None:
        variables, scaling, inputs = condensed.variables, condensed.scaling, slice(condensed.variables.inputs)
        low, high = (each[inputs].clip(variables.u_min, variables.u_max) for each in (scaling.low, scaling.high))
        self.variables = variables
        self.levels = np.ascontiguousarray(((np.linspace(low, high, LEVELS) - variables.centre) / variables.unit).T)
        self.negligible = float(NEGLIGIBLE_ERROR**2 * scaling.layout.horizon * condensed.costs.scale)

    def tick(self, clock: Clock, cost: float) -> tuple[Clock, bool]:
        """Take the cost of a step's local minimum. Return the new clock, and whether to search."""
        jumped = cost > JUMP * clock.cost + JUMP_FLOOR * self.negligible
        age = 0 if jumped else clock.age + 1 if clock.age < 2 * PERIOD - 1 else PERIOD
        return Clock(age, cost), cost > self.negligible and (age == SECOND_SEARCH or age % PERIOD == 0)

    def margin(self, cost: float) -> float:
        """Return by how much a cost must be undercut, so that the plan does not hop between near-equal minima."""
        return GAIN * cost + self.negligible

    def starts(self, objective: Objective, data: Array, x: Array, late: Callable[[], bool]) -> list[Array]:
        """Return the best plans that differ from x in holding one input. Valleys along the levels come first.

        The cost's rows are interpolated between two levels, which finds a narrow valley that both of them miss.
        """
        objective.load(data)
        offers = []
        for channel, levels in enumerate(self.levels):
            scored = []
            for level in levels:
                if late():
                    return []
                plan = self._holding(x, data, channel, level)
                scored.append((objective.value(plan), objective.residual))
            falling = True
            for low, high, ends in zip(levels, levels[1:], pairwise(scored), strict=False):
                share, cost = _lowest_between(*ends)
                valley = (share > 0 or falling) and (share < 1 or high == levels[-1])
                offers.append((not valley, cost, channel, low + share * (high - low)))
                falling = share == 1
        best = sorted((each for each in offers if each[1] < np.inf), key=lambda each: each[:2])[:STARTS]
        return [self._holding(x, data, channel, level) for *_, channel, level in best]

    def _holding(self, x: Array, data: Array, channel: int, level: float) -> Array:
        plan = x.copy()
        plan[channel : self.variables.planned : self.variables.inputs] = level
        return self.variables.feasible(plan, data)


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
