"""Which of a fitted predictor's forms a controller uses."""

import warnings
from collections.abc import Mapping
from typing import Any

from ..model.predictor import Predictor
from ..online.settings import Online
from ..support.errors import DDKPCWarning

# A ratio of two costs in rehearsal that noise and tuning do not explain.
CLEARLY_WORSE = 1.5


def _reasons(g_weight: float, options: Mapping[str, Any], online: Online | None) -> str:
    """Name the settings in use that are defined for the direct form alone."""
    needs = {
        "g_weight": g_weight > 0,
        "lambda_k": options.get("lambda_k") is not None,
        "policy='paper'": online is not None and online.policy == "paper",
    }
    return " and ".join(name for name, needed in needs.items() if needed)


def form_name(model: Predictor, g_weight: float, options: Mapping[str, Any], online: Online | None) -> str:
    """Return the form that a controller with these settings uses."""
    return "direct" if _reasons(g_weight, options, online) else model.form


def form_for(model: Predictor, g_weight: float, options: Mapping[str, Any], online: Online | None) -> Predictor:
    """Return the model, or its direct twin if a setting needs that."""
    if not (reasons := _reasons(g_weight, options, online)):
        return model
    if model.direct_cost > CLEARLY_WORSE:
        warnings.warn(
            f"With {reasons} the controller uses the direct form. On this log that form did clearly worse in rehearsal "
            f"than the chained one that fit chose. Leave {reasons} out, or check the loop with care.",
            DDKPCWarning,
            stacklevel=4,
        )
    return model.direct
