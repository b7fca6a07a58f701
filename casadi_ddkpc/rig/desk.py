"""What the operator of a running loop has asked for: set points, limits, the pace, and manual or automatic."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..control.controller import Controller
from ..control.orders import Orders
from ..support.checks import Array, as_floats
from ..support.errors import SettingError
from .description import Rig

Order = ArrayLike | Mapping[Any, float]
Reference = Order | Callable[[float], Order | None] | None
# Beyond these the weight on the moves would change more than a hundredfold from the one that was rehearsed.
PACES = (0.1, 10.0)
# In samples, if the horizon is shorter: how long the set point takes to come back after a hand-over.
LEAST_RAMP = 10


class Desk:
    """Each change is checked first. One that is refused raises a `SettingError`, and changes nothing.

    Attributes:
        orders: The set points and the output limits.
        manual: The inputs that the operator has set, or None in automatic mode.
        pace: Relative to the controller at the start.
    """

    def __init__(self, rig: Rig, controller: Controller) -> None:
        self._rig = rig
        self._controller = controller
        self.orders = Orders.first(controller, None)
        self.manual: Array | None = None
        self.pace = 1.0
        self._first_tuning = controller.R_delta, controller.offset_speed
        self._ramp_length = max(controller.horizon, LEAST_RAMP)
        self._ramp_left = 0
        self._distance = np.zeros(len(rig.outputs))

    def order(self, given: Order) -> None:
        """Change the set point, or some set points and limits by name."""
        orders = self.orders.changed(given)
        if orders.reference is not None:
            for output in self._controller.problem.tracked_outputs:
                channel, value = self._rig.outputs[output], orders.reference[output]
                low, high = max(channel.trip[0], channel.valid[0]), min(channel.trip[1], channel.valid[1])
                if not low < value < high:
                    raise SettingError(
                        f"The set point {value:g} for '{channel.name}' must lie within {low:g} to {high:g}."
                    )
        self.orders = orders

    def hold(self, y: Array) -> None:
        """Make the present outputs the set point, unless there is one."""
        if self.orders.reference is None:
            self.orders = replace(self.orders, reference=y)

    def set_pace(self, pace: float) -> None:
        """Change the tuning as the argument of `design` does."""
        if not PACES[0] <= pace <= PACES[1]:
            raise SettingError(f"The pace must lie from {PACES[0]:g} to {PACES[1]:g}, but is {pace:g}.")
        weight, speed = self._first_tuning
        self._controller.update(R_delta=weight / pace**2, offset_speed=speed * min(pace, 1.0) ** 0.5 or None)
        self.pace = pace

    def set_manual(self, values: Sequence[float] | Array) -> None:
        """Switch to manual mode, or change the inputs in it."""
        manual = as_floats("The manual value", values)
        for channel, value in zip(self._rig.inputs, manual, strict=True):
            low, high = channel.limits
            if not low <= value <= high:
                raise SettingError(f"'{channel.name}' must lie from {low:g} to {high:g}, but is {value:g}.")
            if channel.levels and value not in channel.levels:
                raise SettingError(f"'{channel.name}' must be one of {list(channel.levels)}, but is {value:g}.")
        self.manual = manual

    def follow(self, y: Array) -> None:
        """Note the outputs while something else moves the inputs. The controller's set point then starts from there."""
        if self.orders.reference is not None and np.isfinite(y).all():
            self._distance = y - self.orders.reference
            self._ramp_left = self._ramp_length

    def next_orders(self) -> Orders:
        """Return the orders for a step of the controller, and move a hand-over's ramp on."""
        if not self._ramp_left or self.orders.reference is None:
            return self.orders
        share = self._ramp_left / self._ramp_length
        self._ramp_left -= 1
        return replace(self.orders, reference=self.orders.reference + share * self._distance)
