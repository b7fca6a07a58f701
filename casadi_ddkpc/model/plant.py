"""A predictor standing in for the plant."""

import numpy as np

from ..support.checks import Array
from .predictor import Predictor


class ModelPlant:
    """Steps a predictor one sample at a time, from the log's mean values.

    A loop closed around it shows what weights do. It says nothing of how well the model matches the real plant.

    Args:
        gain: Multiplies each input's distance from its logged mean, to try a plant that differs.
    """

    def __init__(self, model: Predictor, gain: float = 1.0) -> None:
        self.gain = gain
        self.model, self.dt, layout = model, model.dt, model.layout
        self.input_names, self.output_names = tuple(model.input_names), tuple(model.output_names)
        self.rest_input = model.scaling.mean[: layout.inputs]
        if layout.disturbances:
            self.disturbance = model.scaling.mean[layout.inputs : layout.drivers]

    def reset(self) -> Array:
        """Return y[0]."""
        layout = self.model.mapping.window.layout
        self._rows = np.tile(self.model.scaling.mean, (layout.past + layout.horizon + 1, 1))
        return self._rows[0, layout.drivers :].copy()

    def step(self, u: Array) -> Array:
        """Return the y[t+1] that is predicted if u[t] is held."""
        scaling, rows = self.model.mapping.window, self._rows
        layout = scaling.layout
        rows[layout.past :, : layout.inputs] = (
            u if self.gain == 1 else self.rest_input + self.gain * (u - self.rest_input)
        )
        # With the paper's timing, the window whose first target is y[t+1] starts a row later.
        window = rows[1 - layout.output_lead :]
        targets = self.model.dictionary.predict_one(scaling.regressors(window.take(layout.regressor_cells)))
        y = scaling.raw_targets(targets)[: layout.outputs]
        rows[:-1] = rows[1:]
        rows[layout.past, layout.drivers :] = y
        return y
