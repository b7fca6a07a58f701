"""The best PID for one run. It searches five times as widely as `PID.tuned`, by running a population at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import differential_evolution

from casadi_ddkpc.studies import PID

# Powers of ten of the three gains over their scale, then the derivative's smoothing and the set point's weight.
BOUNDS = [(-2.5, 2.5), (-3.5, 1.5), (-1.5, 3.5), (0, 0.98), (0, 1)]


def best_pid(
    costs: Callable[[PID], np.ndarray], scale: ArrayLike = 1.0, u_min: float = -1.0, u_max: float = 1.0
) -> PID:
    """Return the PID with the least cost.

    Args:
        costs: Takes a PID whose channels are all candidates for each loop in turn. It runs each candidate on a copy of
            the plant, and returns their costs.
        scale: For each loop, a gain of about the right size, and of the right sign.
    """
    loops = np.size(scale)

    def pids(values: np.ndarray) -> PID:
        values = values.reshape(len(BOUNDS), -1)
        kp, ki, kd = np.repeat(scale, values.shape[1] // loops) * 10 ** values[:3]
        return PID(values.shape[1], kp, ki, kd, values[3], values[4], u_min=u_min, u_max=u_max)

    def log_costs(values: np.ndarray) -> np.ndarray:
        return np.log(np.nan_to_num(costs(pids(values)), nan=np.inf))

    search = {"popsize": 20, "maxiter": 50, "tol": 0, "atol": 1e-3, "seed": 0, "polish": False}
    found = differential_evolution(
        log_costs, np.repeat(BOUNDS, loops, axis=0), vectorized=True, updating="deferred", **search
    )
    return pids(found.x)
