"""Simulating a one-step model along stretches of the log: its multi-step errors, and their Jacobian."""

import copy
from itertools import pairwise

import numpy as np

from ...model.trajectory import Trajectory
from ...support.checks import Array, Indexes
from .least_squares import Quadratic
from .one_step import OneStepModel

# In standard deviations. A run that has diverged is held here, so that it counts as bad and not as infinite.
DIVERGED_OUTPUT = 30.0
# Numbers of the Jacobian that are in memory at once, 12 MB.
CHUNK_JACOBIAN_VALUES = 1_500_000
# A chunk has at least this many rollouts, so that Python's time for each step is shared among several.
LEAST_CHUNK_ROLLOUTS = 16


class Rollouts:
    """Stretches of a standardised log, each `length` steps long after the model's lags.

    Args:
        starts: The first row of each.

    Attributes:
        logged: The outputs to be predicted, shape (stretches, length * outputs).
    """

    def __init__(self, model: OneStepModel, values: Array, starts: Indexes, length: int) -> None:
        channels = values.shape[1]
        self.model = model
        self.starts = starts
        self.trajectory = Trajectory(model.scaling, length)
        self.span = self.trajectory.size // channels
        self._trajectories = values.ravel()[starts[:, None] * channels + np.arange(self.trajectory.size)]
        self.logged = self._trajectories[:, self.trajectory.predicted]

    def of(self, model: OneStepModel) -> "Rollouts":
        """Return the same stretches for another model with the same scaling."""
        other = copy.copy(self)
        other.model = model
        return other

    def errors(self, theta: Array, rows: slice = slice(None)) -> Array:
        """Return the logged minus the predicted outputs."""
        trajectories = self._trajectories[rows].copy()
        to_query = self.trajectory.to_query.T
        for reads, writes in self.trajectory.steps:
            predicted = self.model.predict(trajectories[:, reads] @ to_query, theta)
            trajectories[:, writes] = predicted.clip(-DIVERGED_OUTPUT, DIVERGED_OUTPUT)
        return self.logged[rows] - trajectories[:, self.trajectory.predicted]

    def errors_and_jacobian(self, theta: Array, rows: slice = slice(None)) -> tuple[Array, Array]:
        """Return the errors, and the predictions' Jacobian in the flat θ, shape (stretches, predictions, θ.size)."""
        trajectories = self._trajectories[rows].copy()
        trajectory = self.trajectory
        layout = trajectory.layout
        outputs = layout.outputs
        outputs_to_query = trajectory.to_query[:, layout.regressor_cells[layout.past_outputs]]
        jacobian = np.zeros((len(trajectories), trajectory.length * outputs, theta.size))
        for step, (reads, writes) in enumerate(trajectory.steps):
            features, slopes = self.model.linearise(trajectories[:, reads] @ trajectory.to_query.T, theta)
            predicted = features @ theta
            first = step * outputs
            of_step = jacobian[:, first : first + outputs]
            # θ acts through the earlier predictions that are fed back, and directly through the features.
            fed_back = min(step, layout.past) * outputs
            if fed_back:
                np.matmul(slopes @ outputs_to_query[:, -fed_back:], jacobian[:, first - fed_back : first], out=of_step)
            for output in range(outputs):
                of_step[:, output, output::outputs] += features
            of_step[np.abs(predicted) > DIVERGED_OUTPUT] = 0.0
            trajectories[:, writes] = predicted.clip(-DIVERGED_OUTPUT, DIVERGED_OUTPUT)
        return self.logged[rows] - trajectories[:, trajectory.predicted], jacobian

    def quadratics(self, theta: Array, weights: Array, edges: list[int]) -> list[Quadratic]:
        """Return the Gauss-Newton model of the stretches between each pair of edges.

        `weights` multiply the errors, and have the shape of `logged`.
        """
        segments = [Quadratic.zero(theta.size) for _ in pairwise(edges)]
        chunk = max(LEAST_CHUNK_ROLLOUTS, CHUNK_JACOBIAN_VALUES // (self.logged.shape[1] * theta.size))
        for first in range(0, len(self.logged), chunk):
            rows = slice(first, first + chunk)
            errors, jacobian = self.errors_and_jacobian(theta, rows)
            errors *= weights[rows]
            jacobian *= weights[rows, :, None]
            for number, (low, high) in enumerate(pairwise(edges)):
                in_segment = slice(max(low - first, 0), max(high - first, 0))
                flat = errors[in_segment].ravel()
                if flat.size:
                    design = jacobian[in_segment].reshape(len(flat), -1)
                    segments[number] += Quadratic(design.T @ design, flat @ design, float(flat @ flat))
        return segments
