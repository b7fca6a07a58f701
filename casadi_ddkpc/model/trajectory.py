"""The rows that a chained predictor reads and writes."""

import numpy as np

from ..support.checks import Array
from .scaling import Scaling


class Trajectory:
    """Standardised rows of all channels, flattened: from the oldest lag to the last predicted output.

    Step k reads the rows k to k + lags, and writes the outputs of the row after them.

    Args:
        window: The scaling of the one-step predictor.
        length: The number of steps.

    Attributes:
        size, width: The cells of the trajectory, and those that one step reads.
        channels: The channel of each cell.
        to_query: The matrix that turns the cells that a step reads, once straightened, into the dictionary's ζ.
        steps: For each step, the slices that it reads and writes.
        windows: The cells that the steps read, shape (length, width).
        predicted: The cells that they write, shape (length * outputs,).
    """

    def __init__(self, window: Scaling, length: int) -> None:
        layout = self.layout = window.layout
        self.length, self.width = length, (layout.past + 1) * layout.channels
        self.size = self.width + length * layout.channels
        self.channels = np.arange(self.size) % layout.channels
        self.to_query = np.zeros((window.aligned.size, self.width))
        self.to_query[:, layout.regressor_cells] = window.matrix * window.per_entry(window.unit)
        firsts = layout.channels * np.arange(length)
        self.windows = firsts[:, None] + np.arange(self.width)
        self.predicted = (firsts[:, None] + layout.target_cells).ravel()
        self.steps = [
            (
                slice(first, first + self.width),
                slice(first + self.width + layout.drivers, first + self.width + layout.channels),
            )
            for first in firsts.tolist()
        ]

    def banded(self, gains: Array) -> Array:
        """Return the matrix that applies `gains`, shape (rows, width), at every step: shape (length * rows, size)."""
        matrix = np.zeros((self.length, len(gains), self.size))
        for step, (reads, _) in enumerate(self.steps):
            matrix[step, :, reads] = gains
        return matrix.reshape(-1, self.size)
