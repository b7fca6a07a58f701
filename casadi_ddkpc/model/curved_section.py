"""The `Section` of a chain with static curves, by the chain rule around that of its core."""

import numpy as np

from ..support.checks import Array
from .chain_section import ChainSection
from .forms import Chained


class CurvedSection:
    """Takes the trajectory before it is straightened, and its column is the restored prediction."""

    def __init__(self, form: Chained, directions: Array) -> None:
        assert form.scaling.curves is not None
        self._curves = form.scaling.curves
        self._core = ChainSection(form, directions.copy())
        trajectory = form.trajectory
        self._known = np.setdiff1d(np.arange(trajectory.size), trajectory.predicted)
        self._known_channels = trajectory.channels[self._known]
        self._predicted_channels = trajectory.channels[trajectory.predicted]
        self._directions = directions[self._known]

    def move(self, regressor: Array) -> Array:
        cells = regressor.copy()
        derivatives = self._curves.derivatives(cells[self._known], self._known_channels)
        cells[self._known], self._known_slopes, self._known_bends = derivatives
        self._outputs = self._curves.restored(self._core.move(cells), self._predicted_channels)
        self._linearised = False
        return self._outputs

    def _linearise(self) -> None:
        """Find the derivatives of g⁻¹ at the predictions, and give the core its directions."""
        if self._linearised:
            return
        self._linearised = True
        _, slopes, bends = self._curves.derivatives(self._outputs, self._predicted_channels)
        self._output_slopes = 1 / slopes
        self._output_bends = -bends / slopes**3
        self._core.directions[self._known] = self._known_slopes[:, None] * self._directions

    def adjoint(self, weights: Array) -> Array:
        """Return the gradient of weights · prediction in the correction, which is added before g⁻¹."""
        self._linearise()
        return self._core.adjoint(weights * self._output_slopes)

    def gradient(self, weights: Array) -> Array:
        self._linearise()
        return self._core.gradient(weights * self._output_slopes)

    def jacobian(self) -> Array:
        self._linearise()
        self._core_jacobian = self._core.jacobian()
        return self._core_jacobian * self._output_slopes

    def hessian(self, weights: Array) -> Array:
        on_core = weights * self._output_slopes
        on_known = self._core.cell_gradient(on_core)[self._known]
        hessian = self._core.hessian(on_core)
        hessian += (self._core_jacobian * (weights * self._output_bends)).dot(self._core_jacobian.T)
        hessian += (self._directions.T * (on_known * self._known_bends)).dot(self._directions)
        return hessian
