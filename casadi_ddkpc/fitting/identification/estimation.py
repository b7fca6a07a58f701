"""Estimating a one-step model's parameters from its multi-step errors, by Levenberg-Marquardt."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...support.checks import TINY, Array
from .cross_validation import segment_edges
from .least_squares import GREATEST_DAMPING, Quadratic
from .ridges import RidgeSearch, ridge_diagonal
from .rollouts import Rollouts

# In standard deviations. Errors below this are rounding, or as good as, and must not get a greater weight.
LEAST_WEIGHTED_ERROR = 1e-8
# The usual error is the RMS of errors that are capped at this quantile, so that a few wild ones do not set it.
USUAL_ERROR_QUANTILE = 0.98
# Huber's threshold. Errors beyond this many times the usual one count by their size, not its square.
HUBER_THRESHOLD = 4.0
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
# Multi-step errors start from a trained θ, so the ridges are chosen at once, and again half way.
MULTI_STEP_SCHEDULE = Schedule(iterations=6, ridge_iterations=(0, 3))


@dataclass(frozen=True)
class Estimate:
    """A chain's parameters.

    Attributes:
        theta: θ of the `OneStepModel`.
        strengths: Of its ridge penalties, per weighted error.
        held_out: For each block, the θ that the other blocks give.
    """

    theta: Array
    strengths: Array
    held_out: list[Array]


class _Step(NamedTuple):
    """Where a Levenberg-Marquardt iteration ends, and whether another is of any use."""

    theta: Array
    errors: Array
    damping: float
    finished: bool


def estimate(rollouts: Rollouts, excluded: list[slice], theta: Array, strengths: Array) -> Estimate:
    """Improve θ and the ridges' strengths on some rollouts, with each step ahead weighted by its usual error.

    Args:
        excluded: For each held-out block, the rollouts that share a row with it.
    """
    schedule = MULTI_STEP_SCHEDULE if rollouts.trajectory.length > 1 else ONE_STEP_SCHEDULE
    step = _Step(theta, rollouts.errors(theta), damping=0.0, finished=False)
    for iteration in range(schedule.iterations):
        theta = step.theta
        weights = _robust_weights(step.errors)
        whole, left_out = _gauss_newton_models(rollouts, excluded, theta, weights)
        if iteration in schedule.ridge_iterations:
            one_step_errors = step.errors[:, : rollouts.model.layout.outputs]
            noise = float(np.mean(one_step_errors**2)) + LEAST_WEIGHTED_ERROR**2
            strengths = RidgeSearch(rollouts, theta, whole, left_out, start=strengths, noise=noise).best()
        ridge = ridge_diagonal(rollouts, strengths)
        step = _damped_step(rollouts, step, whole, weights=weights, ridge=ridge)
        ridges_are_chosen = iteration >= schedule.ridge_iterations[0]
        if step.finished and ridges_are_chosen:
            break

    # Each block's θ is the last one, moved by the change that leaving the block out makes to the last step.
    with_all_blocks = whole.best_step(theta.ravel(), ridge)
    changes = [(whole - each).best_step(theta.ravel(), ridge) - with_all_blocks for each in left_out]
    return Estimate(step.theta, strengths, [step.theta + each.reshape(theta.shape) for each in changes])


def _damped_step(rollouts: Rollouts, last: _Step, whole: Quadratic, *, weights: Array, ridge: Array) -> _Step:
    """Raise the damping until a step lowers the loss. Stay in place if none does."""
    flat = last.theta.ravel()
    loss = whole.total + ridge @ flat**2 + TINY
    damping = last.damping
    while damping < GREATEST_DAMPING:
        trial = last.theta + whole.best_step(flat, ridge, damping).reshape(last.theta.shape)
        errors = rollouts.errors(trial)
        trial_loss = np.sum((weights * errors) ** 2) + ridge @ trial.ravel() ** 2
        gain = float(1 - trial_loss / loss)
        if gain > -LOSS_ROUNDING:
            damping /= DAMPING_DECAY
            return _Step(trial, errors, damping, finished=gain < CONVERGED_GAIN and damping < LEAST_DAMPING)
        damping = max(DAMPING_GROWTH * damping, LEAST_DAMPING)
    return _Step(last.theta, last.errors, damping, finished=True)


def _robust_weights(errors: Array) -> Array:
    """Return the weights of iteratively reweighted least squares for Huber's loss, scaled for each step and output."""
    squares = errors**2
    capped = np.minimum(squares, np.quantile(squares, USUAL_ERROR_QUANTILE, axis=0))
    usual = np.sqrt(np.mean(capped, axis=0)) + LEAST_WEIGHTED_ERROR
    return 1 / np.sqrt(usual * np.maximum(usual, np.abs(errors) / HUBER_THRESHOLD))


def _gauss_newton_models(
    rollouts: Rollouts, excluded: list[slice], theta: Array, weights: Array
) -> tuple[Quadratic, list[Quadratic]]:
    """Return the quadratic model of all errors, and of those that each block excludes."""
    edges = segment_edges(len(rollouts.logged), excluded)
    segments = rollouts.quadratics(theta, weights, edges)
    zero = Quadratic.zero(theta.size)
    left_out = [sum(segments[edges.index(each.start) : edges.index(each.stop)], zero) for each in excluded]
    return sum(segments, zero), left_out
