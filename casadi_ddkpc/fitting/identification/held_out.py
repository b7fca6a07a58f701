"""Errors on contiguous blocks that a fit has not seen, and the rules by which they rank candidates."""

import copy
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...data.diagnosis import effective_moves
from ...model.dictionary import Dictionary
from ...model.regression import Features
from ...model.selection import evenly_spaced
from ...support.checks import Array, Indexes

BLOCKS = 8
MOST_SCORED = 4000
CHUNK = 2000
# Scaled errors below this are rounding, or as good as.
NEGLIGIBLE = 1e-6


class Blocks:
    """Contiguous blocks of windows to hold out. Windows that share a row with a block do not train for it.

    Attributes:
        scored: The windows at which held-out errors are taken: all, unless the log is long.
        starts, span: Their first rows, and their length.
        members: For each block, its range within `scored`.
        excluded: For each block, the range of windows that are kept out of its training.
    """

    def __init__(self, starts: Indexes, span: int) -> None:
        self.scored = evenly_spaced(len(starts), MOST_SCORED)
        edges = np.linspace(0, len(self.scored), BLOCKS + 1).round().astype(int)
        self.members = [slice(low, high) for low, high in pairwise(edges)]
        self.starts, self.span = starts[self.scored], span
        self.excluded = self.overlapping(starts, span)

    def overlapping(self, starts: Indexes, span: int) -> list[slice]:
        """Return for each block the range of some other windows that share a row with it."""
        ends = (self.starts[block][[0, -1]] for block in self.members)
        return [slice(*np.searchsorted(starts, [first - span + 1, last + self.span])) for first, last in ends]

    def shortened(self, starts: Indexes, span: int, skipped: int) -> "Blocks":
        """Return the same blocks for shorter windows, which begin `skipped` rows later and must be among `starts`."""
        blocks = copy.copy(self)
        blocks.starts, blocks.span = self.starts + skipped, span
        blocks.scored, blocks.excluded = np.searchsorted(starts, blocks.starts), blocks.overlapping(starts, span)
        return blocks

    def score(self, errors: Array) -> float:
        """Return `score` averaged over the blocks, so that one block with a unique event does not decide."""
        return float(np.mean([score(errors[block]) for block in self.members]))

    @staticmethod
    def windows_needed(size: int, span: int) -> int:
        """Return how many windows leave enough to fit the trend after a block and its gaps are taken out."""
        return -(-(size + 2 * span) * BLOCKS // (BLOCKS - 1))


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
        tick: Callable[[], object] = lambda: None,
        training: Indexes | None = None,
    ) -> None:
        self.features, self.blocks = Features(dictionary), blocks
        excluded = blocks.excluded if blocks else []
        edges = sorted({0, len(regressors), *(edge for part in excluded for edge in (part.start, part.stop))})
        self.moments = np.zeros((self.features.width, self.features.width + targets.shape[1]))
        self.excluded_moments = [np.zeros_like(self.moments) for _ in excluded]
        for low, high in pairwise(edges):
            for start in range(low, high, CHUNK):
                tick()
                chunk = np.arange(start, min(start + CHUNK, high))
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
            coefficients = self.features.solve(self.moments - excluded, gamma, self.moments)
            errors[block] -= self.scored_features[block] @ coefficients
        return errors

    def held_out_coefficients(self, gamma: float) -> list[tuple[Array, Array]]:
        """Return `Dictionary.coefficients` of the fit without each block."""
        solved = (self.features.solve(self.moments - each, gamma, self.moments) for each in self.excluded_moments)
        return [self.features.explicit(each) for each in solved]

    def equivalent_targets(self, gamma: float) -> Array:
        """Return the targets with which the dictionary's constraint gives the fit to all windows."""
        return self.features.equivalent_targets(self.moments, gamma)


def score(errors: Array) -> float:
    """Return the mean log RMSE over the targets, so that the first steps, which control relies on, count too."""
    return float(np.mean(np.log(np.mean(errors**2, axis=0) + NEGLIGIBLE**2)) / 2)


def clearly_better(errors: Array, rival_errors: Array, blocks: Blocks, inputs: Array) -> bool:
    """Tell whether `errors` are smaller overall, and so steadily from block to block that it is not luck.

    The hyperparameters have seen the blocks, which flatters a log with few moves of its `inputs`,
    such as a step test. So the margin grows as the effective number of moves falls.
    """
    moves = effective_moves(inputs).min()
    gains = np.array([score(rival_errors[block]) - score(errors[block]) for block in blocks.members])
    steady = gains.mean() > 1.5 * gains.std(ddof=1) / np.sqrt(len(gains))
    return bool(steady and score(errors) < score(rival_errors) - 0.01 - 1 / moves)


def coarse(values: Array) -> Array:
    """Drop the last bits of standardised values, which differ with the user's units and which a search amplifies."""
    return np.round(values * 2.0**22) / 2.0**22
