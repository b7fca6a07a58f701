"""The Newton method of the C runtime in `runtime/`, called from Python."""

import importlib
from typing import Any

import numpy as np

from ..runtime.arrays import runtime_problem
from ..support.checks import Array
from ..support.errors import MissingPackage
from .base import Solver
from .newton import Newton
from .result import CONVERGED, ITERATION_LIMIT, NOT_FINITE, STALLED, TIME_LIMIT, Result, WarmStart
from .search import Clock

STATUSES = (CONVERGED, ITERATION_LIMIT, TIME_LIMIT, NOT_FINITE, STALLED)


class Native(Solver):
    """The method of `newton`, compiled. The dictionary is data to it, so online updates compile nothing."""

    name = "native"
    takes, defaults = Newton.takes, Newton.defaults

    def prepare(self) -> None:
        try:
            runtime = importlib.import_module("casadi_ddkpc.runtime._native")
        except ImportError as error:
            raise MissingPackage(
                "solver='native' was not compiled when the package was installed. Install a C compiler and Python's "
                "headers, then reinstall with pip's --force-reinstall --no-cache-dir. "
                "Or use solver='newton', which is the same method in NumPy."
            ) from error
        self._solve = runtime.solve
        self._handle = runtime.bind(runtime_fields(self), self.time_limit)

    def solve(self, data: Array, start: Array) -> Result:
        # This clock asks for no search.
        return self._run(data, WarmStart(start, True, clock=Clock(0, np.inf)))[0]

    def step(self, data: Array) -> Result:
        """The runtime chooses the start and searches by itself, which saves most of the time spent in Python."""
        result, warm_start = self._run(data, self._warm_start)
        if result.x is not None and result.status == CONVERGED:
            self._warm_start = warm_start
        return result

    def _run(self, data: Array, start: WarmStart) -> tuple[Result, WarmStart]:
        x, (last, keep_shape, learned, (age, cost)) = np.empty(self.variables.size), start
        status, switched, keep_shape, age, cost, costs = self._solve(self._handle, data, last, keep_shape, age, cost, x)
        result = Result(x if costs[-1] < np.inf else None, costs[-1], STATUSES[status], len(costs) - 1, costs)
        result.switched = switched
        return result, WarmStart(x, keep_shape, learned, Clock(age, cost))


def runtime_fields(solver: Solver) -> dict[str, Any]:
    """Return the fields of the C struct `ddkpc_problem` for a solver's problem, options and search."""
    fields = runtime_problem(solver.condensed, solver.tolerance, solver.max_iterations)
    if search := solver.search:
        fields |= {"level_count": search.levels.shape[1], "levels": search.levels, "negligible": search.negligible}
    return fields
