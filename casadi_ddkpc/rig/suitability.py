"""Whether a model belongs to a rig, and its controller within that rig's limits."""

import copy
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..control.controller import Controller
from ..control.storage import load
from ..data.channels import same_name
from ..fitting.design import design
from ..model.predictor import Predictor
from ..support.errors import DDKPCWarning, SettingError
from ..support.files import PathLike
from .description import Rig

DT_TOLERANCE = 0.02


def matched(rig: Rig, model: Predictor) -> Rig:
    """Return the rig with its channels in the model's order, or raise a `SettingError` if the two do not match."""
    if model.verdict == "unusable":
        raise SettingError(f"This model must not run a plant. {model.verdict_text()}")
    if model.dt is None:
        message = f"The model's log had no time, so nothing shows that its sample time is the rig's, {rig.dt:g} s."
        warnings.warn(message, DDKPCWarning, stacklevel=4)
    elif abs(model.dt / rig.dt - 1) > DT_TOLERANCE:
        raise SettingError(
            f"The model's sample time is {model.dt:g} s, and the rig's {rig.dt:g} s. Set dt in the rig file to the "
            "model's, or fit a log at the rig's rate."
        )
    ordered = copy.copy(rig)
    for role in ("input", "disturbance", "output"):
        names, channels = getattr(model, f"{role}_names"), getattr(rig, f"{role}s")
        found = [
            [each for each in channels if each.name == name]
            or [each for each in channels if same_name(each.name, name)]
            for name in names
        ]
        chosen = [each[0] for each in found if len(each) == 1]
        if not len(set(chosen)) == len(names) == len(channels):
            raise SettingError(
                f"The model's {role}s are {list(names)}, and the rig's {[each.name for each in channels]}. "
                "Use the model of this rig, or name the rig's channels as its log did."
            )
        setattr(ordered, f"{role}s", chosen)
    return ordered


def settings_from(rig: Rig, model: Predictor) -> dict[str, Any]:
    """Return the arguments of `design` that follow from the discrete and intermittent channels of a `matched` rig."""
    settings: dict[str, Any] = {}
    if any(each.levels for each in rig.inputs):
        settings["u_levels"] = [each.levels or None for each in rig.inputs]
        settings["min_hold"] = [each.min_hold for each in rig.inputs]
    outputs = zip(rig.outputs, model.output_names, strict=True)
    settings["intermittent"] = [name for each, name in outputs if each.intermittent or name in model.intermittent]
    return settings


def _refuse_unlike_channels(rig: Rig, controller: Controller) -> None:
    problem, cure = controller.problem, "Give operate the predictor, or build the controller with the same."
    holds = problem.min_hold or [1] * len(rig.inputs)
    for channel, levels, hold in zip(rig.inputs, problem.usable_levels, holds, strict=True):
        if channel.levels and (levels is None or not set(levels) <= set(channel.levels) or hold < channel.min_hold):
            raise SettingError(
                f"In the rig file '{channel.name}' has the levels {list(channel.levels)} and min_hold = "
                f"{channel.min_hold}, which the controller does not keep to. {cure}"
            )
    for channel, name in zip(rig.outputs, controller.model.output_names, strict=True):
        if channel.intermittent and name not in controller.intermittent:
            raise SettingError(f"'{channel.name}' is intermittent in the rig file, but not in the controller. {cure}")


def controller_on(rig: Rig, source: Controller | Predictor | PathLike, **settings: Any) -> tuple[Rig, Controller]:
    """Return the `matched` rig and a controller with limits within the rig's. `settings` go to `design` or `update`."""
    found = source if isinstance(source, Controller | Predictor) else load(source)
    rig = matched(rig, found.model if isinstance(found, Controller) else found)
    if isinstance(found, Controller):
        controller = found
        controller.update(**settings)
    else:
        safe: dict[str, Any] = {} if {"u_min", "u_max"} & set(settings) else {"u_safe": rig.safe}
        controller = design(found, **safe | settings_from(rig, found) | settings)
    _refuse_unlike_channels(rig, controller)
    rig.outputs = [
        replace(each, intermittent=name in controller.intermittent)
        for each, name in zip(rig.outputs, controller.model.output_names, strict=True)
    ]
    low, high = np.maximum(controller.u_min, rig.low), np.minimum(controller.u_max, rig.high)
    if (low > high).any():
        raise SettingError(
            f"The controller's input limits, {controller.u_min.tolist()} to {controller.u_max.tolist()}, lie outside "
            f"the rig's, {rig.low.tolist()} to {rig.high.tolist()}. Check the units of both."
        )
    controller.update(u_min=low, u_max=high, u_safe=None)
    if (rig.safe == controller.problem.variables.nearest_input(rig.safe)).all():
        controller.u_safe = rig.safe
    return rig, controller
