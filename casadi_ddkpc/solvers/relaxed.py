"""What the solvers of the penalty relaxation share, and two first-order methods for it.

The relaxed cost is quadratic in g, so g is kept at its closed-form optimum and only ū is iterated on.
Descending in both at once would face a condition number near 1e5. The chained form has no such closed form, so
there the same methods descend on the exact problem.
"""

from abc import abstractmethod
from time import perf_counter

import numpy as np
import scipy.optimize

from ..support.checks import Array
from .base import Solver
from .result import CONVERGED, ITERATION_LIMIT, NOT_FINITE, STALLED, TIME_LIMIT, Result

# The default λ_k changes the weight on tracking, and shrinks g, by at most this share.
RELAXATION_EFFECT = 1e-3


class Relaxed(Solver):
    """What the relaxed solvers share: λ_k and the stopping test.

    They stop when a projected gradient step, scaled by a typical curvature, would move no input by more than
    `tolerance` standard deviations. That curvature is found once, when the solver is built, from first derivatives.
    """

    defaults = {"tolerance": 1e-5, "max_iterations": 1000, "lambda_k": None}

    def default_lambda_k(self) -> float:
        """Return a λ_k that suits the predictor: a fixed one switches control off when γ is small."""
        problem, dictionary = self.problem, self.problem.model.dictionary
        reach = float(np.linalg.norm(dictionary.coefficients[0] @ problem.costs.tracking_root.T, 2)) ** 2
        return float(max(reach, problem.g_weight / dictionary.gamma**2, 1e-100) / RELAXATION_EFFECT)

    def prepare(self) -> None:
        self.typical = self.condensed.typical_hessian()
        self.unit_step = 1 / np.diag(self.typical)
        # The past slacks are far stiffer than the inputs, and need steps of their own.
        self.unit_step[: self.variables.planned] = 1 / np.diag(self.typical)[: self.variables.planned].mean()

    def stationary(self, x: Array, gradient: Array, lower: Array, upper: Array) -> bool:
        """Apply the stopping test."""
        move = np.minimum(np.maximum(-self.unit_step * gradient, lower - x), upper - x)
        return bool(np.abs(move).max() <= self.tolerance)

    def reason_to_give_up(self, gradient: Array, iterations: int) -> str | None:
        """Return the status of a solve that cannot go on."""
        if not np.isfinite(gradient).all():
            return NOT_FINITE
        if iterations >= self.max_iterations:
            return ITERATION_LIMIT
        return TIME_LIMIT if perf_counter() > self.deadline else None


class Descent(Relaxed):
    """A projected descent method with a backtracking search. Subclasses give the step."""

    # The search accepts a decrease against the worst of this many recent costs.
    recent: int
    # What the step rule carries from one solve to the next, and under which names.
    remembers: tuple[str, ...]
    learned: dict[str, Array]

    @abstractmethod
    def direction(self, iteration: int, x: Array, gradient: Array, lower: Array, upper: Array) -> Array:
        """Return a step, before projection. The objective is at x."""

    def solve(self, data: Array, start: Array) -> Result:
        objective, (lower, upper) = self.objective, self.variables.bounds(data, start)
        objective.load(data)
        x, cost = start, objective.value(start)
        if not cost < np.inf:
            return Result(None, cost, NOT_FINITE, 0)
        history, best, best_cost = [cost], x, cost
        self.learned = {name: each for name, each in self.warm_start.learned.items() if name in self.remembers}
        while True:
            gradient = objective.gradient()
            if self.stationary(x, gradient, lower, upper):
                return Result(x, cost, CONVERGED, len(history) - 1, history, learned=self.learned)
            if status := self.reason_to_give_up(gradient, len(history) - 1):
                return Result(best, best_cost, status, len(history) - 1, history)
            step = self.direction(len(history) - 1, x, gradient, lower, upper)
            ceiling = max(history[-self.recent :]) + objective.noise(cost)
            for _ in range(40):
                trial = np.minimum(np.maximum(x + step, lower), upper)
                cost = objective.value(trial)
                if cost <= ceiling + 2e-4 * min(gradient.dot(trial - x), 0):
                    break
                step = 0.4 * step
            else:
                return Result(best, best_cost, STALLED, len(history) - 1, history)
            x = trial
            history.append(cost)
            if cost < best_cost:
                best, best_cost = x, cost


class GradientDescent(Descent):
    """Projected gradient steps in ū, alternating with the closed-form g, after Huang, Lygeros and Dörfler.

    In place of their fixed step, the length alternates between the two rules of Barzilai and Borwein.
    """

    name = "gd"
    method = "projected gradient steps"
    recent = 10
    remembers = ("length",)
    _last_x: Array
    _last_gradient: Array

    def direction(self, iteration: int, x: Array, gradient: Array, lower: Array, upper: Array) -> Array:
        if iteration == 0:
            self._length = float(self.learned.get("length", 1 / len(x)))
        else:
            moved = x - self._last_x
            turned = (gradient - self._last_gradient) * (moved != 0)
            bend = moved.dot(turned)
            if bend <= 0:
                self._length = min(4 * self._length, 1e6)
            elif iteration % 2:
                self._length = bend / turned.dot(self.unit_step * turned)
            else:
                self._length = moved.dot(moved / self.unit_step) / bend
            if iteration == 1:
                self.learned["length"] = np.array(self._length)
        self._last_x, self._last_gradient = x, gradient
        return -self._length * self.unit_step * gradient


class LBFGSB(Relaxed):
    """SciPy's L-BFGS-B, which the paper uses for the robot."""

    name = "lbfgsb"
    method = "SciPy's L-BFGS-B"

    def solve(self, data: Array, start: Array) -> Result:
        deadline, objective = self.deadline, self.objective
        objective.load(data)
        lower, upper = self.variables.bounds(data, start)
        history = [objective.value(start)]
        if not history[0] < np.inf:
            return Result(None, history[0], NOT_FINITE, 0)
        # In these variables SciPy's test on the projected gradient is our stopping test.
        reference = self.unit_step[0]
        stretch = np.sqrt(self.unit_step / reference)

        def half_cost(scaled: Array) -> tuple[float, Array]:
            return reference * objective.value(stretch * scaled) / 2, reference * stretch * objective.gradient()

        def record(intermediate_result: scipy.optimize.OptimizeResult) -> None:
            history.append(2 * intermediate_result.fun / reference)
            if perf_counter() > deadline:
                raise StopIteration

        found = scipy.optimize.minimize(
            half_cost,
            start / stretch,
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(lower / stretch, upper / stretch),
            callback=record,
            options={"gtol": self.tolerance, "ftol": 0.0, "maxiter": self.max_iterations, "maxcor": 20},
        )
        x = (stretch * found.x).clip(lower, upper)
        cost = objective.value(x)
        if not cost < np.inf:
            return Result(None, cost, NOT_FINITE, len(history) - 1)
        status = CONVERGED
        if not (found.success or self.stationary(x, objective.gradient(), lower, upper)):
            status = TIME_LIMIT if perf_counter() > deadline else ITERATION_LIMIT if found.status == 1 else STALLED
        return Result(x, cost, status, len(history) - 1, history)
