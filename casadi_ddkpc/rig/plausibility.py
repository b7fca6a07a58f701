"""Keeping readings from a running controller that its predictor shows cannot be right."""

from collections.abc import Callable

import numpy as np

from ..control.controller import Controller
from ..control.readings import JumpGuard
from ..support.checks import Array
from ..support.errors import LinkError
from .description import Rig


class Plausibility:
    """The check of a rig's sensors beyond their valid ranges. `report` takes what has failed, and why."""

    def __init__(self, rig: Rig, controller: Controller, report: Callable[[str, str], None]) -> None:
        self._sensors = rig.sensors
        self._controller = controller
        self._report = report
        self._jump_guard = JumpGuard(controller.model)
        self._has_valid_range = np.array([np.isfinite(each.valid).any() for each in rig.outputs])

    def _is_plausible(self, sensed: Array) -> np.ndarray:
        return self._controller.model.scaling.plausible(sensed, slice(-len(sensed), None))

    def refuse_start(self, sensed: Array) -> None:
        """Raise a `LinkError` if a first reading is absurd."""
        for channel, value, is_plausible in zip(self._sensors, sensed, self._is_plausible(sensed), strict=True):
            if not (is_plausible or np.isnan(value)):
                raise LinkError(f"Cannot start, because '{channel.name}' reads {value:g}. Check the sensor.")

    def kept(self, sensed: Array) -> Array:
        """Return the readings, with NaN for those that cannot be right."""
        kept = np.where(self._is_plausible(sensed), sensed, np.nan)
        y, valid = kept[-len(self._has_valid_range) :], self._controller.y_valid
        if valid is None:
            y[:] = np.where(self._has_valid_range, y, self._jump_guard(y))
        else:
            y[y != y.clip(*valid)] = np.nan
        for channel, value, is_dropped in zip(self._sensors, sensed, np.isnan(kept) > np.isnan(sensed), strict=True):
            if is_dropped:
                self._report(f"reading '{channel.name}'", f"{value:g} cannot be right")
        return kept
