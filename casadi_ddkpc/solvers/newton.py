"""A safeguarded projected Newton method on the condensed problem."""

from functools import cached_property
from time import perf_counter
from typing import Self

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dposv

from ..buffered import Buffered
from ..checks import Array
from ..threads import CASADI_LOCK
from .base import CONVERGED, ITERATION_LIMIT, LONGEST_STEP, NOT_FINITE, STALLED, TIME_LIMIT, Result, Solver
from .problem import Problem

SUFFICIENT_DECREASE = 1e-4
NEGLIGIBLE_STEP = 1e-9


class Newton(Solver):
    """Each iteration projects the Newton step onto the limits in the Hessian's own metric, then searches along it.

    The projection is a small QP, which finds the active set. Where the Hessian is indefinite it is shifted.
    The method stops after a full step shorter than `tolerance`, whose error is about the square of that.
    """

    name = "newton"
    takes = frozenset({"du_max", "y_min", "y_max"})
    defaults = {"tolerance": 1e-4, "max_iterations": 100, "lambda_k": None}

    def prepare(self) -> None:
        self._sizes = (self.variables.size, len(self.variables.moves), self.objective.limits)

    @cached_property
    def _projection(self) -> Buffered:
        return _projection(*self._sizes)

    def rebuilt(self, problem: Problem) -> Self:
        solver = super().rebuilt(problem)
        if solver._sizes == self._sizes:
            solver._projection = self._projection
        return solver

    def solve(self, data: Array, start: Array) -> Result:
        deadline, objective = perf_counter() + self.time_limit, self.objective
        objective.load(data)
        lower, upper = self.variables.bounds(data)
        x, cost = start, objective.value(start)
        if not cost < np.inf:
            return Result(None, cost, NOT_FINITE, 0)
        history, status = [cost], ITERATION_LIMIT
        while len(history) <= self.max_iterations:
            if perf_counter() > deadline:
                status = TIME_LIMIT
                break
            gradient, hessian = objective.derivatives()
            step = self._direction(gradient, hessian, x, lower - x, upper - x)
            slope, length, noise = 2 * gradient.dot(step), np.abs(step).max(), objective.noise(cost)
            if not length < np.inf:
                status = NOT_FINITE
                break
            # A short step is worth taking even if rounding hides its gain. A long one then runs along a flat valley.
            if -slope <= noise and not NEGLIGIBLE_STEP < length < self.tolerance:
                status = CONVERGED
                break
            share = min(1.0, LONGEST_STEP / length)
            while True:
                trial = x + share * step
                trial_cost = objective.value(trial)
                if trial_cost <= cost + SUFFICIENT_DECREASE * share * slope + noise or share * length < NEGLIGIBLE_STEP:
                    break
                # The minimum of the parabola through what is known, kept within sensible bounds.
                share *= min(0.5, max(0.1, -share * slope / (2 * (trial_cost - cost - share * slope))))
            if not trial_cost <= cost + noise:
                status = CONVERGED if length < self.tolerance else STALLED
                break
            x, cost = trial, trial_cost
            history.append(cost)
            if length < self.tolerance:
                status = CONVERGED
                break
        return Result(x, cost, status, len(history) - 1, history)

    def _direction(self, gradient: Array, hessian: Array, x: Array, lower: Array, upper: Array) -> Array:
        """Return the step that minimises the convexified quadratic model within the limits."""
        _, step, indefinite = dposv(hessian, -gradient)
        if indefinite:
            hessian = self._convexified(hessian, gradient, x, lower, upper)
        elif not (self.problem.features or np.count_nonzero((step < lower) | (step > upper))):
            return step
        return self._projected(gradient, hessian, x, lower, upper)

    def _convexified(self, hessian: Array, gradient: Array, x: Array, lower: Array, upper: Array) -> Array:
        """Stiffen the directions that limits block before shifting, so that convergence on them stays fast."""
        size = np.abs(hessian).max()
        if not size < np.inf:
            return hessian
        blocked = ((lower > -1e-9) & (gradient > 0)) | ((upper < 1e-9) & (gradient < 0))
        moves = self.variables.moves[np.abs(self.variables.moves.dot(x)) > self.variables.move_limit - 1e-9]
        hessian = hessian + 100 * size * (np.diag(blocked) + moves.T.dot(moves))
        return hessian + (max(-1.1 * np.linalg.eigvalsh(hessian)[0], 0) + 1e-10 * size + 1e-300) * np.eye(len(x))

    def _projected(self, gradient: Array, hessian: Array, x: Array, lower: Array, upper: Array) -> Array:
        variables, objective, qp = self.variables, self.objective, self._projection.inputs
        size, moves, limits = len(x), len(variables.moves), objective.limits
        scale = size / hessian.trace()
        qp["h"].reshape(size + limits, -1)[:size, :size] = scale * hessian
        qp["g"][:size], qp["lbx"][:size], qp["ubx"][:size] = scale * gradient, lower, upper
        if moves or limits:
            rows = qp["a"].reshape(size + limits, -1).T
            rows[:moves, :size] = variables.moves
            made = variables.moves.dot(x)
            qp["lba"][:moves], qp["uba"][:moves] = -variables.move_limit - made, variables.move_limit - made
            if limits:
                # Limits that are exceeded are in the Hessian. The others get a slack, so the step sees them coming.
                root, met = np.sqrt(scale), objective.residual[:limits] == 0
                rows[moves:, :size] = root * objective.jacobian[:limits]
                qp["lba"][moves:] = np.where(met, root * (objective.low - objective.limited_values), -np.inf)
                qp["uba"][moves:] = np.where(met, root * (objective.high - objective.limited_values), np.inf)
        step = self._projection.outputs["x"][:size]
        try:
            self._projection.run()
        except RuntimeError:
            return np.full(size, np.nan)
        return np.minimum(np.maximum(step, lower), upper)


def _projection(size: int, moves: int, limits: int) -> Buffered:
    """Set up the QP in the step and one slack per output limit."""
    total = size + limits
    shapes = {"h": ca.Sparsity.dense(total, total), "a": ca.Sparsity.dense(moves + limits, total)}
    options = {"error_on_fail": True, "daqp": {"primal_tol": 1e-10, "zero_tol": 1e-14}}
    with CASADI_LOCK:
        qp = Buffered(ca.conic("projection", "daqp", shapes, options))
    qp.inputs["h"][:] = np.eye(total).ravel()
    qp.inputs["a"].reshape(total, -1)[size:, moves:] = -np.eye(limits)
    return qp
