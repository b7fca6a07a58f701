"""Watching whether a running plant still does what its predictor says."""

from collections import deque

import numpy as np

from ..model.predictor import Predictor
from ..support.checks import Array

# The error must be this many times the held-out one, and this many standard deviations, for this many windows' length.
GROWN, LEAST_ERROR, WINDOWS = 3.0, 0.05, 3
LEAST_MEMORY = 30


class Monitor:
    """The running RMS of the error a horizon ahead, without offset correction, which would hide it.

    Attributes:
        ratio: For each output, that RMS over the held-out one.
    """

    def __init__(self, model: Predictor) -> None:
        layout = model.layout
        self._rows: deque[Array] = deque(maxlen=layout.span)
        held_out = model.validation.rmse[-1] if model.validation else 0.0
        self._usual = np.maximum(held_out, LEAST_ERROR / GROWN * model.scaling.unit[layout.drivers :])
        self._memory, self._high = max(LEAST_MEMORY, layout.span), 0
        self.ratio = np.zeros(layout.outputs)

    def interrupt(self) -> None:
        """Note that the next row does not follow the last."""
        self._rows.clear()

    def grown(self, row: Array, in_use: Predictor) -> bool:
        """Take a row of the log, and tell whether the error has now been too high for long."""
        self._rows.append(row)
        if len(self._rows) == self._rows.maxlen and np.isfinite(rows := np.array(self._rows)).all():
            layout, scaling = in_use.layout, in_use.scaling
            predicted = in_use.mapping.predict_one(scaling.regressors(rows.take(layout.regressor_cells)))
            error = (rows.take(layout.target_cells) - scaling.raw_targets(predicted))[-layout.outputs :]
            # One wild stretch must not ring on for long.
            squared = np.minimum(np.nan_to_num(error / self._usual, nan=1e9) ** 2, (3 * GROWN) ** 2)
            self.ratio = np.sqrt(self.ratio**2 + (squared - self.ratio**2) / self._memory)
            self._high = self._high + 1 if self.ratio.max() > GROWN else 0
        return self._high > WINDOWS * self._memory
