"""First-order solvers for the penalty relaxation.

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
from .newton_step import LONGEST_STEP
from .result import CONVERGED, ITERATION_LIMIT, NOT_FINITE, STALLED, TIME_LIMIT, Result

# The default λ_k changes the weight on tracking, and shrinks g, by at most this share.
RELAXATION_EFFECT = 1e-3


class Relaxed(Solver):
    """What the relaxed solvers share: λ_k and the stopping test.

    They stop when a projected gradient step, scaled by a typical curvature, would move no input by more than
    `tolerance` standard deviations.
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


class Descent(Relaxed):
    """A projected descent method with a backtracking search. Subclasses give the step."""

    # The search accepts a decrease against the worst of this many recent costs.
    recent: int
    # What the step rule carries from one solve to the next.
    learned: dict[str, Array]

    @abstractmethod
    def direction(self, iteration: int, x: Array, gradient: Array, lower: Array, upper: Array) -> Array:
        """Return a step, before projection. The objective is at x."""

    def solve(self, data: Array, start: Array) -> Result:
        deadline, objective = self.deadline, self.objective
        objective.load(data)
        lower, upper = self.variables.bounds(data)
        x, cost = start, objective.value(start)
        if not cost < np.inf:
            return Result(None, cost, NOT_FINITE, 0)
        history, best, best_cost = [cost], x, cost
        self.learned = {name: each for name, each in self.warm_start.learned.items() if name in ("length", "metric")}
        while True:
            gradient = objective.gradient()
            if self.stationary(x, gradient, lower, upper):
                return Result(x, cost, CONVERGED, len(history) - 1, history, learned=self.learned)
            if not np.isfinite(gradient).all():
                return Result(best, best_cost, NOT_FINITE, len(history) - 1, history)
            if len(history) > self.max_iterations or perf_counter() > deadline:
                status = ITERATION_LIMIT if len(history) > self.max_iterations else TIME_LIMIT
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
    recent = 10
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


class FastGradientDescent(Descent):
    """The recursion of Wang, Xu, Guo and Zhang: at iteration k, d₀ = M∇f and d_l = M∇f + (I - MH) d_(l-1) up to l = k.

    It needs only products with H, and runs on the variables that no bound holds. M is the inverse of an earlier
    Hessian, made definite. It is kept from step to step, and renewed only when I - MH contracts badly.
    """

    name = "fastgd"
    recent = 1
    _stale = False
    _gain_for: tuple[bytes, Array | None] = (b"", None)

    def direction(self, iteration: int, x: Array, gradient: Array, lower: Array, upper: Array) -> Array:
        step = -self.unit_step * gradient
        # Variables that are about to reach their bound take the plain gradient step to it.
        margin = min(1e-3, np.abs(step).max())
        free = ~(((x - lower <= margin) & (gradient > 0)) | ((upper - x <= margin) & (gradient < 0)))
        if "metric" not in self.learned or (iteration and self._stale):
            self._renew(free)
        gain, self._stale = self._gain(free), False
        # d_l is the sum of the terms (I - MH)^j M∇f up to j = l.
        term = total = gain.dot(gradient)
        times_hessian = self.objective.hessian_product() if iteration else None
        for _ in range(iteration):
            assert times_hessian is not None
            following = term - gain.dot(times_hessian(term))
            size, next_size = (each.dot(self.learned["metric"].dot(each)) for each in (term, following))
            self._stale = next_size > 0.01 * size
            if not next_size < size:
                break
            term, total = following, total + following
            if np.abs(term).max() < 0.1 * self.tolerance:
                break  # The remaining terms are too small to matter.
        step = np.where(free, -total, step)
        return step * min(1.0, LONGEST_STEP / (np.abs(step).max() + 1e-300))

    def _renew(self, free: np.ndarray) -> None:
        hessian, roots = self.objective.derivatives()[1], np.sqrt(self.unit_step)
        if np.linalg.eigvalsh(hessian)[0] <= 0:
            # Negative curvature behind a bound must not spoil M for the free variables.
            hessian = np.where(np.outer(free, free), hessian, np.diag(1 / self.unit_step))
        values, vectors = np.linalg.eigh(hessian * np.outer(roots, roots))
        vectors /= roots[:, None]
        self.learned["metric"], self._stale = (vectors * np.maximum(np.abs(values), 1e-8)) @ vectors.T, False

    def _gain(self, free: np.ndarray) -> Array:
        """Return M, with zeros for the variables that are held."""
        metric, (key, source) = self.learned["metric"], self._gain_for
        if key != free.tobytes() or source is not metric:
            self._gain_for, self._last_gain = (free.tobytes(), metric), np.zeros_like(metric)
            self._last_gain[np.ix_(free, free)] = np.linalg.inv(metric[free][:, free])
        return self._last_gain


class LBFGSB(Relaxed):
    """SciPy's L-BFGS-B, which the paper uses for the robot."""

    name = "lbfgsb"

    def solve(self, data: Array, start: Array) -> Result:
        deadline, objective = self.deadline, self.objective
        objective.load(data)
        lower, upper = self.variables.bounds(data)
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
