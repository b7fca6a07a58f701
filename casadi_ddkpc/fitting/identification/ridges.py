"""Choosing the strengths of a chain's ridge penalties by blocked cross-validation."""

import numpy as np

from ...support.checks import Array
from .curve_family import BENDS_PER_CURVE
from .least_squares import Quadratic
from .one_step import CURVE_RIDGE, INPUT_RIDGE, KERNEL_RIDGE, OUTPUT_RIDGE, Parameters
from .rollouts import Rollouts

# The factor between the strengths that are tried. Each costs a solve for every block.
RIDGE_FACTOR = 4.0
# Such steps in one direction, for each ridge and search. It bounds the work.
MOST_RIDGE_STEPS = 8
# The share by which a stronger ridge may raise the held-out squared error. Smaller gains are safer to control with.
RIDGE_ALLOWANCES = {INPUT_RIDGE: 0.01, OUTPUT_RIDGE: 0.0, KERNEL_RIDGE: 0.005, CURVE_RIDGE: 0.002}
# A share of the held-out squared error that is taken off each allowance, so that a tie moves nothing.
RIDGE_TIE_MARGIN = 1e-4
# Relative to the diagonal of JᵀJ. The inputs' gains may shrink a little, and the other terms to nothing.
STRONGEST_RIDGES = {INPUT_RIDGE: 0.03, OUTPUT_RIDGE: 1e3, KERNEL_RIDGE: 1e3, CURVE_RIDGE: 1e3}
# Relative to the diagonal of JᵀJ. A weaker ridge is lost in rounding.
WEAKEST_RIDGE = 1e-13
# The kernel's ridge stays above this share of what γ stands for. Held-out blocks lie within the logged range, so they
# do not show that a weaker one lets the step swing wildly just outside it.
LEAST_KERNEL_RIDGE = 0.1
# A bend's ridge stays above this, so that a stretch of a curve which the log says little about carries on smoothly.
LEAST_CURVE_RIDGE = 0.2
# A floor on a block's weighted squared error, which rounding can make negative, so that it has a logarithm.
LEAST_BLOCK_ERROR = 1e-30


def ridge_diagonal(rollouts: Rollouts, strengths: Array) -> Array:
    """Return the penalty on the square of each of the flat parameters. Strengths count per step of a rollout."""
    of_core, of_curves = np.split(rollouts.trajectory.length * strengths, [CURVE_RIDGE])
    on_theta = (of_core @ rollouts.model.penalties)[np.nonzero(rollouts.model.free.T)[1]]
    return np.append(on_theta, np.repeat(of_curves[rollouts.family.channels], BENDS_PER_CURVE))


def block_errors(folds: list[tuple[Quadratic, Quadratic]], flat: Array, ridge: Array) -> Array:
    """Return each block's held-out squared error under a ridge, from the models that train for it and keep it out."""
    errors = [left_out.at(training.best_step(flat, ridge)) for training, left_out in folds]
    return np.maximum(errors, LEAST_BLOCK_ERROR)


class RidgeSearch:
    """A coordinate search on the held-out error of the Gauss-Newton model at some parameters.

    Args:
        whole: The model of all rollouts' errors.
        left_out: For each block, the model of the errors that it keeps out of training.
        start: The strengths to start from.
        noise: The variance of the one-step errors.
    """

    def __init__(
        self,
        rollouts: Rollouts,
        parameters: Parameters,
        whole: Quadratic,
        left_out: list[Quadratic],
        *,
        start: Array,
        noise: float,
    ) -> None:
        self.rollouts = rollouts
        self.flat = rollouts.model.flat(parameters)
        self.folds = [(whole - each, each) for each in left_out]
        self.kinds = np.minimum(np.arange(len(start)), CURVE_RIDGE).tolist()
        curvature = np.array([self._strength_of_data(whole, each) for each in np.eye(len(start))])
        self.lowest = WEAKEST_RIDGE * curvature
        self.highest = np.array([STRONGEST_RIDGES[kind] for kind in self.kinds]) * curvature
        self.lowest[KERNEL_RIDGE] = LEAST_KERNEL_RIDGE * rollouts.model.gamma / noise
        self.lowest[CURVE_RIDGE:] = LEAST_CURVE_RIDGE
        self.lowest = np.minimum(self.lowest, self.highest)
        self.strengths = start.clip(self.lowest, self.highest)
        self.least_error = self._held_out_error(self.strengths)

    def best(self) -> Array:
        """Lower each strength while the held-out error clearly falls, or else raise it as far as that error allows."""
        for place in reversed(range(len(self.strengths))):
            allowance = RIDGE_ALLOWANCES[self.kinds[place]]
            lowered = self._walk(place, 1 / RIDGE_FACTOR, -allowance - RIDGE_TIE_MARGIN)
            if not lowered:
                self._walk(place, RIDGE_FACTOR, allowance - RIDGE_TIE_MARGIN)
        return self.strengths

    def _walk(self, place: int, factor: float, allowance: float) -> bool:
        """Multiply one strength while the error stays under 1 + `allowance` times the least. Tell whether it moved."""
        moved = False
        for _ in range(MOST_RIDGE_STEPS):
            trial = self.strengths.copy()
            trial[place] *= factor
            if not self.lowest[place] < trial[place] < self.highest[place]:
                break
            error = self._held_out_error(trial)
            if not error < (1 + allowance) * self.least_error:
                break
            self.strengths = trial
            self.least_error = min(self.least_error, error)
            moved = True
        return moved

    def _held_out_error(self, strengths: Array) -> float:
        """Return the geometric mean over the blocks, so that one block with a unique event does not decide."""
        ridge = ridge_diagonal(self.rollouts, strengths)
        return float(np.exp(np.mean(np.log(block_errors(self.folds, self.flat, ridge)))))

    def _strength_of_data(self, whole: Quadratic, unit_strength: Array) -> float:
        """Return the mean strength at which a ridge equals the diagonal of JᵀJ, or 0 if it acts on nothing."""
        ridge = ridge_diagonal(self.rollouts, unit_strength)
        penalised = ridge > 0
        if not penalised.any():
            return 0.0
        return float(np.mean(np.diag(whole.normal)[penalised] / ridge[penalised]))
