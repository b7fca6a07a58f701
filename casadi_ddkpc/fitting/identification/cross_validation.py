"""Blocked cross-validation: contiguous blocks that a fit has not seen, and how errors on them rank candidates."""

import copy
import math
from itertools import pairwise

import numpy as np

from ...data.diagnosis import effective_moves
from ...model.selection import evenly_spaced
from ...support.checks import Array, Indexes

# Each fit keeps most of the log, and there are enough blocks to tell a steady gain from luck.
BLOCK_COUNT = 8
# Windows at which held-out errors are taken. It bounds the work on a long log.
MOST_SCORED_WINDOWS = 4000
# In standard deviations. Errors below this are rounding, or as good as, and all score alike.
NEGLIGIBLE_RMSE = 1e-6
# In standard errors over the blocks. A smaller mean gain in score may be luck.
SIGNIFICANT_GAIN = 1.5
# In log RMSE. A smaller gain is not worth a more complex predictor, however long the log.
LEAST_CLEAR_GAIN = 0.01
# The quantile that stands for a usual error. For normal errors it is their RMS, and it ignores a few wild ones.
ONE_SIGMA_COVERAGE = 0.68


class Blocks:
    """Contiguous blocks of windows to hold out. Windows that share a row with a block do not train for it.

    Attributes:
        scored: The windows at which held-out errors are taken: all, unless the log is long.
        starts, span: Their first rows, and their length.
        members: For each block, its range within `scored`.
        excluded: For each block, the range of windows that are kept out of its training.
    """

    def __init__(self, starts: Indexes, span: int) -> None:
        self.scored = evenly_spaced(len(starts), MOST_SCORED_WINDOWS)
        edges = np.linspace(0, len(self.scored), BLOCK_COUNT + 1).round().astype(int)
        self.members = [slice(low, high) for low, high in pairwise(edges)]
        self.starts = starts[self.scored]
        self.span = span
        self.excluded = self.overlapping(starts, span)

    def overlapping(self, starts: Indexes, span: int) -> list[slice]:
        """Return for each block the range of some other windows that share a row with it."""
        ranges = []
        for block in self.members:
            first, last = self.starts[block][[0, -1]]
            low, high = np.searchsorted(starts, [first - span + 1, last + self.span])
            ranges.append(slice(low, high))
        return ranges

    def shortened(self, starts: Indexes, span: int, skipped: int) -> "Blocks":
        """Return the same blocks for shorter windows, which begin `skipped` rows later and must be among `starts`."""
        blocks = copy.copy(self)
        blocks.starts = self.starts + skipped
        blocks.span = span
        blocks.scored = np.searchsorted(starts, blocks.starts)
        blocks.excluded = blocks.overlapping(starts, span)
        return blocks

    def score(self, errors: Array) -> float:
        """Return `score` averaged over the blocks, so that one block with a unique event does not decide."""
        return float(np.mean([score(errors[block]) for block in self.members]))

    @staticmethod
    def windows_needed(size: int, span: int) -> int:
        """Return how many windows leave enough to fit the trend after a block and its gaps are taken out."""
        return math.ceil((size + 2 * span) * BLOCK_COUNT / (BLOCK_COUNT - 1))


def segment_edges(windows: int, excluded: list[slice]) -> list[int]:
    """Return the edges that cut the windows into segments, each wholly inside or outside every excluded range."""
    edges = {0, windows}
    for each in excluded:
        edges |= {each.start, each.stop}
    return sorted(edges)


def score(errors: Array) -> float:
    """Return the mean log RMSE over the targets, so that the first steps, which control relies on, count too."""
    return float(np.mean(np.log(np.mean(errors**2, axis=0) + NEGLIGIBLE_RMSE**2)) / 2)


def clearly_better(errors: Array, rival_errors: Array, blocks: Blocks, inputs: Array) -> bool:
    """Tell whether `errors` are smaller overall, and so steadily from block to block that it is not luck.

    The hyperparameters have seen the blocks, which flatters a log with few moves of its `inputs`,
    such as a step test. So the margin grows as the effective number of moves falls.
    """
    moves = effective_moves(inputs).min()
    gains = np.array([score(rival_errors[block]) - score(errors[block]) for block in blocks.members])
    return bool(gain_beyond_luck(gains) > 0 and score(errors) < score(rival_errors) - LEAST_CLEAR_GAIN - 1 / moves)


def gain_beyond_luck(gains: Array) -> float:
    """Return the mean of the blocks' gains, less what their scatter could account for."""
    return float(gains.mean() - SIGNIFICANT_GAIN * gains.std(ddof=1) / np.sqrt(len(gains)))
