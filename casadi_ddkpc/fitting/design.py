"""From a predictor to a controller, with no tuning: `design`."""

import inspect
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..control.controller import Controller
from ..data.levels import Levels, checked_levels
from ..model.predictor import DEFAULT_LIMIT_WEIGHT, Predictor
from ..problem.settings import growing_moves, tracked_indexes, tracking_weight
from ..support.checks import Array, per_channel, positive
from ..support.errors import DDKPCWarning, SettingError, unknown_choice
from .tuning.horizon import limit_horizon
from .tuning.stated import tuning_for

# The work of a step grows with the cube of the plan's values. A plan with more gets this many moves of growing length.
MOST_UNBLOCKED_VALUES = 60
BLOCKED_MOVES = 12
UNSETTLED = (
    "In rehearsal the loop did not settle with these outputs tracked, even against the predictor itself. "
    "Track others, or log more and faster moves."
)


def design(model: Predictor, *, pace: float = 1.0, **settings: Any) -> Controller:
    """Return a controller whose limits and weights suit the log, with offset correction and the hunting guard on.

    The inputs stay within their logged range and `u_safe`, each output's error counts in its standard deviations, and
    the weights on the moves and on output limits are those that `fit` chose in rehearsal. If only some outputs are
    `tracked`, that problem is rehearsed, which takes up to a few seconds. The plan keeps a margin from output limits.
    With `u_levels`, a discrete input's limits are its outermost levels, and the guard is off.

    Args:
        model: What `fit` or `load` returned. A `DDKPCWarning` says so if its verdict is "unusable".
        pace: Above 1 is faster, and below 1 calmer. The weight on the moves is divided by its square, and below
            1 offset correction slows down by its root.
        settings: Arguments of `Controller`, which win. If Q is given, the weight on the moves keeps its ratio to it.

    Raises:
        SettingError: If an argument is unknown or has a bad value.

    Example:
        >>> import casadi_ddkpc as ddkpc
        >>> from casadi_ddkpc import plants, studies
        >>> log = studies.record(plants.Pendulum(), ddkpc.excitation.levels(300, -3, 3))
        >>> controller = ddkpc.design(ddkpc.fit(log, kernel=None), u_max=2.5)
        >>> controller.u_min.round(), controller.u_max, controller.offset_free
        (array([-3.]), array([2.5]), True)
    """
    if not isinstance(model, Predictor):
        raise SettingError(f"model must be what fit or load returns, but is {model!r:.60}.")
    _refuse_unknown(settings)
    pace = positive("pace", pace)
    levels = checked_levels(settings.get("u_levels"), model.input_names)
    chosen = _suited_to_log(model, settings.get("u_safe"), levels) | settings
    tracked = tracked_indexes(settings.get("tracked"), model.output_names)
    if tracked and len(tracked) < model.layout.outputs:
        chosen.setdefault("limit_horizon", limit_horizon(model))
    elif model.tuning_basis:
        chosen.setdefault("offset_adaptive", model.tuning_basis.may_slow_down)
    is_open = "R_delta" not in settings or "offset_speed" not in settings
    tuning, hunts = tuning_for(model, tracked if tracked and is_open else ())
    if hunts:
        warnings.warn(UNSETTLED, DDKPCWarning, stacklevel=2)
    chosen.setdefault("R_delta", tuning.weight / pace**2 * _move_scales(model, chosen["Q"], tracked))
    speed = tuning.speed * min(pace, 1.0) ** 0.5
    if speed != model.offset_speed:
        chosen.setdefault("offset_speed", speed)
    controller = Controller(model, **chosen)
    if controller.y_limit_weight is None and model.limit_weight != DEFAULT_LIMIT_WEIGHT:
        y_unit = model.scaling.unit[model.layout.drivers :]
        controller.y_limit_weight = model.limit_weight * controller.problem.costs.scale / y_unit**2
    if model.verdict == "unusable":
        warnings.warn(model.verdict_text(), DDKPCWarning, stacklevel=2)
    return controller


def _refuse_unknown(settings: dict[str, Any]) -> None:
    _, *known = [*inspect.signature(Controller).parameters, "pace"]
    for name in settings:
        if name not in known:
            raise unknown_choice("argument", name, known)


def _suited_to_log(model: Predictor, u_safe: ArrayLike | None, levels: Levels | None) -> dict[str, Any]:
    scaling, layout = model.scaling, model.layout
    u_min, u_max = scaling.low[: layout.inputs].copy(), scaling.high[: layout.inputs].copy()
    for channel, each in enumerate(levels or ()):
        if each is not None:
            u_min[channel], u_max[channel] = each[[0, -1]]
    if u_safe is not None:
        safe = per_channel("u_safe", u_safe, layout.inputs)
        u_min, u_max = np.minimum(u_min, safe), np.maximum(u_max, safe)
    # A discrete input must be able to switch at any sample.
    is_blocked = model.horizon * layout.inputs > MOST_UNBLOCKED_VALUES and not levels
    return {
        "Q": scaling.unit[layout.drivers :] ** -2,
        "u_min": u_min,
        "u_max": u_max,
        "offset_free": True,
        "hunting_guard": not levels,
        "forecast": "fade",
        "limit_margin": "auto",
        "moves": growing_moves(model.horizon, BLOCKED_MOVES) if is_blocked else None,
    }


def _move_scales(model: Predictor, Q: ArrayLike, tracked: tuple[int, ...] | None) -> Array:
    """Return the R_delta, in the inputs' units, with which a move costs as much as an error of a tracked output."""
    unit, layout = model.scaling.unit, model.layout
    per_deviation = np.diag(tracking_weight("Q", Q, layout.outputs, tracked)) * unit[layout.drivers :] ** 2
    # With Q = 0, as in zone control, the log's own scale stands in.
    tracking = per_deviation.sum() / len(tracked or per_deviation) or 1.0
    return tracking / unit[: layout.inputs] ** 2
