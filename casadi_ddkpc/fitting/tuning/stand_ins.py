"""The plants that a loop is rehearsed on: predictors, made as wrong as the real plant may be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.plant import ModelPlant
from ...model.predictor import Predictor
from ...model.tuning_basis import SteepRegion
from ...support.checks import Array
from ..identification.regions import Region

# Errors in the gain that every loop must bear, as from wear or from another operating point.
HIGH_GAIN = 1.3
LOW_GAIN = 0.72
# A region's gain error is an RMS over large moves. For small moves at its steepest point it is this many times larger.
PEAK_GAIN_ERROR = 3.0
# No gain is taken to be higher than this many times the predicted one. No useful tuning would bear more.
GREATEST_GAIN = 3.5
# In standard deviations. With no larger held-out error an output is accurate, and a gain error is an echo of noise.
ACCURATE_ERROR = 0.1
# In standard deviations: how far to either side of a region's operating point the wrong gain reaches.
WRONG_GAIN_REACH = 0.5


@dataclass(frozen=True)
class StandIn:
    """A predictor in the place of the real plant.

    Attributes:
        gain: Multiplies its inputs' effect.
        region: If given, the loop is tried there, and each output is as much steeper there as its errors allow.
    """

    model: Predictor
    gain: float = 1.0
    region: SteepRegion | None = None

    def output(self, predicted: Array) -> Array:
        """Return the plant's outputs, where the predictor has these."""
        if self.region is None:
            return predicted
        gains = self.region.gains
        reach = WRONG_GAIN_REACH * self.model.scaling.unit[self.model.layout.drivers :] / gains
        return predicted + (gains - 1) * np.clip(predicted - self.region.operating_point, -reach, reach)


class Simulation:
    """A run of a stand-in from the log's mean values.

    Its wrong gain and its load act behind any curves on the inputs, where they have the same size at every level.

    Attributes:
        disturbance: The measured disturbances, which stay at their means, or None.
    """

    def __init__(self, plant: StandIn) -> None:
        model, layout = plant.model, plant.model.layout
        self._plant = plant
        self._scaling = scaling = model.scaling
        self._inputs = np.arange(layout.inputs)
        self._outputs = np.arange(layout.drivers, layout.channels)
        straight_step = model.step_scaling and replace(model.step_scaling, curves=None)
        self._core = ModelPlant(replace(model, scaling=replace(scaling, curves=None), step_scaling=straight_step))
        self._mean, self._unit = scaling.mean[self._inputs], scaling.unit[self._inputs]
        self._range = scaling.straightened(np.array([scaling.low, scaling.high])[:, self._inputs], self._inputs)
        measured = np.arange(layout.inputs, layout.drivers)
        self.disturbance = scaling.restored(scaling.mean[measured], measured) if layout.disturbances else None

    def reset(self) -> tuple[Array, Array]:
        """Return the input that has been held so far, and y[0]."""
        return self._scaling.restored(self._mean, self._inputs), self._output(self._core.reset())

    def step(self, u: Array, load: float) -> Array:
        """Return the next outputs. The load adds to every input, in standard deviations."""
        effect = self._scaling.straightened(u, self._inputs) - self._mean
        acting = self._mean + self._plant.gain * effect + load * self._unit
        # Outside the log the stand-in says nothing of the real plant.
        return self._output(self._core.step(acting.clip(*self._range)))

    def _output(self, straightened: Array) -> Array:
        return self._plant.output(self._scaling.restored(straightened, self._outputs))


def steepest_gains(region: Region) -> Array:
    """Return for each output how many times the predicted gain the real one may be, somewhere in a region."""
    return np.minimum(1 + PEAK_GAIN_ERROR * region.gain_errors, GREATEST_GAIN)


def mismatched(plants: Sequence[Predictor]) -> list[StandIn]:
    """Return plants that differ a little from the first: that with too high a gain, and the others."""
    return [StandIn(plants[0], HIGH_GAIN)] + [StandIn(each) for each in plants[1:]]


def usual_plants(plants: Sequence[Predictor]) -> list[StandIn]:
    """Return those on which every loop must settle."""
    return [*mismatched(plants), StandIn(plants[0], LOW_GAIN)]


def in_worst_region(plant: Predictor, regions: Sequence[Region]) -> list[StandIn]:
    """Return the plant in the region with the largest gain error, or none if the predictor is accurate."""
    inaccurate_outputs = {each.output for each in regions if each.error > ACCURATE_ERROR}
    suspects = [each for each in regions if each.output in inaccurate_outputs]
    worst = max(suspects, key=lambda each: each.gain_error, default=None)
    if worst is None or steepest_gains(worst).max() <= HIGH_GAIN:
        return []
    return [StandIn(plant, region=SteepRegion(worst.operating_point, steepest_gains(worst)))]
