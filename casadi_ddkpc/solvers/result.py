"""Where a solve ended, and what it leaves for the next."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..support.archive import stored_array
from ..support.checks import Array
from .search import Clock

CONVERGED = "converged"
ITERATION_LIMIT = "iteration limit"
TIME_LIMIT = "time limit"
NOT_FINITE = "cost not finite"
STALLED = "stalled"
LOST = "lost measurement"


class WarmStart(NamedTuple):
    """What one solve leaves for the next. It does not depend on the dictionary, and so survives a rebuild.

    Attributes:
        x: The last decision vector, or None before the first step.
        keep_shape: Whether the next start is that plan as it is, or shifted by a sample.
        learned: What is particular to a method: multipliers, a step length, a metric.
        clock: When to search beyond x.
    """

    x: Array | None = None
    keep_shape: bool = False
    learned: Mapping[str, Array] = {}
    clock: Clock = Clock()

    def state(self) -> dict[str, Array]:
        """Return it as plain data."""
        marks = {"x": self.x, "keep_shape": np.empty(0) if self.keep_shape else None}
        return {
            **self.learned,
            "clock": np.array(self.clock),
            **{name: each for name, each in marks.items() if each is not None},
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Array], size: int) -> "WarmStart":
        """Undo `state`, for a decision vector of the given size."""
        shapes: dict[str, tuple[int, ...]] = {"x": (size,), "keep_shape": (0,), "clock": (2,)}
        shapes |= {"bounds": (size,), "stiffest": (size,), "metric": (size, size), "length": ()}
        # The rest are multipliers of constraints. A change of the settings can leave them with another length.
        learned = {name: stored_array(each, *shapes.get(name, (-1,))) for name, each in state.items()}
        age, cost = learned.pop("clock").tolist()
        return cls(learned.pop("x", None), learned.pop("keep_shape", None) is not None, learned, Clock(int(age), cost))


class IpoptReport(NamedTuple):
    """The values of the NLP's constraints where IPOPT ended, and its figures for each iteration, by CasADi's names."""

    constraints: Array
    iterations: Mapping[str, Sequence[float]]


@dataclass(slots=True)
class Result:
    """Where a solver ended.

    Attributes:
        x: The decision vector. After a failure it is the best iterate, or None if there is no usable one.
        history: The cost at the start and after each iteration.
        multipliers: Those of the IPOPT solvers, by the name of their constraint.
        unknowns: g in one row per query, and h in target units, from a solver that has them as variables.
        learned: What the next solve should find in its `WarmStart`, beside x.
        switched: Whether x is another minimum than the one next to the warm start.
    """

    x: Array | None
    cost: float
    status: str
    iterations: int
    history: Sequence[float] | Array = ()
    multipliers: Mapping[str, Array] | None = None
    unknowns: tuple[Array, Array] | None = None
    learned: Mapping[str, Array] = field(default_factory=dict)
    switched: bool = False
    ipopt: IpoptReport | None = None


def lowest_of(results: Iterable[Result], best: Result, margin: float) -> Result:
    """Let each converged result replace `best` if its cost is lower by more than `margin`."""
    for result in results:
        if result.status == CONVERGED and result.cost < best.cost - margin:
            best = result
    return best
