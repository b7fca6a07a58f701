"""The Newton method of the C runtime in `runtime/`, called from Python."""

import importlib
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from ..problem.condensed import Condensed
from ..runtime.arrays import Fields, refuse_other_kernels, runtime_problem
from ..support.checks import Array
from ..support.errors import MissingPackage
from .base import Solver
from .newton import Newton
from .result import CONVERGED, ITERATION_LIMIT, LOST, NOT_FINITE, STALLED, TIME_LIMIT, Result, WarmStart
from .search import Clock

STATUSES = (CONVERGED, ITERATION_LIMIT, TIME_LIMIT, NOT_FINITE, STALLED, LOST)


class Native(Solver):
    """The method of `newton`, compiled. The dictionary is data to it, so online updates compile nothing."""

    name = "native"
    takes, defaults = Newton.takes, Newton.defaults

    def prepare(self) -> None:
        refuse_other_kernels(self.problem.model.kernel)
        self._runtime = compiled_runtime()

    @cached_property
    def _handle(self) -> Any:
        """Made on first use, since a compiled loop has a handle of its own."""
        return self._runtime.bind(self.time_limit, runtime_fields(self))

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
        """The runtime does not count them. They are those of `newton`."""
        return np.full(3, np.nan)

    def _run(self, data: Array, start: WarmStart) -> tuple[Result, WarmStart]:
        x = np.empty(self.variables.size)
        return outcome(self._runtime.solve(self._handle, data, start.x, start.keep_shape, *start.clock, x), x)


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


def outcome(report: tuple[Any, ...], x: Array) -> tuple[Result, WarmStart]:
    """Turn the runtime's report on a solve that ended at x into Python's terms."""
    status, switched, keep_shape, age, cost, costs = report
    result = Result(x if costs[-1] < np.inf else None, costs[-1], STATUSES[status], len(costs) - 1, costs)
    result.switched = switched
    return result, WarmStart(x, keep_shape, {}, Clock(age, cost))


def runtime_fields(solver: Solver, condensed: Condensed | None = None) -> Fields:
    """Return the fields of the C struct `ddkpc_problem` for a solver's problem, options and search.

    `condensed` is another form of that problem.
    """
    fields = runtime_problem(condensed or solver.condensed, solver.tolerance, solver.max_iterations)
    if search := solver.search:
        fields |= {"level_count": search.levels.shape[1], "levels": search.levels, "negligible": search.negligible}
    return fields
