"""Which windows enter the active dictionary."""

import numpy as np

from ..support.checks import Array
from .active import ActiveDictionary
from .settings import Online

# The reasons for an admission.
BADLY_PREDICTED = "badly predicted"
NOVEL = "novel"
REPLACES_OLD = "replaces an old entry"

# The default ν, as a quantile of the first entries' own δ. The paper's policy has no other way to admit, so it is low.
NOVELTY_QUANTILE = {"adaptive": 0.9, "paper": 0.0}
# In usual held-out errors: the RMS error over a window that noise alone seldom reaches.
SURPRISING_ERROR = 2.5
# Likewise for the running mean of the errors. Averaging takes out noise, so a smaller drift shows there.
SURPRISING_BIAS = 1.5
# The weight of the newest window in that mean, which so spans about five windows.
BIAS_GAIN = 0.2
# In standard deviations of the output. Smaller errors are not worth an entry, however clean the log was.
LEAST_USUAL_ERROR = 1e-3


class Admission:
    """The paper's test of approximate linear dependence (ALD), and for the adaptive policy a test of the error.

    Args:
        usual_error: The predictor's held-out error over the horizon, in scaled units.
        first: The entries that a run starts with.

    Attributes:
        nu: ν, the ALD threshold.
        bias: The running mean of the windows' errors, in usual errors.
    """

    def __init__(self, settings: Online, usual_error: Array, first: ActiveDictionary) -> None:
        self._tests_errors = settings.policy == "adaptive"
        self._usual_error = np.maximum(usual_error, LEAST_USUAL_ERROR)
        self.bias = np.zeros(len(usual_error))
        if settings.nu is None:
            self.nu = float(np.quantile(first.isolation(), NOVELTY_QUANTILE[settings.policy]))
        else:
            self.nu = settings.nu

    def reason(self, novelty: float, error: Array, *, entry_expired: bool) -> str | None:
        """Take in a window's δ and its prediction error. Return why it is to be admitted, or None if it is not."""
        if self._tests_errors and self._surprising(error):
            return BADLY_PREDICTED
        if novelty > self.nu:
            return NOVEL
        return REPLACES_OLD if entry_expired else None

    def _surprising(self, error: Array) -> bool:
        relative = error / self._usual_error
        self.bias += BIAS_GAIN * (relative - self.bias)
        return _mean_square(relative) > SURPRISING_ERROR**2 or _mean_square(self.bias) > SURPRISING_BIAS**2


def _mean_square(values: Array) -> float:
    return float(values.dot(values)) / len(values)
