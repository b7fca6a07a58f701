"""Which channels keep their static curve."""

import numpy as np

from ...support.checks import Array
from .cross_validation import gain_beyond_luck
from .least_squares import Quadratic
from .ridges import LEAST_BLOCK_ERROR
from .rollouts import Rollouts

# In log RMSE of one output: what a curve must gain beyond luck.
LEAST_CURVE_GAIN = 0.005


def favoured_curves(
    rollouts: Rollouts, flat: Array, ridge: Array, folds: list[tuple[Quadratic, Quadratic]]
) -> list[int]:
    """Return the channels whose curves clearly lower the held-out errors, by dropping the least useful in turn.

    One curve may stand in for another, so each is judged with all else fitted again, in the Gauss-Newton model.

    Args:
        folds: For each block, the models of the errors that train for it and of those that it keeps out.
    """
    kept = dict(rollouts.curve_columns())
    fits = [_FoldFit(training, left_out, flat, ridge) for training, left_out in folds] if kept else []
    while kept:
        with_all = np.array([fit.score() for fit in fits])
        without = {channel: [fit.score(straight=kept[channel]) for fit in fits] for channel in kept}
        gains = {channel: gain_beyond_luck(without[channel] - with_all) for channel in kept}
        weakest = min(gains, key=gains.__getitem__)
        if gains[weakest] * rollouts.model.layout.outputs > LEAST_CURVE_GAIN:
            break
        columns = kept.pop(weakest)
        for fit in fits:
            fit.straighten(columns)
    return list(kept)


class _FoldFit:
    """The parameters that train for one block. Setting some to zero moves the others as in conditioning a Gaussian."""

    def __init__(self, training: Quadratic, left_out: Quadratic, flat: Array, ridge: Array) -> None:
        self._left_out = left_out
        self._flat = flat
        self._step = training.best_step(flat, ridge)
        self._covariance = training.covariance(ridge)

    def score(self, straight: slice | None = None) -> float:
        """Return the block's log RMSE, with one more curve taken out if its columns are given."""
        step = self._step if straight is None else self._step_without(straight)
        return float(np.log(max(self._left_out.at(step), LEAST_BLOCK_ERROR)) / 2)

    def straighten(self, columns: slice) -> None:
        """Take a curve out for good."""
        self._step = self._step_without(columns)
        coupled = self._covariance[columns]
        self._covariance = self._covariance - coupled.T @ np.linalg.solve(coupled[:, columns], coupled)

    def _step_without(self, columns: slice) -> Array:
        coupled = self._covariance[columns]
        bends = self._flat[columns] + self._step[columns]
        return self._step - np.linalg.solve(coupled[:, columns], bends) @ coupled
