"""Estimating a one-step model's parameters from its multi-step errors, by Levenberg-Marquardt."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...support.checks import TINY, Array
from .cross_validation import segment_edges
from .curve_selection import favoured_curves
from .least_squares import GREATEST_DAMPING, Quadratic
from .one_step import Parameters
from .ridges import RidgeSearch, ridge_diagonal
from .rollouts import Rollouts

# In standard deviations. Errors below this are rounding, or as good as, and must not get a greater weight.
LEAST_WEIGHTED_ERROR = 1e-8
# The usual error is the RMS of errors that are capped at this quantile, so that a few wild ones do not set it.
USUAL_ERROR_QUANTILE = 0.98
# Huber's threshold. Errors beyond this many times the usual one count by their size, not its square.
HUBER_THRESHOLD = 4.0
# In usual squared errors: what is added to a rollout's own, so that a lucky one does not get a great weight.
LEAST_ROLLOUT_SQUARE = 0.3
# Relative to the diagonal of JᵀJ: the damping after a first failed step. With less, a step counts as undamped.
LEAST_DAMPING = 1e-7
# The factor on the damping after a failed step.
DAMPING_GROWTH = 10
# Its divisor after a good step. It falls faster than it grows, since there are few iterations.
DAMPING_DECAY = 30
# A share of the loss. A step that raises it by less has met only rounding, and is accepted.
LOSS_ROUNDING = 1e-9
# A share of the loss. An undamped step that gains less ends the iterations.
CONVERGED_GAIN = 1e-2


class Schedule(NamedTuple):
    """The most iterations, and those, counted from 0, that begin by choosing the ridges' strengths."""

    iterations: int
    ridge_iterations: tuple[int, ...]


# One-step errors are linear in θ, so only their weights need iterating. The ridges wait for the first fit's weights.
ONE_STEP_SCHEDULE = Schedule(iterations=3, ridge_iterations=(1,))
# Multi-step errors start from a trained step, so the ridges are chosen at once, and again half way.
MULTI_STEP_SCHEDULE = Schedule(iterations=6, ridge_iterations=(0, 3))
# Curves that start as straight lines have further to go.
FROM_STRAIGHT_SCHEDULE = Schedule(iterations=10, ridge_iterations=(3, 6))
# Curves that are dropped have done little, so the rest needs little mending.
MENDING_SCHEDULE = Schedule(iterations=2, ridge_iterations=())


@dataclass(frozen=True)
class Estimate:
    """A chain's parameters.

    Attributes:
        strengths: Of the ridge penalties, per weighted error.
        held_out: For each block, the parameters that the other blocks give.
        favoured: The channels whose curves the held-out blocks clearly favour.
    """

    parameters: Parameters
    strengths: Array
    held_out: Sequence[Parameters] = ()
    favoured: Sequence[int] = ()


class _Step(NamedTuple):
    """Where a Levenberg-Marquardt iteration ends, and whether another is of any use."""

    parameters: Parameters
    errors: Array
    damping: float
    finished: bool


def estimate(rollouts: Rollouts, excluded: list[slice], start: Estimate, schedule: Schedule) -> Estimate:
    """Improve the parameters and the ridges on some rollouts, with each step ahead weighted by its usual error.

    Args:
        excluded: For each held-out block, the rollouts that share a row with it.
    """
    strengths = start.strengths
    step = _Step(start.parameters, rollouts.errors(start.parameters), damping=0.0, finished=False)
    for iteration in range(schedule.iterations):
        parameters = step.parameters
        weights = _robust_weights(step.errors)
        if parameters.bends.size:
            weights = _discounting_poor_starts(weights, step.errors, rollouts.model.layout.outputs)
        whole, left_out = _gauss_newton_models(rollouts, excluded, parameters, weights)
        if iteration in schedule.ridge_iterations:
            one_step_errors = step.errors[:, : rollouts.model.layout.outputs]
            noise = float(np.mean(one_step_errors**2)) + LEAST_WEIGHTED_ERROR**2
            strengths = RidgeSearch(rollouts, parameters, whole, left_out, start=strengths, noise=noise).best()
        ridge = ridge_diagonal(rollouts, strengths)
        step = _damped_step(rollouts, step, whole, weights=weights, ridge=ridge)
        ridges_are_chosen = iteration >= min(schedule.ridge_iterations, default=0)
        if step.finished and ridges_are_chosen:
            break

    # Each block's parameters are the last ones, moved by the change that leaving the block out makes to the last step.
    model = rollouts.model
    flat = model.flat(parameters)
    with_all_blocks = whole.best_step(flat, ridge)
    folds = [(whole - each, each) for each in left_out]
    changes = [training.best_step(flat, ridge) - with_all_blocks for training, _ in folds]
    favoured = favoured_curves(rollouts, flat, ridge, folds)
    return Estimate(step.parameters, strengths, [model.moved(step.parameters, each) for each in changes], favoured)


def _damped_step(rollouts: Rollouts, last: _Step, whole: Quadratic, *, weights: Array, ridge: Array) -> _Step:
    """Raise the damping until a step lowers the loss. Stay in place if none does."""
    model = rollouts.model
    flat = model.flat(last.parameters)
    loss = whole.total + ridge @ flat**2 + TINY
    damping = last.damping
    while damping < GREATEST_DAMPING:
        trial = model.moved(last.parameters, whole.best_step(flat, ridge, damping))
        errors = rollouts.errors(trial)
        trial_loss = np.sum((weights * errors) ** 2) + ridge @ model.flat(trial) ** 2
        gain = float(1 - trial_loss / loss)
        if gain > -LOSS_ROUNDING:
            damping /= DAMPING_DECAY
            return _Step(trial, errors, damping, finished=gain < CONVERGED_GAIN and damping < LEAST_DAMPING)
        damping = max(DAMPING_GROWTH * damping, LEAST_DAMPING)
    return _Step(last.parameters, last.errors, damping, finished=True)


def _robust_weights(errors: Array) -> Array:
    """Return the weights of iteratively reweighted least squares for Huber's loss, scaled for each step and output."""
    squares = errors**2
    capped = np.minimum(squares, np.quantile(squares, USUAL_ERROR_QUANTILE, axis=0))
    usual = np.sqrt(np.mean(capped, axis=0)) + LEAST_WEIGHTED_ERROR
    return 1 / np.sqrt(usual * np.maximum(usual, np.abs(errors) / HUBER_THRESHOLD))


def _discounting_poor_starts(weights: Array, errors: Array, outputs: int) -> Array:
    """Weigh each rollout of each output by its own errors, as for Student's t.

    Where a sensor's curve is flat, readings do not show the state, and a rollout that starts there is wrong throughout.
    At full weight such rollouts would bend the curve.
    """
    by_output = (len(errors), -1, outputs)
    squares = np.mean((weights * errors).reshape(by_output) ** 2, axis=1, keepdims=True)
    return (weights.reshape(by_output) / np.sqrt(LEAST_ROLLOUT_SQUARE + squares)).reshape(errors.shape)


def _gauss_newton_models(
    rollouts: Rollouts, excluded: list[slice], parameters: Parameters, weights: Array
) -> tuple[Quadratic, list[Quadratic]]:
    """Return the quadratic model of all errors, and of those that each block excludes."""
    edges = segment_edges(len(rollouts.logged), excluded)
    segments = rollouts.quadratics(parameters, weights, edges)
    zero = Quadratic.zero(len(segments[0].normal))
    left_out = [sum(segments[edges.index(each.start) : edges.index(each.stop)], zero) for each in excluded]
    return sum(segments, zero), left_out
