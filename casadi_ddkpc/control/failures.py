"""What to apply when a solve fails or a measurement is lost."""

import numpy as np

from ..problem.variables import Variables
from ..solvers.result import LOST, Result
from ..support.checks import Array

POLICIES = ("fallback", "hold", "raise")
LOST_MEASUREMENT = Result(None, np.nan, LOST, 0)
# Where an input can come from, in the order of the C enum `ddkpc_source`.
SOURCES = (None, "best iterate", "shifted plan", "hold", PREDICTION := "prediction", SAFE_INPUT := "safe input")


def fall_back(policy: str, result: Result, variables: Variables, data: Array, last: Array | None) -> tuple[Array, str]:
    """Return a plan within the limits, and where it came from. `last` is the x of the step before, if any."""
    if policy != "hold":
        if result.x is not None and np.isfinite(result.x).all() and result.cost < np.inf and result.iterations:
            return result.x, "best iterate"
        if last is not None:
            return variables.feasible(variables.shifted(last), data), "shifted plan"
    return variables.feasible(variables.holding(data[variables.last_input]), data), "hold"
