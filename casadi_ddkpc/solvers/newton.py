"""A safeguarded projected Newton method on the condensed problem."""

from typing import Any

from ..support.checks import Array
from .base import Solver
from .newton_iteration import DEFAULT_ITERATIONS, DEFAULT_TOLERANCE, minimise
from .result import Result


class Newton(Solver):
    """Each iteration projects the Newton step onto the limits in the Hessian's own metric, then searches along it.

    The first steps take the Gauss-Newton Hessian, and near a minimum its factor is used again for as long as the steps
    shrink quickly. Otherwise the Hessian is exact, and shifted where it is indefinite. The method stops after an
    exact step shorter than `tolerance`, or once the steps' shrinking shows that the error is far below that.
    """

    name = "newton"
    method = "projected Newton steps on the condensed problem"
    takes = frozenset({"du_max", "y_min", "y_max", "u_levels"})
    defaults: dict[str, Any] = {  # type: ignore[misc]
        "tolerance": DEFAULT_TOLERANCE,
        "max_iterations": DEFAULT_ITERATIONS,
        "lambda_k": None,
    }

    def prepare(self) -> None:
        # Built now, so that the first step is as quick as the others.
        _ = self.objective

    def solve(self, data: Array, start: Array) -> Result:
        self.objective.load(data)
        bounds = self.variables.bounds(data, start)
        return minimise(
            self.objective, self.newton_step, start, bounds, self.deadline, self.tolerance, self.max_iterations
        )
