"""The iterations of the projected Newton method, which every solver can use on its objective."""

from time import perf_counter

import numpy as np

from ..problem.objective import Objective
from ..support.checks import Array
from .newton_step import LONGEST_STEP, NewtonStep
from .result import CONVERGED, ITERATION_LIMIT, NOT_FINITE, STALLED, TIME_LIMIT, Result

DEFAULT_TOLERANCE = 1e-4
DEFAULT_ITERATIONS = 100
SUFFICIENT_DECREASE = 1e-4
NEGLIGIBLE_STEP = 1e-9
# The quadratic model gives the cost after a last step that is shorter than this, which saves a run of the predictor.
TRUSTED_STEP = 1e-4
# The shares of a step that the line search keeps at one cut: the usual safeguards of an interpolating backtrack.
DEEPEST_CUT = 0.1
MILDEST_CUT = 0.5


def minimise(
    objective: Objective,
    newton_step: NewtonStep,
    start: Array,
    bounds: tuple[Array, Array],
    deadline: float,
    tolerance: float = DEFAULT_TOLERANCE,
    max_iterations: int = DEFAULT_ITERATIONS,
) -> Result:
    """Run the method of `Newton` from a feasible start, on an objective that has its data."""
    lower, upper = bounds
    x, cost = start, objective.value(start)
    if not cost < np.inf:
        return Result(None, cost, NOT_FINITE, 0)
    history, status = [cost], ITERATION_LIMIT
    while len(history) <= max_iterations:
        if perf_counter() > deadline:
            status = TIME_LIMIT
            break
        step = newton_step(objective, x, lower, upper)
        slope, length, noise = 2 * newton_step.gradient.dot(step), np.abs(step).max(), objective.noise(cost)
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
