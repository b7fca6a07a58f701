"""The words for what `fit` has chosen. Nothing is decided here."""

import numpy as np

from ..data.windows import Layout
from ..model.predictor import Predictor
from .choice import Contest
from .identification.cross_validation import Blocks
from .identification.sizes import Sizes


def reason_for_form(model: Predictor, sizes: Sizes, contest: Contest | None) -> str:
    """Return `Predictor.reason`."""
    if sizes.lags is None:
        return "The arguments of fit ask for the direct form."
    if contest is None:
        return "The log is too short to validate a chained predictor."
    errors = (
        "With later inputs kept from earlier outputs, the direct form's held-out error was "
        f"{np.exp(contest.score_gap):.2g} times"
    )
    if model.form == "direct":
        return f"{errors} the best chained one's, and it settled in rehearsal."
    return (
        f"Of {contest.chains} chained predictors, this one with {model.lags} lag(s) did best on held-out blocks "
        f"and in rehearsal. {errors} this one's, and its cost in rehearsal {model.direct_cost:.2g} times."
    )


def too_short_for_kernel(layout: Layout) -> str:
    """Return the warning for a predictor that stayed linear because nothing could be held out."""
    rows = Blocks.windows_needed(layout.size, layout.span) + layout.span - 1
    return f"The log is too short to validate a kernel ({rows} rows are needed), so the predictor is linear."
