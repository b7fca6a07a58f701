"""From a predictor to a controller, with no tuning: `design`."""

import inspect
import warnings
from typing import Any

import numpy as np

from ..control.controller import Controller
from ..model.predictor import Predictor
from ..problem.settings import growing_moves, weight_matrix
from ..support.checks import per_channel, positive
from ..support.errors import DDKPCWarning, SettingError, unknown_choice

# A longer horizon gets this many moves, which grow in length.
LONG_HORIZON, MOVES = 60, 12


def design(model: Predictor, *, pace: float = 1.0, **settings: Any) -> Controller:
    """Return a controller whose limits and weights suit the log, with offset correction on.

    The inputs stay within their logged range and `u_safe`, each output's error counts in its standard deviations, and
    the weight on the moves is the one that `fit` found to settle in rehearsal.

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
    for name in settings:
        if name not in (known := [*inspect.signature(Controller).parameters, "pace"][1:]):
            raise unknown_choice("argument", name, known)
    scaling, layout, pace = model.scaling, model.layout, positive("pace", pace)
    inputs, y_unit = slice(layout.inputs), scaling.unit[layout.drivers :]
    chosen: dict[str, Any] = {
        "Q": y_unit**-2,
        "u_min": scaling.low[inputs],
        "u_max": scaling.high[inputs],
        "offset_free": True,
    }
    if settings.get("u_safe") is not None:
        safe = per_channel("u_safe", settings["u_safe"], layout.inputs)
        chosen |= {"u_min": np.minimum(chosen["u_min"], safe), "u_max": np.maximum(chosen["u_max"], safe)}
    chosen |= {"moves": growing_moves(model.horizon, MOVES) if model.horizon > LONG_HORIZON else None} | settings
    # With Q = 0, as in zone control, the log's own scale stands in.
    tracking = np.mean(np.diag(weight_matrix("Q", chosen["Q"], layout.outputs)) * y_unit**2) or 1.0
    chosen.setdefault("R_delta", tracking * model.move_weight / (pace * scaling.unit[inputs]) ** 2)
    if pace < 1 and model.offset_speed:
        chosen.setdefault("offset_speed", model.offset_speed * pace**0.5)
    controller = Controller(model, **chosen)
    if model.verdict == "unusable":
        warnings.warn(model.verdict_text(), DDKPCWarning, stacklevel=2)
    return controller
