"""The Newton method of the C runtime in `runtime/`, called from Python."""

import importlib

import numpy as np

from ..runtime.arrays import runtime_problem
from ..support.checks import Array
from ..support.errors import MissingPackage
from .base import CONVERGED, ITERATION_LIMIT, NOT_FINITE, STALLED, TIME_LIMIT, Result, Solver, WarmStart
from .newton import Newton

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
        self._handle = runtime.bind(
            runtime_problem(self.condensed, self.tolerance, self.max_iterations), self.time_limit
        )

    def solve(self, data: Array, start: Array) -> Result:
        return self._run(data, start, True)[0]

    def step(self, data: Array) -> Result:
        """The runtime chooses the start itself, which saves most of the time spent in Python."""
        result, keep_shape = self._run(data, self._warm_start.x, self._warm_start.keep_shape)
        if result.x is not None and result.status == CONVERGED:
            self._warm_start = WarmStart(result.x, bool(keep_shape))
        return result

    def _run(self, data: Array, last: Array | None, keep_shape: bool) -> tuple[Result, bool]:
        x = np.empty(self.variables.size)
        status, keep_shape, costs = self._solve(self._handle, data, last, keep_shape, x)
        return Result(x if costs[-1] < np.inf else None, costs[-1], STATUSES[status], len(costs) - 1, costs), keep_shape
