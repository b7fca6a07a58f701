"""Opening stored predictors and controllers, of every format version."""

from typing import Any

import numpy as np

from ..model.predictor import DEFAULT_LIMIT_WEIGHT, Predictor
from ..model.state import State, scaling_from
from ..support.archive import read_archive, stored_array
from ..support.files import PathLike
from .controller import Controller


def load(path: PathLike) -> Any:
    """Open a file that `save` wrote, and return the `Predictor` or the `Controller` in it.

    Raises:
        DataError: If the file is missing, damaged, foreign or from a later release.
    """

    def build(content: State) -> Predictor | Controller:
        if content["version"] == 1:
            _upgrade_from_1(content)
        if content["version"] <= 2:
            _upgrade_from_2(content)
        model = Predictor.from_state(content["predictor"])
        if "controller" not in content:
            return model
        controller = Controller.from_state(content["controller"], model)
        _refuse_broadcast(content["controller"]["settings"], controller.state()["settings"])
        return controller

    return read_archive(path, build)


def _refuse_broadcast(stored: Any, taken: Any) -> None:
    """Refuse a setting whose shape has changed. `Controller` takes one number for all channels, but stores each."""
    if isinstance(stored, dict) and isinstance(taken, dict):
        for name in stored.keys() & taken.keys():
            _refuse_broadcast(stored[name], taken[name])
    elif isinstance(stored, list) and isinstance(taken, list | tuple):
        for pair in zip(stored, taken, strict=False):
            _refuse_broadcast(*pair)
    elif isinstance(stored, np.ndarray):
        stored_array(stored, *np.shape(taken))


def _upgrade_from_1(content: State) -> None:
    """Fill in what version 2 added, so that a controller plans as it would have."""
    text = "An earlier release saved this predictor, and did not check it. Fit its log again to get a verdict."
    content["predictor"] |= {
        "step_scaling": None,
        "direct_twin": None,
        "direct_cost": 1.0,
        "offset_speed": 0.0,
        "move_weight": 0.1,
        "concerns": [{"code": "not_checked", "severity": "caution", "text": text}],
        "reason": "",
        "visited": None,
    }
    if controller := content.get("controller"):
        controller["settings"]["search"] = "local"
        if running := controller["running"]:
            unit = scaling_from(content["predictor"]["scaling"]).target_unit
            running["offsets"] = {"remainder": stored_array(running["correction"], len(unit)) / unit}
            running["warm_start"]["clock"] = np.zeros(2)


def _upgrade_from_2(content: State) -> None:
    """Fill in what version 3 added, so that a controller plans as it would have."""
    for predictor in filter(None, [content["predictor"], content["predictor"]["direct_twin"]]):
        predictor |= {"disturbance_medians": None, "disturbance_persistence": None, "unanswered_steps": None}
        predictor["limit_weight"] = DEFAULT_LIMIT_WEIGHT
    if controller := content.get("controller"):
        controller["settings"] |= {"hunting_guard": False, "forecast": "hold"}
