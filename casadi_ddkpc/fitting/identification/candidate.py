"""A predictor that is in the running."""

from dataclasses import dataclass, replace

import numpy as np

from ...data.log import Log
from ...model.predictor import Predictor
from ...model.validation import Validation
from ...support.checks import Array, Indexes
from .cross_validation import ONE_SIGMA_COVERAGE

# The share of the error one step ahead that is taken for measurement noise. The rest comes from noise in the past.
NOISE_SHARE_OF_ERROR = 0.8


@dataclass(frozen=True, eq=False)
class Candidate:
    """A predictor with its held-out errors.

    Attributes:
        errors: In standard deviations, shape (scored windows, horizon * outputs). Empty for a very short log.
        score: The mean log of its causal errors, on a scale that all candidates of one fit share.
    """

    model: Predictor
    errors: Array
    score: float = np.nan

    @property
    def noise(self) -> Array:
        """About the standard deviation of the measurement noise, in the outputs' units."""
        first_step = slice(self.model.layout.outputs)
        usual = np.quantile(np.abs(self.errors[:, first_step]), ONE_SIGMA_COVERAGE, axis=0)
        return NOISE_SHARE_OF_ERROR * usual * self.model.scaling.target_unit[first_step]

    def validated(self, log: Log, starts: Indexes, linear_errors: Array) -> "Candidate":
        """Return it with the report of its held-out errors in its predictor.

        Args:
            starts: The first rows of the scored windows.
            linear_errors: Those of least squares on the same windows.
        """
        layout, unit = self.model.layout, self.model.scaling.target_unit
        regressors, targets = layout.cut(log.values, starts)
        shape = (len(targets), layout.horizon, layout.outputs)
        newest = regressors[:, None, layout.past_outputs][..., -layout.outputs :]
        validation = Validation.of(
            starts,
            errors=(self.errors * unit).reshape(shape),
            linear_errors=(linear_errors * unit).reshape(shape),
            hold_errors=targets.reshape(shape) - newest,
        )
        return replace(self, model=replace(self.model, validation=validation))
