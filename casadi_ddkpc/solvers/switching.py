"""Choosing when the discrete inputs switch, by a beam search. ddkpc_switching.c does the same in C.

A *decision* is one discrete input in one block of the plan. The cost's rows are taken to be their values for an
*anchor* plan plus an *effect* for each decision that differs from it. Effects are measured on the predictor at the
levels themselves, so that sum is exact for a linear predictor and for one with curves on its inputs. Otherwise, as
behind a steep sensor, it holds only near the anchor. So the last plan and the relaxed optimum, in which an input may
lie between its levels, each have a round as the anchor.

The decisions are taken in order of time, and only the `BEAM_WIDTH` partial plans with the lowest bounds on their cost
go on. The whole plans are then judged by the true cost, with the continuous inputs solved for. The work is
bounded by these constants, and nothing is random.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..problem.condensed import Condensed
from ..problem.objective import Objective
from ..support.checks import Array
from .result import Result

BEAM_WIDTH = 32
# Newton iterations by which the continuous inputs adapt to a plan before it is judged. The best plan is solved in full.
ADAPTING_ITERATIONS = 2
# Those for the relaxed optimum, which is only a guide.
RELAXED_ITERATIONS = 20
# After the first two, a round has the best plan as its anchor, unless that has been one already.
ROUNDS = 4
RELAXED_ROUND = 1
# As a share of the cost of one standard deviation: what a switch pays for each sample by which it is early. Of plans
# that are otherwise equal, the one that switches last then wins, and a pump uses all of its band.
EARLINESS = 1e-4

# Minimises from a start, within bounds on x, for at most some iterations.
Minimiser = Callable[[Array, tuple[Array, Array], int], Result]


class _Plan(NamedTuple):
    """A whole plan, and its cost with the earliness of its switches."""

    x: Array
    merit: float


class _Beam(NamedTuple):
    """Partial plans, one in each row. Beyond the decisions taken, x is the anchor's.

    Attributes:
        paid: The parts of the bound that each decision adds once and for all.
        levels, free_from: For each discrete input, its latest level, and the sample from which it may switch.
    """

    x: Array
    rows: Array
    paid: Array
    levels: Array
    free_from: Array


class Switching:
    """The search for one problem.

    Attributes:
        earliness: What a switch at the start of each block pays.
    """

    def __init__(self, condensed: Condensed) -> None:
        self._variables = variables = condensed.variables
        assert variables.discrete
        self._discrete = variables.discrete
        self._price = condensed.costs.price
        self._is_mixed = len(self._discrete.entries) < variables.size
        horizon = variables.layout.horizon
        # The square makes the first switch count most.
        self.earliness = EARLINESS * condensed.costs.scale * (horizon - self._discrete.block_starts) ** 2 / horizon

    def best(
        self, objective: Objective, data: Array, start: Array, minimise: Minimiser, late: Callable[[], bool]
    ) -> Array:
        """Return the best plan that is found, which is no worse than the admissible `start`."""
        objective.load(data)
        best = self._judged(objective, data, start, minimise)
        relaxed = minimise(best.x, self._variables.relaxed_bounds(data, start), RELAXED_ITERATIONS).x
        if relaxed is None:
            return best.x
        guide = _rows(objective, relaxed)
        searched = None
        for number in range(ROUNDS):
            if late() or (best is searched and number != RELAXED_ROUND):
                break
            if number == RELAXED_ROUND:
                anchor = relaxed
            else:
                anchor, searched = best.x, best
            for x in self._beam_search(objective, data, anchor, guide):
                if (x != best.x)[self._discrete.entries].any():
                    best = min(best, self._judged(objective, data, x, minimise), key=lambda each: each.merit)
        return best.x

    def _judged(self, objective: Objective, data: Array, x: Array, minimise: Minimiser) -> _Plan:
        if self._is_mixed:
            solved = minimise(x, self._variables.bounds(data, x), ADAPTING_ITERATIONS).x
            x = x if solved is None else solved
        levels = np.vstack([self._last_levels(data), x[self._discrete.entries].reshape(len(self.earliness), -1)])
        switches = np.count_nonzero(np.diff(levels, axis=0), axis=1)
        return _Plan(x, objective.value(x) + float(switches @ self.earliness))

    def _last_levels(self, data: Array) -> Array:
        last = data[self._variables.last_input]
        return np.array([each.scaled[each.nearest(last[each.channel])] for each in self._discrete.inputs])

    def _beam_search(self, objective: Objective, data: Array, anchor: Array, guide: Array) -> Array:
        """Return whole plans in rows, the best first. `guide` holds the rows of the relaxed optimum.

        With the multipliers λ of that optimum, the cost is a sum over the rows of their cost less λ times their value,
        plus a sum over the decisions. Each term of the first sum is least at the guide. So a lower bound takes each
        row as near to the guide as the decisions that are still open can bring it.
        """
        discrete = self._discrete
        rows = _rows(objective, anchor)
        effects = self._effects(objective, anchor, rows)
        least = sum(each.min(axis=0) for each in effects)
        most = sum(each.max(axis=0) for each in effects)
        multipliers = 2 * objective.excess(guide)
        free_from = discrete.first_free(data[self._variables.held])
        beam = _Beam(anchor[None], rows[None], np.zeros(1), self._last_levels(data)[None], free_from[None])
        for decision, effect in enumerate(effects):
            least = least - effect.min(axis=0)
            most = most - effect.max(axis=0)
            beam = self._branched(beam, decision, effect, multipliers)
            nearest = np.minimum(np.maximum(guide, beam.rows + least), beam.rows + most)
            bounds = beam.paid + np.sum(objective.excess(nearest) ** 2, axis=1) - nearest @ multipliers
            kept = np.argsort(bounds, kind="stable")[:BEAM_WIDTH]
            beam = _Beam(*(each[kept] for each in beam))
        return beam.x

    def _effects(self, objective: Objective, anchor: Array, rows: Array) -> list[Array]:
        """Return for each decision how each of its levels changes the anchor's rows."""
        inputs = self._discrete.inputs
        effects: list[Array] = []
        for decision, entry in enumerate(self._discrete.entries):
            levels = inputs[decision % len(inputs)].scaled
            effects.append(np.zeros((len(levels), len(rows))))
            x = anchor.copy()
            for effect, x[entry] in zip(effects[-1], levels, strict=True):
                if x[entry] != anchor[entry]:
                    effect[:] = _rows(objective, x) - rows
        return effects

    def _branched(self, beam: _Beam, decision: int, effect: Array, multipliers: Array) -> _Beam:
        """Return each partial plan once for each level that it may take next."""
        block, place = divmod(decision, len(self._discrete.inputs))
        decided = self._discrete.inputs[place]
        entry = self._discrete.entries[decision]
        start = self._discrete.block_starts[block]
        steps = np.abs(decided.scaled - beam.levels[:, place, None])
        may_switch = (beam.free_from[:, place, None] <= start) & (steps <= decided.longest_switch)
        parents, chosen = np.nonzero((steps == 0) | may_switch)
        switched = steps[parents, chosen] > 0

        x, rows, paid, levels, free_from = (each[parents] for each in beam)
        x[:, entry] = levels[:, place] = decided.scaled[chosen]
        rows += effect[chosen]
        paid += (self._price[entry] * decided.scaled + effect @ multipliers)[chosen] + switched * self.earliness[block]
        free_from[switched, place] = start + decided.min_hold
        return _Beam(x, rows, paid, levels, free_from)


def _rows(objective: Objective, x: Array) -> Array:
    """Return the cost's rows at x, those of the output limits as they are."""
    objective.value(x)
    if not objective.limits:
        return objective.residual
    return np.concatenate([objective.limited_values, objective.residual[objective.limits :]])
