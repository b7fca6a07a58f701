"""The direct form's ridge regression, cross-validated from one pass over the windows."""

from itertools import pairwise

import numpy as np

from ...data.log import Log
from ...model.dictionary import Dictionary
from ...model.regression import Features
from ...model.scaling import Scaling
from ...support.checks import Array, Indexes
from .cross_validation import Blocks, segment_edges
from .progress import Progress

# Windows whose features are in memory at once.
CHUNK_WINDOWS = 2000
# Without a kernel γ acts on nothing, but a `Dictionary` needs a positive one.
UNUSED_GAMMA = 1.0


class Regression:
    """A dictionary's centres fitted to all windows, and to all but one block at a time.

    Args:
        training: If given, the only windows to learn from.
    """

    def __init__(
        self,
        dictionary: Dictionary,
        regressors: Array,
        targets: Array,
        blocks: Blocks | None,
        *,
        progress: Progress = lambda: None,
        training: Indexes | None = None,
    ) -> None:
        self.features = Features(dictionary)
        self.blocks = blocks
        excluded = blocks.excluded if blocks else []
        self.moments = np.zeros((self.features.width, self.features.width + targets.shape[1]))
        self.excluded_moments = [np.zeros_like(self.moments) for _ in excluded]
        for low, high in pairwise(segment_edges(len(regressors), excluded)):
            for start in range(low, high, CHUNK_WINDOWS):
                progress()
                chunk = np.arange(start, min(start + CHUNK_WINDOWS, high))
                if training is not None:
                    chunk = np.intersect1d(chunk, training)
                moments = self.features.moments(regressors[chunk], targets[chunk])
                self.moments += moments
                for part, total in zip(excluded, self.excluded_moments, strict=True):
                    if part.start <= low < part.stop:
                        total += moments
        if blocks:
            self.scored_features = self.features(regressors[blocks.scored])
            self.scored_targets = targets[blocks.scored]

    def held_out_errors(self, gamma: float) -> Array:
        """Return target minus prediction at the scored windows, each predicted without its block."""
        assert self.blocks is not None
        errors = self.scored_targets.copy()
        for block, excluded in zip(self.blocks.members, self.excluded_moments, strict=True):
            errors[block] -= self.scored_features[block] @ self._solve_without(excluded, gamma)
        return errors

    def held_out_coefficients(self, gamma: float) -> list[tuple[Array, Array]]:
        """Return `Dictionary.coefficients` of the fit without each block."""
        return [self.features.explicit(self._solve_without(each, gamma)) for each in self.excluded_moments]

    def equivalent_targets(self, gamma: float) -> Array:
        """Return the targets with which the dictionary's constraint gives the fit to all windows."""
        return self.features.equivalent_targets(self.moments, gamma)

    def _solve_without(self, excluded_moments: Array, gamma: float) -> Array:
        return self.features.solve(self.moments - excluded_moments, gamma, self.moments)


def scaled_windows(log: Log, scaling: Scaling, starts: Indexes) -> tuple[Array, Array]:
    """Return the scaled regressors and targets of the windows at `starts`."""
    regressors, targets = scaling.layout.cut(log.values, starts)
    return scaling.regressors(regressors), scaling.targets(targets)
