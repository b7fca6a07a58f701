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
# A step whose gain is lost in rounding is still taken if it is shorter than this, or than the tolerance.
SHORT_STEP = 1e-4
# The quadratic model gives the cost after a last step that is shorter than this, which saves a run of the predictor.
TRUSTED_STEP = 1e-2
# After a whole step shorter than this, the Hessian has hardly changed.
NEARBY_STEP = 0.3
# A Hessian is used again for as long as each step is under this share of the one before.
QUICK_SHRINKING = 0.1
# So many iterations may leave out the predictor's curvature. Far from a minimum it only makes the Hessian indefinite.
GAUSS_NEWTON_ITERATIONS = 4
# As a share of the tolerance: the error that may remain after a step with an older or a simpler Hessian.
ERROR_SHARE = 2e-3
# The shares of a step that the line search keeps at one cut: the usual safeguards of an interpolating backtrack.
DEEPEST_CUT = 0.1
MILDEST_CUT = 0.5


class _Steps:
    """Finds each step from the cheapest Hessian that will do: the last one, Gauss-Newton's, or the exact one.

    Attributes:
        is_whole: Whether the latest step was taken in full. The caller sets it.
        is_final: Whether it ends within the tolerance.
        is_exact: Whether it comes from the exact Hessian at its own start.
    """

    def __init__(self, objective: Objective, newton_step: NewtonStep, tolerance: float) -> None:
        self._objective, self._newton_step, self._tolerance = objective, newton_step, tolerance
        self._length = 0.0
        self.is_whole = self.is_final = self.is_exact = False

    def next(self, x: Array, lower: Array, upper: Array, iteration: int) -> Array:
        objective, before = self._objective, self._length
        is_near = self.is_whole and before < NEARBY_STEP
        if is_near and (step := self._newton_step.again(objective, x, lower, upper)) is not None:
            self._length = np.abs(step).max()
            if self._length < QUICK_SHRINKING * before:
                self.is_final = self._length**2 / before < ERROR_SHARE * self._tolerance
                self.is_exact = False
                return step
        needs_curvature = is_near or not self.is_whole or iteration >= GAUSS_NEWTON_ITERATIONS
        self.is_exact = not objective.section or (iteration > 0 and needs_curvature)
        step = self._newton_step(objective, x, lower, upper, exact=self.is_exact)
        self._length = np.abs(step).max()
        self.is_final = self._length < self._tolerance * (1 if self.is_exact else ERROR_SHARE)
        return step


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
    steps = _Steps(objective, newton_step, tolerance)
    while len(history) <= max_iterations:
        if perf_counter() > deadline:
            status = TIME_LIMIT
            break
        step = steps.next(x, lower, upper, len(history) - 1)
        slope, length, noise = 2 * newton_step.gradient.dot(step), np.abs(step).max(), objective.noise(cost)
        if not length < np.inf:
            status = NOT_FINITE
            break
        # A short step is worth taking even if rounding hides its gain. A long one then runs along a flat valley.
        is_hidden = -slope <= noise
        if is_hidden and not NEGLIGIBLE_STEP < length < max(tolerance, SHORT_STEP):
            status = CONVERGED
            break
        is_last = steps.is_final or (is_hidden and (steps.is_exact or length < tolerance))
        share, trusted = min(1.0, LONGEST_STEP / length), is_last and length < TRUSTED_STEP
        while True:
            trial = x + share * step
            trial_cost = max(cost + slope / 2, objective.paid(trial)) if trusted else objective.value(trial)
            if trial_cost <= cost + SUFFICIENT_DECREASE * share * slope + noise or share * length < NEGLIGIBLE_STEP:
                break
            # The minimum of the parabola through what is known, kept within sensible bounds.
            share *= min(MILDEST_CUT, max(DEEPEST_CUT, -share * slope / (2 * (trial_cost - cost - share * slope))))
        if not trial_cost <= cost + noise:
            status = CONVERGED if is_hidden or length < tolerance else STALLED
            break
        x, cost, steps.is_whole = trial, trial_cost, share == 1
        history.append(cost)
        if is_last:
            status = CONVERGED
            break
    return Result(x, cost, status, len(history) - 1, history)
