"""What every solver shares: its options, the warm start and the search beyond it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from time import perf_counter
from typing import Any, ClassVar, Self
from weakref import WeakMethod

import numpy as np

from ..problem.chained import ChainedCondensed
from ..problem.condensed import Condensed
from ..problem.direct import DirectCondensed
from ..problem.objective import Objective
from ..problem.problem import Problem
from ..support.checks import Array, Indexes, positive, whole_number
from ..support.errors import SettingError, unknown_choice
from ..support.threads import single_threaded
from .description import Description, Formulation, Situation
from .newton_iteration import DEFAULT_ITERATIONS, minimise
from .newton_step import NewtonStep
from .result import CONVERGED, Result, WarmStart, lowest_of
from .search import Clock, Search
from .switching import Switching


class Solver(ABC):
    """A method, set up for one problem.

    Attributes:
        method: What it does, in words.
        options: `defaults`, updated with the user's `solver_options`.
        limit_bounds: Those of the output-limit rows, shape (2, rows). A loop changes them in place between steps.
        deadline: The `perf_counter` time at which the step under way must end.
    """

    name: ClassVar[str]
    method: ClassVar[str]
    takes: ClassVar[frozenset[str]] = frozenset()
    defaults: ClassVar[dict[str, Any]]

    def __init__(
        self, problem: Problem, options: Mapping[str, Any], time_limit: float | None = None, search: str = "local"
    ) -> None:
        if refused := sorted(problem.features - self.takes):
            raise SettingError(f"Solver {self.name!r} cannot take {' or '.join(refused)}. Use solver='ipopt'.")
        for key in options:
            if key not in self.defaults:
                raise unknown_choice(f"option of solver {self.name!r}", key, self.defaults)
        self.problem, self.variables = problem, problem.variables
        self.options = copy.deepcopy(self.defaults | dict(options))
        self.tolerance = positive("tolerance", self.options["tolerance"])
        self.max_iterations = whole_number("max_iterations", self.options["max_iterations"], 0, 1_000_000)
        self.time_limit = np.inf if time_limit is None else time_limit
        self._search_mode, self._warm_start, self.deadline = search, WarmStart(), np.inf
        self._situation: WeakMethod[Callable[[], Situation]] | None = None
        self.limit_bounds = problem.costs.limits.bounds()
        with single_threaded():
            self.condensed: Condensed = (
                ChainedCondensed(problem)
                if problem.model.form == "chained"
                else DirectCondensed(problem, self.lambda_k())
            )
            # With a linear predictor the problem is convex.
            self.search = Search(self.condensed) if search == "auto" and not problem.model.is_linear else None
            self.switching = Switching(self.condensed) if self.variables.discrete else None
            self.prepare()

    def __repr__(self) -> str:
        unknowns = self.formulation().unknowns or {"u": slice(0, self.variables.size)}
        sizes = ", ".join(f"{name}: {place.stop - place.start}" for name, place in unknowns.items())
        return f"Solver({self.name!r}, {self.method}; variables {sizes}; parameters {', '.join(self.parameters)})"

    def _repr_markdown_(self) -> str:
        return self.describe()._repr_markdown_()

    @property
    def parameters(self) -> dict[str, Indexes]:
        """Where each named block lies in a step's data, with a row for each sample."""
        return self.variables.data_blocks

    def formulation(self) -> Formulation:
        """Return how it poses the problem."""
        return Formulation(self.name, self.method, self.condensed)

    def serve(self, situation: Callable[[], Situation]) -> None:
        """Take note of the method by which the loop that uses this solver tells its latest step."""
        self._situation = WeakMethod(situation)

    def describe(self) -> Description:
        """Return the problem in symbols, with the values of the latest step if that solved it."""
        ask = self._situation and self._situation()
        situation = ask() if ask else Situation()
        if situation.solution and not situation.solution.is_of(self.problem):
            situation = situation._replace(solution=None)
        return Description(self.formulation(), situation)

    def plot(self, axes: Any = None) -> Any:
        """Draw the sparsity and the latest step's iterations, on four axes. Return them."""
        return self.describe().plot(axes)

    def rebuilt(self, problem: Problem, effort: tuple[float | None, str] | None = None) -> Self:
        """Return a solver for a changed problem, with this one's options and warm start.

        `effort` is another time limit and search mode.
        """
        solver = type(self)(problem, self.options, *effort or (self.time_limit, self._search_mode))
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
        return Objective(self.condensed, self.limit_bounds)

    @cached_property
    def newton_step(self) -> NewtonStep:
        """The projected Newton step for this problem's limits."""
        return NewtonStep(self.variables, len(self.condensed.limited))

    def evaluations(self) -> Array:
        """Return how many costs, gradients and Hessians all solves so far have evaluated."""
        return self.solve_evaluations()

    def solve_evaluations(self) -> Array:
        """Return those counts for this object's own `solve` and `step`, without any library's that it calls."""
        return np.array([self.objective.costs, self.objective.gradients, self.objective.hessians], float)

    @abstractmethod
    def prepare(self) -> None:
        """Do the work that does not change from step to step."""

    def step(self, data: Array) -> Result:
        """Solve from the warm start, and leave one for the next step.

        Some plans move along with time, as before a previewed step. Others keep their shape, as near a set point.
        The start is the last plan shifted or kept, whichever would have been closer the step before.
        """
        variables, (last, keep_shape, _, clock) = self.variables, self._warm_start
        self.deadline = perf_counter() + self.time_limit
        if last is None:
            last = shifted = variables.holding(data[variables.last_input])
        else:
            shifted = variables.shifted(last)
        start = (last if keep_shape else shifted) if self.options.get("warm_start", True) else np.zeros(variables.size)
        start = variables.feasible(start, data)
        if self.switching:
            start = self.switching.best(self.objective, data, start, self.newton_minimum, self._is_late)
        result = self.solve(data, start)
        if result.status == CONVERGED and result.x is not None:
            if self.search:
                result, clock = self._searched(self.search, clock, data, result)
            assert result.x is not None
            # A plan of switches keeps its times only if it is shifted.
            keep_shape = not self.switching and bool((last - shifted).dot(2 * result.x - last - shifted) > 0)
            self._warm_start = WarmStart(result.x, keep_shape, result.learned, clock)
        return result

    def _is_late(self) -> bool:
        return perf_counter() > self.deadline

    def newton_minimum(self, start: Array, bounds: tuple[Array, Array], iterations: int = DEFAULT_ITERATIONS) -> Result:
        """Minimise `objective`, which must have the step's data, by Newton's method."""
        return minimise(self.objective, self.newton_step, start, bounds, self.deadline, max_iterations=iterations)

    def _searched(self, search: Search, clock: Clock, data: Array, local: Result) -> tuple[Result, Clock]:
        """Return a clearly lower minimum if one is due to be looked for and is found, else the local one."""
        assert local.x is not None
        unpaid = local.cost - self.objective.paid(local.x)
        clock, channel = search.tick(clock, unpaid)
        if channel is None:
            return local, clock
        margin = search.margin(abs(unpaid))
        starts = search.starts(self.objective, data, local.x, channel, local.cost - margin, self._is_late)
        best = self.lowest(data, starts, local, margin)
        if best is local or best.x is None:
            return local, clock
        best.switched = True
        return best, Clock(0, best.cost - self.objective.paid(best.x))

    def lowest(self, data: Array, starts: list[Array], best: Result, margin: float) -> Result:
        """Solve from each start, and let its minimum replace `best` if it is lower by more than `margin`."""
        return lowest_of((self.solve(data, start) for start in starts), best, margin)

    @abstractmethod
    def solve(self, data: Array, start: Array) -> Result:
        """Minimise from a feasible start."""
