"""The Newton step, projected onto the limits in the Hessian's own metric."""

from functools import cached_property

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..problem.objective import Objective
from ..problem.variables import Variables
from ..support.buffered import Buffered
from ..support.checks import TINY, Array
from ..support.threads import CASADI_LOCK

# In standard deviations of the logged inputs. A longer step says nothing but that the Hessian is nearly singular.
LONGEST_STEP = 10.0
# In the same unit: an input this close to a limit is at it.
AT_LIMIT = 1e-9
# In the Hessian's largest entry: the curvature that a blocked direction gains, so that it causes no shift.
STIFFENING = 100
# An indefinite Hessian is shifted by this many times what makes it singular.
SHIFT_MARGIN = 1.1
# As a share of the largest entry: the least shift, which covers the Hessian's rounding.
LEAST_SHIFT = 1e-10
# How far the projected step may exceed a limit, in that limit's scaled unit.
PROJECTION_TOLERANCE = 1e-10


class NewtonStep:
    """The projection is a small QP, which finds the active set. Nothing here depends on the dictionary."""

    def __init__(self, variables: Variables, output_limits: int) -> None:
        self.variables, self._output_limits = variables, output_limits
        self._has_rows = bool(len(variables.moves) or output_limits)
        self._reusable: tuple[Array, Array] | None = None

    @cached_property
    def _projection(self) -> Buffered:
        return _projection(self.variables.size, len(self.variables.moves), self._output_limits)

    def __call__(self, objective: Objective, x: Array, lower: Array, upper: Array, *, exact: bool = True) -> Array:
        """Return the step that minimises the convexified quadratic model within the limits.

        The objective must be at x, and `lower` and `upper` are the bounds on x. `gradient` is then that at x.
        Unless the Hessian is `exact`, it is Gauss-Newton's.
        """
        self.gradient, hessian = objective.derivatives(exact=exact)
        factor, indefinite = dpotrf(hessian, clean=False)
        self._reusable = None if indefinite or objective.exceeds_limits else (hessian, factor)
        if indefinite:
            hessian = self._convexified(hessian, self.gradient, x, lower - x, upper - x)
            return self._projected(objective, self.gradient, hessian, x, lower - x, upper - x)
        return self._within_limits(objective, hessian, factor, x, lower - x, upper - x)

    def again(self, objective: Objective, x: Array, lower: Array, upper: Array) -> Array | None:
        """Return the step by the last Hessian, or None if that was convexified or an output limit has come into it."""
        if self._reusable is None or objective.exceeds_limits:
            return None
        self.gradient = objective.gradient()
        return self._within_limits(objective, *self._reusable, x, lower - x, upper - x)

    def _within_limits(
        self, objective: Objective, hessian: Array, factor: Array, x: Array, lower: Array, upper: Array
    ) -> Array:
        step: Array = dpotrs(factor, -self.gradient)[0]
        if self._has_rows or np.count_nonzero((step < lower) | (step > upper)):
            return self._projected(objective, self.gradient, hessian, x, lower, upper)
        return step

    def _convexified(self, hessian: Array, gradient: Array, x: Array, lower: Array, upper: Array) -> Array:
        """Stiffen the directions that limits block before shifting, so that convergence on them stays fast."""
        size = np.abs(hessian).max()
        if not size < np.inf:
            return hessian
        blocked = ((lower > -AT_LIMIT) & (gradient > 0)) | ((upper < AT_LIMIT) & (gradient < 0))
        moves = self.variables.moves[np.abs(self.variables.moves.dot(x)) > self.variables.move_limit - AT_LIMIT]
        hessian = hessian + STIFFENING * size * (np.diag(blocked) + moves.T.dot(moves))
        shift = max(-SHIFT_MARGIN * np.linalg.eigvalsh(hessian)[0], 0) + LEAST_SHIFT * size + TINY
        return hessian + shift * np.eye(len(x))

    def _projected(
        self, objective: Objective, gradient: Array, hessian: Array, x: Array, lower: Array, upper: Array
    ) -> Array:
        variables, qp = self.variables, self._projection.inputs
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
    options = {"error_on_fail": True, "daqp": {"primal_tol": PROJECTION_TOLERANCE, "zero_tol": 1e-14}}
    with CASADI_LOCK:
        qp = Buffered(ca.conic("projection", "daqp", shapes, options))
    qp.inputs["h"][:] = np.eye(total).ravel()
    qp.inputs["a"].reshape(total, -1)[size:, moves:] = -np.eye(limits)
    return qp
