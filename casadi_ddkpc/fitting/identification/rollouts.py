"""Simulating a one-step model along stretches of the log: its multi-step errors, and their Jacobian."""

import copy
from itertools import pairwise

import numpy as np

from ...model.curves import Curves
from ...model.trajectory import Trajectory
from ...support.checks import Array, Indexes
from ...support.threads import on_all_cores
from .curve_family import BENDS_PER_CURVE, CurveFamily
from .least_squares import Quadratic
from .one_step import OneStepModel, Parameters

# In standard deviations. A run that has diverged is held here, so that it counts as bad and not as infinite.
DIVERGED_OUTPUT = 30.0
# Numbers of the Jacobian that are in memory at once, 12 MB.
CHUNK_JACOBIAN_VALUES = 1_500_000
# A chunk has at least this many rollouts, so that Python's time for each step is shared among several.
LEAST_CHUNK_ROLLOUTS = 16


class Rollouts:
    """Stretches of a standardised log, each `length` steps long after the model's lags.

    Args:
        family: The curves around the model. The errors are those of the restored outputs.
        starts: The first row of each.

    Attributes:
        logged: The outputs to be predicted, shape (stretches, length * outputs).
    """

    def __init__(self, model: OneStepModel, family: CurveFamily, starts: Indexes, length: int) -> None:
        values = family.values
        channels = values.shape[1]
        self.model = model
        self.family = family
        self.starts = starts
        self.trajectory = Trajectory(model.scaling, length)
        self.span = self.trajectory.size // channels
        self._cells = starts[:, None] * channels + np.arange(self.trajectory.size)
        self.logged = values.ravel()[self._cells[:, self.trajectory.predicted]]
        self._output_channels = self.trajectory.channels[self.trajectory.predicted]

    def of(self, model: OneStepModel) -> "Rollouts":
        """Return the same stretches for another model with the same scaling."""
        other = copy.copy(self)
        other.model = model
        return other

    def errors(self, parameters: Parameters, rows: slice = slice(None)) -> Array:
        """Return the logged minus the predicted outputs."""
        curves = self.family.curves(parameters.bends)
        trajectories = self._straightened(curves, rows)
        to_query = self.trajectory.to_query.T
        for reads, writes in self.trajectory.steps:
            predicted = self.model.predict(trajectories[:, reads] @ to_query, parameters.theta)
            trajectories[:, writes] = predicted.clip(-DIVERGED_OUTPUT, DIVERGED_OUTPUT)
        return self.logged[rows] - self._restored(curves, trajectories)

    def _straightened(self, curves: Curves | None, rows: slice) -> Array:
        """Return the trajectories of some stretches, as the step sees them."""
        if curves is None:
            return self.family.values.ravel()[self._cells[rows]]
        values, cells = self._logged_rows(rows)
        return curves.straightened(values, np.arange(values.shape[1])).ravel()[cells]

    def _logged_rows(self, rows: slice) -> tuple[Array, Indexes]:
        """Return the rows of the log that some stretches use, and their cells within those. Stretches overlap."""
        channels = self.trajectory.layout.channels
        cells = self._cells[rows]
        used, places = np.unique(cells[:, ::channels] // channels, return_inverse=True)
        within = channels * places.reshape(len(cells), -1, 1) + np.arange(channels)
        return self.family.values[used], within.reshape(cells.shape)

    def _restored(self, curves: Curves | None, trajectories: Array) -> Array:
        predicted = trajectories[:, self.trajectory.predicted]
        if curves is None:
            return predicted
        return curves.restored(predicted, self._output_channels).clip(-DIVERGED_OUTPUT, DIVERGED_OUTPUT)

    def errors_and_jacobian(self, parameters: Parameters, rows: slice = slice(None)) -> tuple[Array, Array]:
        """Return the errors, and the predictions' Jacobian, shape (stretches, predictions, flat parameters)."""
        theta, bends = parameters
        curves = self.family.curves(bends)
        trajectories = self._straightened(curves, rows)
        trajectory = self.trajectory
        layout = trajectory.layout
        outputs = layout.outputs
        outputs_to_query = trajectory.to_query[:, layout.regressor_cells[layout.past_outputs]]
        jacobian = np.zeros((len(trajectories), trajectory.length * outputs, self._size))
        own_features = [np.flatnonzero(each) for each in self.model.free.T]
        own_columns = list(pairwise(np.cumsum([0, *map(len, own_features)])))
        on_bends = self._known_cells_on_bends(bends, rows)
        for step, (reads, writes) in enumerate(trajectory.steps):
            features, slopes = self.model.linearise(trajectories[:, reads] @ trajectory.to_query.T, theta)
            predicted = features @ theta
            first = step * outputs
            of_step = jacobian[:, first : first + outputs]
            # All act through the earlier predictions that are fed back, θ also through the features, and the bends
            # through the logged cells that the step reads.
            fed_back = min(step, layout.past) * outputs
            if fed_back:
                np.matmul(slopes @ outputs_to_query[:, -fed_back:], jacobian[:, first - fed_back : first], out=of_step)
            for output, (low, high) in enumerate(own_columns):
                of_step[:, output, low:high] += features.take(own_features[output], axis=1)
            if curves:
                gains = slopes @ trajectory.to_query
                for (channel, columns), of_cells in zip(self.curve_columns(), on_bends, strict=True):
                    of_read = of_cells[:, step : step + layout.past + 1]
                    of_step[:, :, columns] += gains[..., channel :: layout.channels] @ of_read
            of_step[np.abs(predicted) > DIVERGED_OUTPUT] = 0.0
            trajectories[:, writes] = predicted.clip(-DIVERGED_OUTPUT, DIVERGED_OUTPUT)
        restored = self._restored(curves, trajectories)
        if curves:
            self._restore_jacobian(jacobian, restored, curves, parameters)
        return self.logged[rows] - restored, jacobian

    @property
    def _size(self) -> int:
        """How many parameters are trained."""
        return int(np.count_nonzero(self.model.free)) + self.family.size

    def curve_columns(self) -> list[tuple[int, slice]]:
        """Return each curve's channel, and where its bends lie among the flat parameters."""
        firsts = range(self._size - self.family.size, self._size, BENDS_PER_CURVE)
        places = [slice(first, first + BENDS_PER_CURVE) for first in firsts]
        return list(zip(self.family.channels, places, strict=True))

    def _known_cells_on_bends(self, bends: Array, rows: slice) -> list[Array]:
        """Return for each curve the derivatives of its straightened cells, shape (stretches, rows, its bends)."""
        if not self.family.channels:
            return []
        layout = self.trajectory.layout
        values, cells = self._logged_rows(rows)
        places = cells[:, :: layout.channels] // layout.channels
        found = []
        for number, channel in enumerate(self.family.channels):
            of_cells = self.family.slopes(bends, number, values[:, channel])[places]
            if channel >= layout.drivers:
                of_cells[:, layout.past + 1 :] = 0.0
            found.append(of_cells)
        return found

    def _restore_jacobian(self, jacobian: Array, restored: Array, curves: Curves, parameters: Parameters) -> None:
        """Turn the Jacobian of the straightened predictions z into that of y, in place, by differentiating g(y) = z."""
        layout = self.trajectory.layout
        for number, (channel, columns) in enumerate(self.curve_columns()):
            if channel >= layout.drivers:
                own = slice(channel - layout.drivers, None, layout.outputs)
                jacobian[:, own, columns] -= self.family.slopes(parameters.bends, number, restored[:, own])
        _, slopes, _ = curves.derivatives(restored, self._output_channels)
        jacobian *= ((np.abs(restored) < DIVERGED_OUTPUT) / slopes)[:, :, None]

    def quadratics(self, parameters: Parameters, weights: Array, edges: list[int]) -> list[Quadratic]:
        """Return the Gauss-Newton model of the stretches between each pair of edges.

        `weights` multiply the errors, and have the shape of `logged`.
        """
        chunk = max(LEAST_CHUNK_ROLLOUTS, CHUNK_JACOBIAN_VALUES // (self.logged.shape[1] * self._size))

        def of_chunk(first: int) -> dict[int, Quadratic]:
            rows = slice(first, first + chunk)
            errors, jacobian = self.errors_and_jacobian(parameters, rows)
            errors *= weights[rows]
            jacobian *= weights[rows, :, None]
            by_segment = {}
            for number, (low, high) in enumerate(pairwise(edges)):
                in_segment = slice(max(low - first, 0), max(high - first, 0))
                flat = errors[in_segment].ravel()
                if flat.size:
                    design = jacobian[in_segment].reshape(len(flat), -1)
                    by_segment[number] = Quadratic(design.T @ design, flat @ design, float(flat @ flat))
            return by_segment

        segments = [Quadratic.zero(self._size) for _ in pairwise(edges)]
        for by_segment in on_all_cores(of_chunk, range(0, len(self.logged), chunk)):
            for number, quadratic in by_segment.items():
                segments[number] += quadratic
        return segments
