"""A predictor that is in the running."""

from dataclasses import dataclass

import numpy as np

from ...model.predictor import Predictor
from ...support.checks import Array, Indexes

COMPARED_STEPS = 6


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
        """About the measurement noise, in the outputs' units: most of the error one step ahead."""
        layout, unit = self.model.layout, self.model.scaling.target_unit
        return 0.8 * np.sqrt(np.mean(self.errors[:, : layout.outputs] ** 2, axis=0)) * unit[: layout.outputs]


def compared_steps(horizon: int) -> Indexes:
    """Return the few steps, from 0, on which the two forms are compared."""
    return np.unique(np.linspace(0, horizon - 1, COMPARED_STEPS).round().astype(np.intp))
