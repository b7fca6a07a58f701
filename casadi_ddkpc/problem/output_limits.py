"""The soft limits on the outputs, as rows of the problem. ddkpc_loop.c narrows and weighs them in the same way."""

import numpy as np

from ..model.predictor import DEFAULT_LIMIT_WEIGHT, Predictor
from ..support.checks import Array
from .settings import Settings

# In held-out RMS errors. A normal error exceeds this one time in a hundred.
MARGIN_PER_ERROR = 2.3
# In the RMS errors of one step. Feedback corrects later errors before they are whole, so a margin stops here.
WIDEST_MARGIN = 2.5


def automatic_margins(model: Predictor) -> Array:
    """Return the margins that the held-out errors call for, shape (horizon, outputs). They are 0 if there are none."""
    if model.validation is None:
        return np.zeros((model.horizon, model.layout.outputs))
    errors = model.validation.rmse
    return np.minimum(MARGIN_PER_ERROR * errors, WIDEST_MARGIN * errors[0])


class OutputLimits:
    """One row for each step of the horizon at which an output has a limit.

    *Limits* have the shape (2, horizon, outputs), the lower ones first, and are in the outputs' units.

    Args:
        scale: The cost of one standard deviation, which the default weight is a multiple of.

    Attributes:
        constant: The limits of the settings.
        margins: How far the plan keeps from them, shape (horizon, outputs).
        weights: On the squared excess, in that shape and in the outputs' units. They are 0 where there is no row.
        places: Each row's place in the stacked prediction.
        factors: The roots of the rows' weights.
        roots: Picks the rows from the prediction in target units, times those factors.
    """

    def __init__(self, settings: Settings, model: Predictor, scale: float) -> None:
        shape = (model.horizon, model.layout.outputs)
        unit = model.scaling.unit[model.layout.drivers :]
        self.constant = np.array([np.broadcast_to(each, shape) for each in (settings.y_min, settings.y_max)])
        self.margins = automatic_margins(model) if isinstance(settings.limit_margin, str) else settings.limit_margin
        unanswered = 0 if model.unanswered_steps is None else model.unanswered_steps
        since_answer = np.arange(model.horizon)[:, None] - unanswered
        used = settings.has_limit & (since_answer >= 0) & (since_answer < (settings.limit_horizon or model.horizon))
        weight = DEFAULT_LIMIT_WEIGHT * scale / unit**2 if settings.y_limit_weight is None else settings.y_limit_weight
        self.weights = used * weight
        self.places = np.flatnonzero(used)
        self.factors = np.sqrt(self.weights.ravel()[self.places])
        self.roots = np.diag((np.sqrt(self.weights) * unit).ravel())[self.places]

    def narrowed(self, limits: Array) -> Array:
        """Return limits with the margins taken off. Where a band is too narrow for them, its middle is left."""
        low, high = limits
        margins = np.minimum(self.margins, (high - low) / 2)
        return np.array([low + margins, high - margins])

    def weighted(self, limits: Array) -> Array:
        """Return the rows' share of some limits, times their factors, shape (2, rows)."""
        return self.factors * limits.reshape(2, -1)[:, self.places]

    def bounds(self, limits: Array | None = None) -> Array:
        """Return the bounds of the rows for some limits, by default the constant ones."""
        low, high = self.weighted(self.narrowed(self.constant if limits is None else limits))
        # Rounding must not cross the ends of a band that has shrunk to its middle.
        return np.array([np.minimum(low, high), high])
