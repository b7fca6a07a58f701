"""ARX regressions among a log's channels, which show which of them help to predict which: Granger causality."""

from dataclasses import dataclass

import numpy as np

from ...data.diagnosis import stretches
from ...data.log import Log
from ...data.sampling import filtered
from ...support.checks import TINY, Array
from .signals import LEAST_ROWS_PER_GAIN, output_channels, residuals

# In variances of the channel. Smaller residuals are rounding, whose ratios mean nothing.
RESIDUAL_VARIANCE_FLOOR = 1e-12
# The most refits of a censored regression, whose set of rows may cycle.
CENSORED_REFITS = 20
# The samples of the step response that a feedthrough is compared with: enough for a lag to outgrow its first step.
FEEDTHROUGH_STEP_SAMPLES = 10


@dataclass(frozen=True)
class Feedthrough:
    """The effect of u[t] on y[t] in an ARX model.

    Attributes:
        t_statistic: Its size in standard errors.
        share_of_largest: Its size over that of the largest coefficient on any lag of the input.
        share_of_step: It over the step response some samples on, with its sign.
    """

    t_statistic: float
    share_of_largest: float
    share_of_step: float


class LagRegressions:
    """Least squares of a channel's newest value on `lags` earlier rows of the standardised log."""

    def __init__(self, log: Log, lags: int) -> None:
        self._lags = lags
        # A restricted model gets twice the lags, so that another signal does not help merely by remembering its past.
        self._restricted_lags = 2 * lags
        self._rows = stretches(log, self._restricted_lags + 1)
        first_output = output_channels(log).start
        self._drivers = slice(first_output)
        self._outputs = slice(first_output, None)

    @property
    def has_enough_rows(self) -> bool:
        """Whether there are several rows for each coefficient."""
        gains = self._restricted_lags * self._rows.shape[2]
        return len(self._rows) >= LEAST_ROWS_PER_GAIN * gains

    def newest(self, channel: int) -> Array:
        """Return the values of a channel that the regressions explain."""
        return self._rows[:, 0, channel]

    def changes(self, channel: int) -> Array:
        """Return by how much each of those differs from the value before it."""
        return self._rows[:, 0, channel] - self._rows[:, 1, channel]

    def variance_given_past_outputs(self, channel: int) -> float:
        """Return the residual variance of a channel on the past of the outputs alone."""
        return _residual_variance(self._design(self._lags, past=self._outputs), self.newest(channel))

    def variance_given_past(self, channel: int) -> float:
        """Return the residual variance of a channel on the past of all channels."""
        return _residual_variance(self._design(self._lags), self.newest(channel))

    def granger_ratio(self, driver: int, *, with_newest_outputs: bool, censored: bool = False) -> float:
        """Return an input's residual variance with the outputs as regressors, over that without them.

        It is near 1 in open loop, and near 0 if the input follows from the outputs. If `censored`, the input may
        saturate.
        """
        variance = _censored_residual_variance if censored else _residual_variance
        restricted = self._design(self._restricted_lags, past=self._drivers)
        full = self._design(self._lags, newest=self._outputs if with_newest_outputs else slice(0))
        return variance(full, self.newest(driver)) / variance(restricted, self.newest(driver))

    def feedthrough(self, driver: int, output: int) -> Feedthrough:
        """Return the effect of an input on an output in the same row."""
        design = self._design(self._lags, newest=slice(driver, driver + 1))
        target = self.newest(output)
        variance_ratio = _residual_variance(design[:, 1:], target) / _residual_variance(design, target)

        gains = np.linalg.lstsq(design, target, rcond=None)[0]
        direct_gain = gains[0]
        gains_by_lag = gains[1:-1].reshape(self._lags, -1)
        numerator = np.append(direct_gain, gains_by_lag[:, driver])
        denominator = np.append(1, -gains_by_lag[:, output])
        step_response = filtered(numerator, denominator, np.ones(FEEDTHROUGH_STEP_SAMPLES))
        return Feedthrough(
            t_statistic=np.sqrt(len(design) * max(variance_ratio - 1, 0)),
            share_of_largest=abs(direct_gain) / (np.abs(numerator).max() + TINY),
            share_of_step=direct_gain / (step_response[-1] + TINY),
        )

    def _design(self, lags: int, *, past: slice = slice(None), newest: slice = slice(0)) -> Array:
        """Return the values of the channels `newest`, then `lags` earlier ones of the channels `past`, then a 1."""
        earlier = self._rows[:, 1 : lags + 1, past].reshape(len(self._rows), -1)
        return np.hstack([self._rows[:, 0, newest], earlier, np.ones((len(earlier), 1))])


def _residual_variance(design: Array, target: Array) -> float:
    return float(np.mean(residuals(design, target) ** 2)) + RESIDUAL_VARIANCE_FLOOR


def _censored_residual_variance(design: Array, target: Array) -> float:
    """Return the residual variance if the target's least and greatest values also stand for any beyond them."""
    # This is 1 at the upper limit, -1 at the lower, and 0 between them.
    side = (target == target.max()).astype(int) - (target == target.min()).astype(int)
    counted = np.ones(len(target), bool)
    for _ in range(CENSORED_REFITS):
        gains = np.linalg.lstsq(design[counted], target[counted], rcond=None)[0]
        errors = target - design @ gains
        previous = counted
        counted = side * errors >= 0  # A prediction beyond the limit that the target is at is no error.
        if (counted == previous).all() or not counted.any():
            break
    return float(np.sum(errors[counted] ** 2) / len(errors)) + RESIDUAL_VARIANCE_FLOOR
