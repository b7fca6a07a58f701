"""Fitting a dictionary's centres to all windows of a log, and to all but one block at a time."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.linalg

from ..checks import Array, Indexes
from .dictionary import Dictionary
from .selection import evenly_spaced
from .trend import with_one

BLOCKS = 8
MOST_SCORED = 4000
CHUNK = 2000


class Blocks:
    """Contiguous blocks of windows to hold out. Windows that share a row with a block do not train for it.

    Attributes:
        scored: The windows at which held-out errors are taken: all, unless the log is long.
        members: For each block, its range within `scored`.
        excluded: For each block, the range of windows that are kept out of its training.
    """

    def __init__(self, starts: Indexes, span: int) -> None:
        self.scored = evenly_spaced(len(starts), MOST_SCORED)
        edges = np.linspace(0, len(self.scored), BLOCKS + 1).round().astype(int)
        self.members = [slice(low, high) for low, high in pairwise(edges)]
        self.excluded = []
        for block in self.members:
            first, last = starts[self.scored[block][[0, -1]]]
            self.excluded.append(slice(*np.searchsorted(starts, [first - span + 1, last + span])))

    @staticmethod
    def windows_needed(size: int, span: int) -> int:
        """Return how many windows leave enough to fit the trend after a block and its gaps are taken out."""
        return -(-(size + 2 * span) * BLOCKS // (BLOCKS - 1))


class Regression:
    """Ridge regression on the functions that a dictionary can represent, with the trend unpenalised.

    Where the dictionary holds every window this is the kernel estimator itself. Where it holds fewer,
    the dropped windows still average out the noise, unless `training` lists the only windows to learn from.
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
        width = self.rank = dictionary.trend_map.shape[1]
        if dictionary.kernel is not None:
            # The features come from a factor of K alone, with the least jitter that rounding allows.
            dictionary = replace(dictionary, gamma=1e-10 * dictionary.kernel.diagonal(dictionary.centres).max())
            width += len(dictionary)
        self.dictionary, self.blocks = dictionary, blocks
        excluded = blocks.excluded if blocks else []
        edges = sorted({0, len(regressors), *(edge for part in excluded for edge in (part.start, part.stop))})
        # Each holds [ΦᵀΦ, ΦᵀY]: of all windows, and of those that a block excludes.
        self.moments = np.zeros((width, width + targets.shape[1]))
        self.excluded_moments = [np.zeros_like(self.moments) for _ in excluded]
        for low, high in pairwise(edges):
            for start in range(low, high, CHUNK):
                tick()
                chunk = np.arange(start, min(start + CHUNK, high))
                if training is not None:
                    chunk = np.intersect1d(chunk, training)
                features = self._features(regressors[chunk])
                moments = np.hstack([features.T @ features, features.T @ targets[chunk]])
                self.moments += moments
                for part, total in zip(excluded, self.excluded_moments, strict=True):
                    if part.start <= low < part.stop:
                        total += moments
        if blocks:
            self.scored_features = self._features(regressors[blocks.scored])
            self.scored_targets = targets[blocks.scored]

    def _features(self, regressors: Array) -> Array:
        """The trend's features, then functions that are orthonormal in the kernel's norm."""
        trend = with_one(regressors) @ self.dictionary.trend_map
        if self.dictionary.kernel is None:
            return trend
        return np.hstack([trend, self.dictionary.beyond_trend(self.dictionary.columns(regressors).T).T])

    def _solve(self, moments: Array, gamma: float) -> Array:
        width = len(moments)
        normal = np.array(moments[:, :width])
        # A block may hold the only windows that excite some direction of the trend.
        ridge = np.where(np.arange(width) < self.rank, 1e-12 * np.diag(self.moments), gamma)
        normal[np.diag_indices(width)] += ridge
        try:
            factor = scipy.linalg.cho_factor(normal.T, lower=True, check_finite=False, overwrite_a=True)
        except np.linalg.LinAlgError:
            return scipy.linalg.lstsq(moments[:, :width] + np.diag(ridge), moments[:, width:], lapack_driver="gelsy")[0]
        return scipy.linalg.cho_solve(factor, moments[:, width:], check_finite=False)

    def held_out_errors(self, gamma: float) -> Array:
        """Return target minus prediction at the scored windows, each predicted without its block."""
        assert self.blocks is not None
        errors = self.scored_targets.copy()
        for block, excluded in zip(self.blocks.members, self.excluded_moments, strict=True):
            errors[block] -= self.scored_features[block] @ self._solve(self.moments - excluded, gamma)
        return errors

    def equivalent_targets(self, gamma: float) -> Array:
        """Return the targets with which the dictionary's constraint gives the fit to all windows."""
        coefficients = self._solve(self.moments, gamma)
        fitted = self._features(self.dictionary.centres) @ coefficients
        if self.dictionary.kernel is None:
            return fitted
        return fitted + gamma * self.dictionary.whiten(coefficients[self.rank :], transposed=True)
