"""The two ways in which a dictionary predicts over the horizon: all steps at once, or one step after another."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import casadi as ca
import numpy as np

from ..support.checks import Array, Indexes
from .dictionary import Dictionary
from .scaling import Scaling
from .trajectory import Trajectory


class Gains(NamedTuple):
    """A linear step in standard deviations, with the newest lag first.

    Attributes:
        on_outputs: Shape (lags, outputs, outputs).
        on_inputs: Shape (lags + 1, outputs, inputs).
    """

    on_outputs: Array
    on_inputs: Array


class Form(ABC):
    """A map from scaled regressors to scaled targets. A `correction` has the size and the units of the targets.

    Attributes:
        scaling: Of the predictor's regressor and target, which span the horizon.
        window: Of the dictionary's windows.
    """

    name: ClassVar[str]

    def __init__(self, dictionary: Dictionary, scaling: Scaling, window: Scaling) -> None:
        self.dictionary, self.scaling, self.window = dictionary, scaling, window

    @abstractmethod
    def predict(self, regressors: Array, correction: Array | float = 0.0) -> Array:
        """Return the targets for regressors in rows."""

    def predict_one(self, regressor: Array) -> Array:
        """Return the target for one regressor."""
        return self.predict(regressor[None])[0]

    @abstractmethod
    def queries(self, regressor: Array, correction: Array | float = 0.0, most: int | None = None) -> Array:
        """Return the ζ at which the dictionary is asked for one prediction, in rows: all, or the first `most`."""

    @abstractmethod
    def symbolic(self, regressor: Any) -> Any:
        """Return `predict` for one CasADi column."""

    @property
    def first_cells(self) -> Indexes:
        """Where the first step's regressor lies in the flattened rows of a whole window."""
        layout, window = self.scaling.layout, self.window.layout
        return window.regressor_cells + (layout.past - window.past) * layout.channels

    def on_cells(self, slopes: Array) -> Array:
        """Turn slopes in ζ, in rows, into those in the standardised cells of a window."""
        window, layout = self.window, self.window.layout
        cells = np.zeros((len(slopes), layout.span * layout.channels))
        cells[:, layout.regressor_cells] = slopes @ window.matrix * window.per_entry(window.unit)
        return cells

    @cached_property
    def typical_slopes(self) -> Array:
        """The first predicted step, linearised and averaged over the dictionary, as `on_cells` gives it."""
        return self.on_cells(self.dictionary.mean_slopes()[: self.window.layout.outputs])

    def by_lag(self, slopes: Array) -> Gains:
        """Sort a step's slopes in the cells into gains."""
        layout = self.window.layout
        rows = slopes.reshape(layout.outputs, layout.span, -1).transpose(1, 0, 2)
        on_outputs = rows[layout.output_lead : layout.output_lead + layout.past, :, layout.drivers :]
        return Gains(on_outputs[::-1], rows[: layout.past + layout.output_lead, :, : layout.inputs][::-1])

    def after_delays(self, slopes: Array) -> Gains:
        """Return `by_lag` with the dead times left out: each input's first gain is the first that acts."""
        gains = self.by_lag(slopes)
        if not self.window.delays:
            return gains
        aligned = self.window.aligned
        lags = np.arange(aligned.past + aligned.output_lead)[:, None, None] + self.window.delays[: aligned.inputs]
        return Gains(gains.on_outputs[: aligned.past], np.take_along_axis(gains.on_inputs, lags, axis=0))

    @property
    def typical_gains(self) -> Gains:
        """`typical_slopes` by lag."""
        return self.by_lag(self.typical_slopes)


class Direct(Form):
    """The paper's form: one query gives the whole horizon, and the correction is added to the result."""

    name = "direct"

    def predict(self, regressors: Array, correction: Array | float = 0.0) -> Array:
        return self.dictionary.predict(regressors) + correction

    def predict_one(self, regressor: Array) -> Array:
        return self.dictionary.predict_one(regressor)

    def queries(self, regressor: Array, correction: Array | float = 0.0, most: int | None = None) -> Array:
        return regressor[None]

    def symbolic(self, regressor: Any) -> Any:
        return self.dictionary.symbolic(regressor)


class Chained(Form):
    """A one-step predictor that is applied to its own outputs. The correction enters at every step, and is fed on."""

    name = "chained"

    @cached_property
    def trajectory(self) -> Trajectory:
        """The rows that the chain reads and writes."""
        return Trajectory(self.window, self.scaling.layout.horizon)

    @cached_property
    def to_trajectory(self) -> Array:
        """The matrix that lays a regressor onto the trajectory. Rows older than the chain's lags are dropped."""
        layout = self.scaling.layout
        cells = layout.regressor_cells - (layout.past - self.window.layout.past) * layout.channels
        return (np.arange(self.trajectory.size)[:, None] == cells).astype(float)

    def run(self, regressors: Array, correction: Array | float = 0.0, steps: int | None = None) -> Array:
        """Return the trajectories, in rows, filled by all steps or by the first `steps`."""
        trajectories = regressors @ self.to_trajectory.T
        trajectories[:, self.trajectory.predicted] = correction
        single = len(trajectories) == 1
        cells = trajectories[0] if single else trajectories
        predict = self.dictionary.predict_one if single else self.dictionary.predict
        with np.errstate(all="ignore"):  # An unstable model may overflow.
            for reads, writes in self.trajectory.steps[:steps]:
                cells[..., writes] += predict(cells[..., reads].dot(self.trajectory.to_query.T))
        return trajectories

    def predict(self, regressors: Array, correction: Array | float = 0.0) -> Array:
        return self.run(regressors, correction)[:, self.trajectory.predicted]

    def queries(self, regressor: Array, correction: Array | float = 0.0, most: int | None = None) -> Array:
        # The last query reads only what the steps before it have written.
        steps = None if most is None else most - 1
        cells = self.run(regressor[None], correction, steps)[0]
        return cells[self.trajectory.windows[:most]] @ self.trajectory.to_query.T

    def symbolic(self, regressor: Any) -> Any:
        window = ca.MX.sym("window", self.trajectory.width)
        query = ca.mtimes(ca.sparsify(ca.DM(self.trajectory.to_query)), window)
        step = ca.Function("step", [window], [self.dictionary.symbolic(query)])
        trajectory = ca.densify(ca.mtimes(ca.sparsify(ca.DM(self.to_trajectory)), regressor))
        for reads, writes in self.trajectory.steps:
            trajectory[writes] = step(trajectory[reads])
        return trajectory[self.trajectory.predicted.tolist()]
