"""Which of a fitted predictor's forms a controller uses."""

import warnings
from collections.abc import Mapping
from typing import Any

from ..model.predictor import Predictor
from ..support.errors import DDKPCWarning
from .online import Online

CLEARLY_WORSE = 1.5


def form_for(model: Predictor, g_weight: float, options: Mapping[str, Any], online: Online | None) -> Predictor:
    """Return the model, or its direct twin if a setting is defined for that form alone."""
    needs = {
        "g_weight": g_weight > 0,
        "lambda_k": options.get("lambda_k") is not None,
        "policy='paper'": online is not None and online.policy == "paper",
    }
    if not (reasons := " and ".join(name for name, needed in needs.items() if needed)):
        return model
    if model.direct_cost > CLEARLY_WORSE:
        warnings.warn(
            f"With {reasons} the controller uses the direct form. On this log that form did clearly worse in rehearsal "
            f"than the chained one that fit chose. Leave {reasons} out, or check the loop with care.",
            DDKPCWarning,
            stacklevel=3,
        )
    return model.direct
