"""Nesterov's accelerated projected gradient method, for the penalty relaxation."""

import numpy as np

from ..support.checks import Array
from .relaxed import Relaxed
from .result import CONVERGED, NOT_FINITE, STALLED, Result

# The step length tries to grow by the first factor at each iteration, and is cut by the second until it fits.
GROWTH, CUT = 1.2, 0.5
MOST_CUTS = 60


class Nesterov(Relaxed):
    """A projected gradient step from a point that momentum has carried ahead, with a backtracking step length.

    It evaluates the cost and one gradient per iteration, and no second derivative. The momentum restarts when it
    points uphill, by the two rules of O'Donoghue and Candès (Foundations of Computational Mathematics 15, 2015).
    """

    name = "nesterov"
    method = "projected gradient steps with momentum"

    def solve(self, data: Array, start: Array) -> Result:
        objective, (lower, upper) = self.objective, self.variables.bounds(data, start)
        objective.load(data)
        x = ahead = start
        cost = cost_ahead = objective.value(start)
        if not cost < np.inf:
            return Result(None, cost, NOT_FINITE, 0)
        history, length, streak = [cost], float(self.warm_start.learned.get("length", 1 / len(x))), 0
        while True:
            gradient, iterations = objective.gradient(), len(history) - 1
            if self.stationary(ahead, gradient, lower, upper):
                history[-1] = cost_ahead
                return Result(ahead, cost_ahead, CONVERGED, iterations, history, learned={"length": np.array(length)})
            if status := self.reason_to_give_up(gradient, iterations):
                return Result(x, cost, status, iterations, history)
            length = min(GROWTH * length, 1e6)
            for _ in range(MOST_CUTS):
                trial = np.minimum(np.maximum(ahead - length * self.unit_step * gradient, lower), upper)
                moved, trial_cost = trial - ahead, objective.value(trial)
                # The cost must stay under the parabola that this length stands for.
                parabola = cost_ahead + 2 * gradient.dot(moved) + moved.dot(moved / self.unit_step) / length
                if trial_cost <= parabola + objective.noise(cost_ahead):
                    break
                length *= CUT
            else:
                return Result(x, cost, STALLED, iterations, history)
            momentum = trial - x
            uphill = trial_cost > cost + objective.noise(cost) or moved.dot(momentum / self.unit_step) < 0
            x, cost, streak = trial, trial_cost, 0 if uphill else streak + 1
            history.append(cost)
            ahead, cost_ahead = x, cost
            if streak > 1:
                # Kept within the limits, where the predictor has data.
                ahead = np.minimum(np.maximum(x + (streak - 1) / (streak + 2) * momentum, lower), upper)
                cost_ahead = objective.value(ahead)
