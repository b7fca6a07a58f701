"""A controller as a block in python-control's `interconnect`."""

import copy
from typing import Any

import numpy as np

from ..control.controller import Controller
from ..support.checks import Array, positive
from ..support.errors import SettingError, UsageError, optional_import


def control_block(controller: Controller, name: str = "ddkpc", **signals: Any) -> Any:
    """Return a discrete-time python-control system with inputs y[i], then r[i], then d[i], and outputs u[i].

    The block works on a copy of the controller, which must have been reset. Its one state counts the samples:
    start it at 0. `signals` may rename `inputs` and `outputs`, and give `dt` if the log had none.
    """
    control, layout = optional_import("control", "adapters"), controller.model.layout
    if controller.running_state() is None:
        raise UsageError("Call the controller's reset first: the block starts every simulation from there.")
    labels = {"y": layout.outputs, "r": layout.outputs, "d": layout.disturbances}
    defaults = {
        "inputs": [f"{letter}[{number}]" for letter, count in labels.items() for number in range(count)],
        "outputs": [f"u[{number}]" for number in range(layout.inputs)],
        "dt": controller.model.dt,
    }
    signals = defaults | signals
    positive("dt (the model has no sample time of its own)", signals["dt"])
    block = _Replayable(controller)
    return control.nlsys(block.update, block.output, states=["sample"], name=name, **signals)


class _Replayable:
    """Makes `step` a pure function of the sample count and the inputs.

    python-control evaluates a block several times per sample, some with provisional inputs, and takes only
    the last for real. So each evaluation starts again from the state at the beginning of its sample.
    """

    def __init__(self, controller: Controller) -> None:
        self.controller = copy.deepcopy(controller)
        self.states = {0: copy.deepcopy(controller.running_state())}
        self.answers: dict[tuple[int, bytes], tuple[Array, Any]] = {}

    def _evaluate(self, count: Array, inputs: Array) -> tuple[Array, Any]:
        sample, outputs = round(float(count[0])), self.controller.model.layout.outputs
        if (key := (sample, inputs.tobytes())) not in self.answers:
            if sample not in self.states:
                raise SettingError(f"The block's state counts samples and must start at 0, but is {count[0]:g}.")
            self.controller.resume(copy.deepcopy(self.states[sample]))  # type: ignore[arg-type]
            y, reference, measured = np.split(np.asarray(inputs, float), [outputs, 2 * outputs])
            u = self.controller.step(y, reference, disturbance=measured if len(measured) else None)
            self.answers[key] = u, copy.deepcopy(self.controller.running_state())
        return self.answers[key]

    def output(self, time: float, count: Array, inputs: Array, parameters: Any) -> Array:
        return self._evaluate(count, inputs)[0]

    def update(self, time: float, count: Array, inputs: Array, parameters: Any) -> Array:
        sample = round(float(count[0]))
        following = self._evaluate(count, inputs)[1]
        self.states = {0: self.states[0], sample: self.states[sample], sample + 1: following}
        self.answers.clear()
        return count + 1
