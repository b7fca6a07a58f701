"""A trained chain: a one-step model that is applied to its own outputs, within any static curves."""

from dataclasses import dataclass, replace

import numpy as np

from ...data.log import Log
from ...data.windows import Layout
from ...model.predictor import Predictor
from ...model.scaling import Scaling
from ...support.checks import Array
from .cross_validation import ONE_SIGMA_COVERAGE
from .curve_family import CurveFamily
from .estimation import Estimate
from .one_step import OneStepModel

# In standard deviations. A chain is trained and judged only as far ahead as it predicts some output this well.
PREDICTABLE_ERROR = 0.5
# Steps ahead on which even a poor chain is trained and judged.
LEAST_PREDICTABLE_STEPS = 3


@dataclass(frozen=True, eq=False)
class Chain:
    """A trained chain with its held-out errors, shape (scored windows, steps * outputs)."""

    one_step: OneStepModel
    family: CurveFamily
    estimate: Estimate
    errors: Array

    @property
    def lags(self) -> int:
        """The samples of the past that it uses."""
        return self.one_step.layout.past

    @property
    def complexity(self) -> tuple[bool, bool]:
        """Whether it has a kernel, and whether it has curves. Simpler chains sort first."""
        return self.one_step.kernel is not None, bool(self.family.channels)

    @property
    def scaling(self) -> Scaling:
        """That of its step, with its curves."""
        return replace(self.one_step.scaling, curves=self.family.curves(self.estimate.parameters.bends))

    @property
    def predictable(self) -> int:
        """How many steps ahead it predicts usefully."""
        errors = self.errors.reshape(len(self.errors), -1, self.one_step.layout.outputs)
        usual = np.sqrt(np.quantile(errors**2, ONE_SIGMA_COVERAGE, axis=0))
        lost = usual.min(axis=1) > PREDICTABLE_ERROR
        first_lost = int(lost.argmax()) if lost.any() else len(lost)
        return min(len(lost), max(LEAST_PREDICTABLE_STEPS, first_lost))

    def errors_within(self, steps: int) -> Array:
        """Return the held-out errors up to some steps ahead."""
        return self.errors[:, : steps * self.one_step.layout.outputs]

    def predictor(self, log: Log, layout: Layout) -> Predictor:
        """Return it as a predictor with the past and the horizon of `layout`."""
        step_scaling = self.scaling
        scaling = replace(step_scaling, layout=layout, increment_unit=None, excited=None)
        dictionary = self.one_step.dictionary(self.estimate.parameters.theta)
        return Predictor(dictionary, scaling, log.names, log.dt, step_scaling=step_scaling)
