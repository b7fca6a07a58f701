"""Where in an output's range a predictor is wrong, and by what share of the changes that it predicts there."""

from dataclasses import dataclass

import numpy as np

from ...data.log import Log
from ...model.predictor import Predictor
from ...support.checks import TINY, Array

# Each output's range is cut into this many regions with equally many windows. Fewer would blur a steep stretch.
REGION_COUNT = 6
# A region needs this many windows, or its errors are chance. A short log gets fewer regions.
LEAST_REGION_WINDOWS = 60
# Gain errors are taken this share of the horizon ahead. Sooner a change drowns in noise, and later loads add up.
GAIN_ERROR_LEAD = 0.2
# In standard deviations. An output that changes by this much over that lead, even in its quieter half of the log, never
# rests, as in a loop that oscillates. Step tests stay well below it.
RESTLESS_CHANGE = 0.25
# In standard deviations. On random plants, loops with a larger error in some region cost far more than they should.
POOR_REGION_ERROR = 0.25
# In standard deviations. If such an RMSE is so many times the usual error, some predictions run away.
RUNAWAY_ERROR = 0.3
RUNAWAY_OVER_USUAL = 2.0


@dataclass(frozen=True, eq=False)
class Region:
    """A range of one output, with the held-out errors there.

    Attributes:
        low, high: Its ends, in the output's unit.
        operating_point: All outputs in a logged row from its middle.
        gain_errors: For each output, the error as a share of the predicted change, without noise and loads.
        error: The RMS error of its own output at the worst step of the horizon, in standard deviations.
        never_rests: Whether its output swings throughout the log.
    """

    output: int
    low: float
    high: float
    operating_point: Array
    gain_errors: Array
    error: float
    never_rests: bool

    @property
    def gain_error(self) -> float:
        """That of its own output."""
        return float(self.gain_errors[self.output])

    @property
    def is_poor(self) -> bool:
        """Whether its error is large, whatever the cause."""
        return self.error > POOR_REGION_ERROR

    @property
    def is_unexplained(self) -> bool:
        """Whether it is poor, and the log has no rests that would tell a load from a wrong gain."""
        return self.is_poor and self.never_rests


def some_run_away(rmse: Array, usual: Array) -> np.ndarray:
    """Tell for each step and output whether a few predictions are far off. A plan seeks those out."""
    return (rmse > RUNAWAY_ERROR) & (rmse > RUNAWAY_OVER_USUAL * usual)


def regions(model: Predictor, log: Log) -> list[Region]:
    """Return the regions of all outputs. The predictor must have been validated on this log."""
    validation, layout = model.validated(), model.layout
    assert validation.starts is not None
    assert validation.errors is not None
    regressors, targets = layout.cut(log.values, validation.starts)
    now = regressors[:, layout.past_outputs][:, -layout.outputs :]
    step = int(GAIN_ERROR_LEAD * (layout.horizon - 1))
    later = targets.reshape(validation.errors.shape)[:, step]
    errors = validation.errors[:, step]
    predicted_changes = later - errors - now
    levels = (now + later) / 2
    quieter_half = np.sort(predicted_changes**2, axis=0)[: (len(levels) + 1) // 2]
    quiet_changes = np.sqrt(quieter_half.mean(axis=0))

    found = []
    count = int(np.clip(len(levels) // LEAST_REGION_WINDOWS, 1, REGION_COUNT))
    for output, unit in enumerate(model.scaling.unit[layout.drivers :]):
        for windows in np.array_split(np.argsort(levels[:, output], kind="stable"), count):
            rmse = np.sqrt(np.mean(validation.errors[windows, :, output] ** 2, axis=0))
            region = Region(
                output,
                low=float(levels[windows[0], output]),
                high=float(levels[windows[-1], output]),
                operating_point=_typical_row(levels[windows], model.scaling.unit[layout.drivers :]),
                gain_errors=_gain_errors(errors[windows], predicted_changes[windows]),
                error=float(rmse.max() / unit),
                never_rests=bool(quiet_changes[output] > RESTLESS_CHANGE * unit),
            )
            found.append(region)
    return found


def _typical_row(rows: Array, unit: Array) -> Array:
    """Return the row that is nearest to the medians, which themselves may be a point that the plant cannot reach."""
    distances = np.sum(((rows - np.median(rows, axis=0)) / unit) ** 2, axis=1)
    return rows[distances.argmin()]


def _gain_errors(errors: Array, predicted_changes: Array) -> Array:
    """Return for each column the ρ of error² = ρ² change² + constant, by Wald's method of two groups.

    Noise and loads cause the same errors whether the plant moves or rests. A wrong gain does not.
    """
    by_change = np.argsort(np.abs(predicted_changes), axis=0, kind="stable")

    def growth(values: Array) -> Array:
        resting, moving = np.array_split(np.take_along_axis(values**2, by_change, axis=0), 2)
        return moving.mean(axis=0) - resting.mean(axis=0)

    return np.sqrt(growth(errors).clip(min=0) / (growth(predicted_changes) + TINY))
