"""One setting of the panel of `explore`: its line of code, and its loop around the predictor."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..control.controller import Controller
from ..fitting.design import design
from ..model.plant import ModelPlant
from ..model.predictor import Predictor
from ..support.checks import Array
from ..support.errors import DDKPCWarning
from ..support.threads import single_threaded
from .runs import Run
from .simulation import Noise, simulate

# Each set point is held for this many horizons, but within these samples, so that a redraw stays quick.
HORIZONS_PER_SET_POINT = 2
HOLD_BOUNDS = (40, 400)


def designed(model: Predictor, **arguments: Any) -> Controller:
    """Return `design`'s controller. The panel shows the verdict once, in place of a warning at every change."""
    with warnings.catch_warnings(action="ignore", category=DDKPCWarning):
        return design(model, **arguments)


def rounded(values: Any) -> Any:
    """Return a number, or a list for several channels, to the three digits that a line of code shows."""
    numbers = [float(f"{each:.3g}") for each in np.ravel(values)]
    return numbers[0] if len(numbers) == 1 else numbers


@dataclass(frozen=True)
class Setting:
    """What the sliders say.

    Attributes:
        arguments: Those of `design` that differ from its own choice, as plain numbers, lists and text.
        set_points: In rows, which are visited in turn.
        noise: Its standard deviation, as a share of each output's in the log.
        gain: The plant's, over the predictor's.
    """

    arguments: dict[str, Any]
    set_points: Array
    noise: float
    gain: float

    @property
    def code(self) -> str:
        """The line that gives the controller."""
        given = "".join(f", {name}={value!r}" for name, value in self.arguments.items())
        return f"controller = ddkpc.design(model{given})"

    def tried(self, model: Predictor) -> tuple[Controller, Run]:
        """Return the controller, and its loop around the predictor."""
        hold = np.clip(HORIZONS_PER_SET_POINT * model.horizon, *HOLD_BOUNDS)
        reference = np.repeat(self.set_points, hold, axis=0)
        noise = Noise(self.noise * model.scaling.unit[model.layout.drivers :])
        with single_threaded():
            controller = designed(model, **self.arguments)
            return controller, simulate(ModelPlant(model, self.gain), controller, reference, noise=noise)
