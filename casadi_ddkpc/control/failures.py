"""What to apply when a solve fails or a measurement is lost."""

import numpy as np

from ..problem.variables import Variables
from ..solvers.result import LOST, Result
from ..support.checks import Array

POLICIES = ("fallback", "hold", "raise")
LOST_MEASUREMENT = Result(None, np.nan, LOST, 0)
# Counts stop here, so that they fit an int in C.
GREATEST_COUNT = 10**9

# Where an input can come from after a failure.
BEST_ITERATE = "best iterate"
SHIFTED_PLAN = "shifted plan"
HELD_INPUT = "hold"
PREDICTION = "prediction"
SAFE_INPUT = "safe input"
# In the order of the C enum `ddkpc_source`. None is the optimum.
SOURCES = (None, BEST_ITERATE, SHIFTED_PLAN, HELD_INPUT, PREDICTION, SAFE_INPUT)


def fall_back(policy: str, result: Result, variables: Variables, data: Array, last: Array | None) -> tuple[Array, str]:
    """Return a plan within the limits, and where it came from. `last` is the x of the step before, if any."""
    if policy != "hold":
        made_progress = result.iterations > 0 and result.cost < np.inf
        if made_progress and result.x is not None and np.isfinite(result.x).all():
            return result.x, BEST_ITERATE
        if last is not None:
            return variables.feasible(variables.shifted(last), data), SHIFTED_PLAN
    return variables.feasible(variables.holding(data[variables.last_input]), data), HELD_INPUT
