"""Which channels keep their static curve."""

import numpy as np

from ...support.checks import Array
from .cross_validation import gain_beyond_luck
from .least_squares import Quadratic
from .one_step import Parameters
from .ridges import block_errors
from .rollouts import Rollouts

# In log RMSE of one output: what a curve must gain beyond luck.
LEAST_CURVE_GAIN = 0.005
# Relative to the diagonal of JᵀJ: a ridge that leaves nothing of a curve's bends.
STRAIGHTENING_RIDGE = 1e9


def favoured_curves(
    rollouts: Rollouts, parameters: Parameters, ridge: Array, folds: list[tuple[Quadratic, Quadratic]]
) -> list[int]:
    """Return the channels whose curves clearly lower the held-out errors, by dropping the least useful in turn.

    One curve may stand in for another, so each is judged with all else fitted again, in the Gauss-Newton model.

    Args:
        folds: For each block, the models of the errors that train for it and of those that it keeps out.
    """

    def block_scores(penalties: Array) -> Array:
        return np.log(block_errors(folds, parameters.flat, penalties)) / 2

    def straightened(penalties: Array, columns: slice) -> Array:
        stiffer = penalties.copy()
        stiffer[columns] += STRAIGHTENING_RIDGE * np.diag(folds[0][0].normal)[columns].max()
        return stiffer

    kept = dict(rollouts.curve_columns())
    while kept:
        with_all = block_scores(ridge)
        gains = {each: gain_beyond_luck(block_scores(straightened(ridge, kept[each])) - with_all) for each in kept}
        weakest = min(gains, key=gains.__getitem__)
        if gains[weakest] * rollouts.model.layout.outputs > LEAST_CURVE_GAIN:
            break
        ridge = straightened(ridge, kept.pop(weakest))
    return list(kept)
