"""What every solver takes and returns."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..checks import Array, positive, whole_number
from ..errors import SettingError, unknown_choice
from ..threads import single_threaded
from .condensed import Condensed
from .newton_step import NewtonStep
from .objective import Objective
from .problem import Problem

CONVERGED = "converged"
ITERATION_LIMIT = "iteration limit"
TIME_LIMIT = "time limit"
NOT_FINITE = "cost not finite"
STALLED = "stalled"
# In standard deviations of the logged inputs. A longer step says nothing but that the Hessian is nearly singular.
LONGEST_STEP = 10.0
# In `memory`, the mark that the next start is the last plan as it is.
KEEP_SHAPE = {"keep_shape": np.empty(0)}


@dataclass(slots=True)
class Result:
    """Where a solver ended.

    Attributes:
        x: The decision vector. After a failure it is the best iterate, or None if there is no usable one.
        history: The cost at the start and after each iteration.
        multipliers: Those of the IPOPT solvers, by the name of their constraint.
        unknowns: g, and h in target units, from a solver that has them as variables.
        warm_start: What the next solve should find in `memory`, beside x.
    """

    x: Array | None
    cost: float
    status: str
    iterations: int
    history: Sequence[float] | Array = ()
    multipliers: Mapping[str, Array] | None = None
    unknowns: tuple[Array, Array] | None = None
    warm_start: Mapping[str, Array] = field(default_factory=dict)


class Solver(ABC):
    """A method, set up for one problem.

    Attributes:
        options: `defaults`, updated with the user's `solver_options`.
        memory: The warm start: the last x, and multipliers. It does not depend on the dictionary, and so survives
            a rebuild.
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
        self.memory: dict[str, Array] = {}
        with single_threaded():
            self.condensed = Condensed(problem, self.lambda_k())
            self.prepare()

    def rebuilt(self, problem: Problem) -> Self:
        """Return a solver for a changed problem, with this one's options and warm start."""
        solver = type(self)(problem, self.options, self.time_limit)
        solver.memory = self.memory
        if problem.costs is self.problem.costs:
            solver.newton_step = self.newton_step
        return solver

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
        variables, last = self.variables, self.memory.get("x")
        if last is None:
            last = shifted = variables.holding(data[variables.last_input])
        else:
            shifted = variables.shifted(last)
        result = self.solve(data, variables.feasible(last if "keep_shape" in self.memory else shifted, data))
        if result.status == CONVERGED and result.x is not None:
            self.memory = {**result.warm_start, "x": result.x}
            if (last - shifted).dot(2 * result.x - last - shifted) > 0:
                self.memory |= KEEP_SHAPE
        return result

    @abstractmethod
    def solve(self, data: Array, start: Array) -> Result:
        """Minimise from a feasible start."""
