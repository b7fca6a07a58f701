"""The Newton method of the C runtime in `runtime/`, called from Python."""

import copy
import importlib
from functools import cached_property
from types import ModuleType
from typing import Any, Self

import numpy as np

from ..problem.chained import ChainedCondensed
from ..problem.condensed import Condensed
from ..problem.problem import Problem
from ..runtime.arrays import Fields, chain_coefficients, refuse_other_kernels, runtime_problem
from ..support.checks import Array
from ..support.errors import MissingPackage
from .base import Solver
from .newton import Newton
from .result import CONVERGED, ITERATION_LIMIT, LOST, NOT_FINITE, STALLED, TIME_LIMIT, Result, WarmStart
from .search import Clock

# In the order of the C enum `ddkpc_status`.
STATUSES = (CONVERGED, ITERATION_LIMIT, TIME_LIMIT, NOT_FINITE, STALLED, LOST)
# What the runtime says of a solve: the status, whether the search switched, and the cost at each iterate.
Report = tuple[int, bool, list[float]]


class Native(Solver):
    """The method of `newton`, compiled. The dictionary is data to it, so online updates compile nothing."""

    name = "native"
    method = "projected Newton steps on the condensed problem, in C"
    takes, defaults = Newton.takes, Newton.defaults

    def prepare(self) -> None:
        refuse_other_kernels(self.problem.model.kernel)
        self._runtime = compiled_runtime()

    @cached_property
    def _fields(self) -> Fields:
        low, high = self.limit_bounds
        return runtime_fields(self) | {"limit_low": low, "limit_high": high}

    @cached_property
    def _handle(self) -> Any:
        """Made on first use, since a compiled loop has a handle of its own."""
        return self._runtime.bind_problem(self.time_limit, self._fields)

    def rebuilt(self, problem: Problem, effort: tuple[float | None, str] | None = None) -> Self:
        """A chain's snapshot mostly changes its coefficients alone. All else is then kept, which is far quicker."""
        if effort or not _only_coefficients_differ(self.problem, problem):
            return super().rebuilt(problem, effort)
        assert isinstance(self.condensed, ChainedCondensed)
        solver = copy.copy(self)
        solver.problem = problem
        solver.condensed = self.condensed.for_snapshot(problem)
        solver._fields = self._fields | chain_coefficients(solver.condensed)
        for outdated in ("_handle", "objective"):
            vars(solver).pop(outdated, None)
        return solver

    def solve(self, data: Array, start: Array) -> Result:
        # This clock asks for no search.
        return self._run(data, WarmStart(start, True, clock=Clock(0, np.inf)))[0]

    def step(self, data: Array) -> Result:
        """The runtime chooses the start and searches by itself, which saves most of the time spent in Python."""
        result, warm_start = self._run(data, self._warm_start)
        if result.x is not None and result.status == CONVERGED:
            self._warm_start = warm_start
        return result

    def evaluations(self) -> Array:
        """A compiled loop does not report them. They are those of `newton`."""
        return np.full(3, np.nan)

    def solve_evaluations(self) -> Array:
        return np.array(self._runtime.evaluations(self._handle), float)

    def _run(self, data: Array, start: WarmStart) -> tuple[Result, WarmStart]:
        x = np.empty(self.variables.size)
        report, keep_shape, age, cost = self._runtime.solve(
            self._handle, data, start.x, start.keep_shape, start.clock.age, start.clock.cost, x
        )
        return result_of(report, x), WarmStart(x, keep_shape, {}, Clock(age, cost))


def _only_coefficients_differ(old: Problem, new: Problem) -> bool:
    """Tell whether two problems are the same but for the coefficients of a nonlinear chain."""
    same_settings = new.costs is old.costs
    same_centres = new.model.dictionary.centres is old.model.dictionary.centres
    same_kernel = new.model.kernel is old.model.kernel and new.model.scaling is old.model.scaling
    is_nonlinear_chain = new.model.form == "chained" and not new.model.is_linear
    return is_nonlinear_chain and same_settings and same_centres and same_kernel


def compiled_runtime() -> ModuleType:
    """Return the extension module, or say how to get it."""
    try:
        return importlib.import_module("casadi_ddkpc.runtime._native")
    except ImportError as error:
        raise MissingPackage(
            "solver='native' was not compiled when the package was installed. Install a C compiler and Python's "
            "headers, then reinstall with pip's --force-reinstall --no-cache-dir. "
            "Or use solver='newton', which is the same method in NumPy."
        ) from error


def result_of(report: Report, x: Array) -> Result:
    """Turn the runtime's report on a solve that ended at x into Python's terms."""
    status, switched, costs = report
    cost = costs[-1]
    usable = x if cost < np.inf else None
    return Result(usable, cost, STATUSES[status], iterations=len(costs) - 1, history=costs, switched=switched)


def runtime_fields(solver: Solver, condensed: Condensed | None = None) -> Fields:
    """Return the fields of the C struct `ddkpc_problem` for a solver's problem, options and search.

    `condensed` is another form of that problem.
    """
    fields = runtime_problem(condensed or solver.condensed, solver.tolerance, solver.max_iterations)
    if search := solver.search:
        fields |= {"searches": 1, "levels": search.levels, "negligible": search.negligible}
    if solver.switching:
        fields["earliness"] = solver.switching.earliness
    return fields
