"""A safeguarded projected Newton method on the condensed problem."""

from time import perf_counter
from typing import Any

import numpy as np

from ..support.checks import Array
from .base import Solver
from .newton_step import LONGEST_STEP
from .result import CONVERGED, ITERATION_LIMIT, NOT_FINITE, STALLED, TIME_LIMIT, Result

SUFFICIENT_DECREASE = 1e-4
NEGLIGIBLE_STEP = 1e-9
# The quadratic model gives the cost after a last step that is shorter than this, which saves a run of the predictor.
TRUSTED_STEP = 1e-4
# The shares of a step that the line search keeps at one cut: the usual safeguards of an interpolating backtrack.
DEEPEST_CUT = 0.1
MILDEST_CUT = 0.5


class Newton(Solver):
    """Each iteration projects the Newton step onto the limits in the Hessian's own metric, then searches along it.

    Where the Hessian is indefinite it is shifted.
    The method stops after a full step shorter than `tolerance`, whose error is about the square of that.
    """

    name = "newton"
    method = "projected Newton steps on the condensed problem"
    takes = frozenset({"du_max", "y_min", "y_max"})
    defaults: dict[str, Any] = {"tolerance": 1e-4, "max_iterations": 100, "lambda_k": None}  # type: ignore[misc]

    def prepare(self) -> None:
        # Built now, so that the first step is as quick as the others.
        _ = self.objective

    def solve(self, data: Array, start: Array) -> Result:
        return minimise(self, data, start, self.tolerance, self.max_iterations)


def minimise(solver: Solver, data: Array, start: Array, tolerance: float, max_iterations: int) -> Result:
    """Run the method of `Newton` on any solver's objective, from a feasible start."""
    deadline, objective = solver.deadline, solver.objective
    objective.load(data)
    lower, upper = solver.variables.bounds(data)
    x, cost = start, objective.value(start)
    if not cost < np.inf:
        return Result(None, cost, NOT_FINITE, 0)
    history, status = [cost], ITERATION_LIMIT
    while len(history) <= max_iterations:
        if perf_counter() > deadline:
            status = TIME_LIMIT
            break
        step = solver.newton_step(objective, x, lower, upper)
        slope, length, noise = 2 * solver.newton_step.gradient.dot(step), np.abs(step).max(), objective.noise(cost)
        if not length < np.inf:
            status = NOT_FINITE
            break
        # A short step is worth taking even if rounding hides its gain. A long one then runs along a flat valley.
        if -slope <= noise and not NEGLIGIBLE_STEP < length < tolerance:
            status = CONVERGED
            break
        share, trusted = min(1.0, LONGEST_STEP / length), length < min(tolerance, TRUSTED_STEP)
        while True:
            trial = x + share * step
            trial_cost = max(cost + slope / 2, objective.paid(trial)) if trusted else objective.value(trial)
            if trial_cost <= cost + SUFFICIENT_DECREASE * share * slope + noise or share * length < NEGLIGIBLE_STEP:
                break
            # The minimum of the parabola through what is known, kept within sensible bounds.
            share *= min(MILDEST_CUT, max(DEEPEST_CUT, -share * slope / (2 * (trial_cost - cost - share * slope))))
        if not trial_cost <= cost + noise:
            status = CONVERGED if length < tolerance else STALLED
            break
        x, cost = trial, trial_cost
        history.append(cost)
        if length < tolerance:
            status = CONVERGED
            break
    return Result(x, cost, status, len(history) - 1, history)
