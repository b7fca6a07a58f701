"""Looking beyond the warm start for a lower minimum. ddkpc_search.c does the same in C."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..problem.condensed import Condensed
from ..problem.objective import Objective
from ..support.checks import Array

MODES = ("auto", "local")
LEVELS = 9
STARTS = 2
PERIOD = 8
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
        self.negligible = NEGLIGIBLE_ERROR**2 * scaling.layout.horizon * condensed.costs.scale

    def tick(self, clock: Clock, cost: float) -> tuple[Clock, bool]:
        """Take the cost of a step's local minimum. Return the new clock, and whether to search."""
        jumped = cost > JUMP * clock.cost + JUMP_FLOOR * self.negligible
        age = 0 if jumped else clock.age + 1 if clock.age < 2 * PERIOD - 1 else PERIOD
        return Clock(age, cost), cost > self.negligible and (age == 2 or age % PERIOD == 0)

    def margin(self, cost: float) -> float:
        """Return by how much a cost must be undercut, so that the plan does not hop between near-equal minima."""
        return GAIN * cost + self.negligible

    def starts(self, objective: Objective, data: Array, x: Array, late: Callable[[], bool]) -> list[Array]:
        """Return the best plans that differ from x in holding one input. Valleys along the levels come first."""
        variables, plans, costs = self.variables, [], np.full(self.levels.shape, np.inf)
        objective.load(data)
        for (channel, number), level in np.ndenumerate(self.levels):
            if late():
                return []
            plan = x.copy()
            plan[channel : variables.planned : variables.inputs] = level
            plans.append(variables.feasible(plan, data))
            costs[channel, number] = np.fmin(objective.value(plans[-1]), np.inf)
        sides = np.pad(costs, ((0, 0), (1, 1)), constant_values=np.inf)
        on_slope = (costs >= sides[:, :-2]) | (costs > sides[:, 2:])
        best = np.lexsort((costs.ravel(), on_slope.ravel()))[:STARTS]
        return [plans[each] for each in best if costs.flat[each] < np.inf]
