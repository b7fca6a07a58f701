"""The best PID for one run. It searches five times as widely as `PID.tuned`, by running a population at once."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution

from casadi_ddkpc.studies import PID

# Powers of ten of the three gains over their scale, then the derivative's smoothing and the set point's weight.
BOUNDS = [(-2.5, 2.5), (-3.5, 1.5), (-1.5, 3.5), (0, 0.98), (0, 1)]


def best_pid(costs: Callable[[PID], np.ndarray], scale: float = 1.0, u_min: float = -1.0, u_max: float = 1.0) -> PID:
    """Return the PID with the least cost.

    Args:
        costs: Takes a PID whose channels are the candidates, runs each on a copy of the plant, and returns their costs.
        scale: A gain of about the right size, and of the right sign.
    """

    def pids(values: np.ndarray) -> PID:
        kp, ki, kd = scale * 10 ** values[:3]
        return PID(values.shape[1], kp, ki, kd, values[3], values[4], u_min=u_min, u_max=u_max)

    def log_costs(values: np.ndarray) -> np.ndarray:
        return np.log(np.nan_to_num(costs(pids(values)), nan=np.inf))

    search = {"popsize": 20, "maxiter": 50, "tol": 0, "atol": 1e-3, "seed": 0, "polish": False}
    found = differential_evolution(log_costs, BOUNDS, vectorized=True, updating="deferred", **search)
    return pids(found.x[:, None])
