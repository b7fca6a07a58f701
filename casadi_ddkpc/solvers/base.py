"""What every solver takes and returns."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..problem.condensed import Condensed
from ..problem.objective import Objective
from ..problem.problem import Problem
from ..support.checks import Array, positive, whole_number
from ..support.errors import SettingError, unknown_choice
from ..support.threads import single_threaded
from .newton_step import NewtonStep

CONVERGED = "converged"
ITERATION_LIMIT = "iteration limit"
TIME_LIMIT = "time limit"
NOT_FINITE = "cost not finite"
STALLED = "stalled"
# In standard deviations of the logged inputs. A longer step says nothing but that the Hessian is nearly singular.
LONGEST_STEP = 10.0


class WarmStart(NamedTuple):
    """What one solve leaves for the next. It does not depend on the dictionary, and so survives a rebuild.

    Attributes:
        x: The last decision vector, or None before the first step.
        keep_shape: Whether the next start is that plan as it is, or shifted by a sample.
        learned: What is particular to a method: multipliers, a step length, a metric.
    """

    x: Array | None = None
    keep_shape: bool = False
    learned: Mapping[str, Array] = {}

    def state(self) -> dict[str, Array]:
        """Return it as plain data."""
        marks = {"x": self.x, "keep_shape": np.empty(0) if self.keep_shape else None}
        return {**self.learned, **{name: each for name, each in marks.items() if each is not None}}

    @classmethod
    def from_state(cls, state: Mapping[str, Array]) -> "WarmStart":
        """Undo `state`."""
        learned = dict(state)
        return cls(learned.pop("x", None), learned.pop("keep_shape", None) is not None, learned)


@dataclass(slots=True)
class Result:
    """Where a solver ended.

    Attributes:
        x: The decision vector. After a failure it is the best iterate, or None if there is no usable one.
        history: The cost at the start and after each iteration.
        multipliers: Those of the IPOPT solvers, by the name of their constraint.
        unknowns: g, and h in target units, from a solver that has them as variables.
        learned: What the next solve should find in its `WarmStart`, beside x.
    """

    x: Array | None
    cost: float
    status: str
    iterations: int
    history: Sequence[float] | Array = ()
    multipliers: Mapping[str, Array] | None = None
    unknowns: tuple[Array, Array] | None = None
    learned: Mapping[str, Array] = field(default_factory=dict)


class Solver(ABC):
    """A method, set up for one problem.

    Attributes:
        options: `defaults`, updated with the user's `solver_options`.
    """

    name: ClassVar[str]
    takes: ClassVar[frozenset[str]] = frozenset()
    defaults: ClassVar[dict[str, Any]]

    def __init__(self, problem: Problem, options: Mapping[str, Any], time_limit: float | None = None) -> None:
        if refused := sorted(problem.features - self.takes):
            raise SettingError(f"Solver {self.name!r} cannot take {' or '.join(refused)}. Use solver='ipopt'.")
        for key in options:
            if key not in self.defaults:
                raise unknown_choice(f"option of solver {self.name!r}", key, self.defaults)
        self.problem, self.variables, self.options = problem, problem.variables, self.defaults | dict(options)
        self.tolerance = positive("tolerance", self.options["tolerance"])
        self.max_iterations = whole_number("max_iterations", self.options["max_iterations"], 0, 1_000_000)
        self.time_limit = np.inf if time_limit is None else time_limit
        self._warm_start = WarmStart()
        with single_threaded():
            self.condensed = Condensed(problem, self.lambda_k())
            self.prepare()

    def rebuilt(self, problem: Problem) -> Self:
        """Return a solver for a changed problem, with this one's options and warm start."""
        solver = type(self)(problem, self.options, self.time_limit)
        solver.start_from(self._warm_start)
        if problem.costs is self.problem.costs:
            solver.newton_step = self.newton_step
        return solver

    @property
    def warm_start(self) -> WarmStart:
        """Where the next step starts."""
        return self._warm_start

    def start_from(self, warm_start: WarmStart) -> None:
        """Replace what the last solve left, as after a reset or a fallback."""
        self._warm_start = warm_start

    def lambda_k(self) -> float:
        """Return the penalty on the kernel constraint: the option `lambda_k`, or else `default_lambda_k`."""
        if self.options.get("lambda_k") is None:
            return self.default_lambda_k()
        chosen = positive("lambda_k", self.options["lambda_k"], or_zero=True)
        if not chosen and not self.problem.g_weight:
            raise SettingError("With lambda_k = 0 and no g_weight, g alone meets any reference. Set one of them.")
        return chosen

    def default_lambda_k(self) -> float:
        """Return infinity, which keeps the constraint exact."""
        return np.inf

    @cached_property
    def objective(self) -> Objective:
        """The cost that this solver minimises, without the user's extra terms."""
        return Objective(self.condensed)

    @cached_property
    def newton_step(self) -> NewtonStep:
        """The projected Newton step for this problem's limits."""
        return NewtonStep(self.variables, len(self.condensed.limited))

    @abstractmethod
    def prepare(self) -> None:
        """Do the work that does not change from step to step."""

    def step(self, data: Array) -> Result:
        """Solve from the warm start, and leave one for the next step.

        Some plans move along with time, as before a previewed step. Others keep their shape, as near a set point.
        The start is the last plan shifted or kept, whichever would have been closer the step before.
        """
        variables, (last, keep_shape, _) = self.variables, self._warm_start
        if last is None:
            last = shifted = variables.holding(data[variables.last_input])
        else:
            shifted = variables.shifted(last)
        result = self.solve(data, variables.feasible(last if keep_shape else shifted, data))
        if result.status == CONVERGED and result.x is not None:
            keep_shape = bool((last - shifted).dot(2 * result.x - last - shifted) > 0)
            self._warm_start = WarmStart(result.x, keep_shape, result.learned)
        return result

    @abstractmethod
    def solve(self, data: Array, start: Array) -> Result:
        """Minimise from a feasible start."""
