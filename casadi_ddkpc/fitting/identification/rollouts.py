"""Running a chain along stretches of the log, and the least-squares problem of its errors there."""

import copy
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.linalg

from ...model.trajectory import Trajectory
from ...support.checks import Array, Indexes
from .stepper import Stepper

# In standard deviations. A run that has diverged is held here, so that it counts as bad and not as infinite.
FARTHEST = 30.0
CHUNK_VALUES = 1_500_000


@dataclass(frozen=True)
class Quadratic:
    """The weighted squared errors near some θ, after a step d from there: total - 2 pull·d + d·normal·d."""

    normal: Array
    pull: Array
    total: float

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.normal + other.normal, self.pull + other.pull, self.total + other.total)

    def __sub__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.normal - other.normal, self.pull - other.pull, self.total - other.total)

    def at(self, step: Array) -> float:
        """Return the errors after a step."""
        return float(self.total + step @ (self.normal @ step - 2 * self.pull))

    def best_step(self, theta: Array, ridge: Array, damping: float = 0.0) -> Array:
        """Return the step from the flat θ that minimises the errors plus ridge·θ², with Marquardt's damping."""
        matrix = self.normal.copy()
        matrix.flat[:: len(matrix) + 1] += ridge + (damping + 1e-13) * np.diag(self.normal) + 1e-12
        factor, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            return self.best_step(theta, ridge, 100 * damping + 1e-11) if damping < 1 else np.zeros_like(theta)
        return scipy.linalg.lapack.dpotrs(factor, self.pull - ridge * theta, lower=True)[0]


class Rollouts:
    """Stretches of a standardised log, each `length` steps long after the chain's lags.

    Args:
        starts: The first row of each.

    Attributes:
        logged: The outputs to be predicted, shape (stretches, length * outputs).
    """

    def __init__(self, stepper: Stepper, values: Array, starts: Indexes, length: int) -> None:
        self.stepper, self.starts, self.trajectory = stepper, starts, Trajectory(stepper.window, length)
        self.span = self.trajectory.size // values.shape[1]
        self._trajectories = values.ravel()[starts[:, None] * values.shape[1] + np.arange(self.trajectory.size)]
        self.logged = self._trajectories[:, self.trajectory.predicted]

    def of(self, stepper: Stepper) -> "Rollouts":
        """Return the same stretches for another stepper with the same window."""
        other = copy.copy(self)
        other.stepper = stepper
        return other

    def errors(self, theta: Array, rows: slice = slice(None)) -> Array:
        """Return the logged minus the predicted outputs."""
        trajectories, to_query = self._trajectories[rows].copy(), self.trajectory.to_query.T
        for reads, writes in self.trajectory.steps:
            trajectories[:, writes] = self.stepper.predict(trajectories[:, reads] @ to_query, theta).clip(
                -FARTHEST, FARTHEST
            )
        return self.logged[rows] - trajectories[:, self.trajectory.predicted]

    def quadratics(self, theta: Array, weights: Array, edges: list[int]) -> list[Quadratic]:
        """Return the Gauss-Newton model of the stretches between each pair of edges.

        `weights` multiply the errors, and have the shape of `logged`.
        """
        parts = [Quadratic(np.zeros((theta.size, theta.size)), np.zeros(theta.size), 0.0) for _ in edges[1:]]
        chunk = max(16, CHUNK_VALUES // (self.logged.shape[1] * theta.size))
        for first in range(0, len(self.logged), chunk):
            rows = slice(first, first + chunk)
            errors, jacobian = self._sensitivities(theta, rows)
            errors *= weights[rows]
            jacobian *= weights[rows, :, None]
            for number, (low, high) in enumerate(pairwise(edges)):
                own = slice(max(low - first, 0), max(high - first, 0))
                if (flat := errors[own].ravel()).size:
                    design = jacobian[own].reshape(len(flat), -1)
                    parts[number] += Quadratic(design.T @ design, flat @ design, float(flat @ flat))
        return parts

    def _sensitivities(self, theta: Array, rows: slice) -> tuple[Array, Array]:
        """Return the errors, and the predictions' Jacobian in the flat θ, shape (stretches, predictions, θ.size)."""
        trajectories, trajectory, layout = self._trajectories[rows].copy(), self.trajectory, self.trajectory.layout
        outputs, fed_back = layout.outputs, layout.past * layout.outputs
        from_outputs = trajectory.to_query[:, layout.regressor_cells[layout.past_outputs]]
        jacobian = np.zeros((len(trajectories), trajectory.length * outputs, theta.size))
        for step, (reads, writes) in enumerate(trajectory.steps):
            features, slopes = self.stepper.linearise(trajectories[:, reads] @ trajectory.to_query.T, theta)
            predicted, now = features @ theta, step * outputs
            own = jacobian[:, now : now + outputs]
            if known := min(now, fed_back):
                np.matmul(slopes @ from_outputs[:, -known:], jacobian[:, now - known : now], out=own)
            for output in range(outputs):
                own[:, output, output::outputs] += features
            own[np.abs(predicted) > FARTHEST] = 0.0
            trajectories[:, writes] = predicted.clip(-FARTHEST, FARTHEST)
        return self.logged[rows] - trajectories[:, trajectory.predicted], jacobian
