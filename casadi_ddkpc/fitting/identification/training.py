"""Fitting a chain to its own multi-step errors, with priors that held-out blocks choose."""

from dataclasses import dataclass

import numpy as np

from ...support.checks import Array
from .rollouts import Quadratic, Rollouts

# In standard deviations. Errors below this are rounding, or as good as, and must not get a greater weight.
LEAST_ERROR = 1e-8
# Errors beyond this many times the usual one count by their size, not its square.
OUTLIER = 4.0
STRENGTH_STEP = 4.0
# For each kind of prior: by how much it may raise the held-out squared error, and its limits relative to the data.
ALLOWANCES, STRONGEST, WEAKEST = (0.01, 0.0, 0.005), np.array([0.03, 1e3, 1e3]), 1e-13
# The kernel's prior stays above this share of what γ stands for. Held-out blocks lie within the logged range, so they
# do not show that a weaker one lets the step swing wildly just outside it.
KERNEL_FLOOR = 0.1
CONVERGED = 1e-2


@dataclass(frozen=True)
class Trained:
    """A chain's parameters.

    Attributes:
        theta: θ of the `Stepper`.
        strengths: Of its priors, per weighted error.
        held_out: For each block, the θ that the other blocks give.
    """

    theta: Array
    strengths: Array
    held_out: list[Array]


class Training:
    """Damped Gauss-Newton steps on some rollouts, in which each step ahead is weighted by its usual error.

    Args:
        excluded: For each held-out block, the rollouts that share a row with it.
    """

    def __init__(self, rollouts: Rollouts, excluded: list[slice]) -> None:
        self.rollouts, self.excluded = rollouts, excluded
        self.edges = sorted({0, len(rollouts.logged), *(end for each in excluded for end in (each.start, each.stop))})

    def run(self, theta: Array, strengths: Array, iterations: int, tuned_at: tuple[int, ...]) -> Trained:
        """Improve θ, and at the iterations `tuned_at` choose the priors' strengths, starting from the given ones."""
        errors, damping = self.rollouts.errors(theta), 0.0
        for iteration in range(iterations):
            weights = self._weights(errors)
            whole, left_out = self._models(theta, weights)
            if iteration in tuned_at:
                noise = float(np.mean(errors[:, : theta.shape[1]] ** 2)) + LEAST_ERROR**2
                strengths = self._tuned(theta.ravel(), whole, left_out, strengths, noise)
            ridge, before = self._ridge(strengths), theta
            loss = whole.total + ridge @ theta.ravel() ** 2 + 1e-300
            while damping < 1:
                trial = theta + whole.best_step(theta.ravel(), ridge, damping).reshape(theta.shape)
                trial_errors = self.rollouts.errors(trial)
                if (gain := 1 - (np.sum((weights * trial_errors) ** 2) + ridge @ trial.ravel() ** 2) / loss) > -1e-9:
                    theta, errors, damping = trial, trial_errors, damping / 30
                    break
                damping = max(10 * damping, 1e-7)
            if iteration >= tuned_at[0] and (theta is before or (gain < CONVERGED and damping < 1e-7)):
                break
        # Each block's θ is the last one, moved by the change that leaving the block out makes to the last step.
        flat = before.ravel()
        own = whole.best_step(flat, ridge)
        moves = [(whole - each).best_step(flat, ridge) - own for each in left_out]
        return Trained(theta, strengths, [theta + each.reshape(theta.shape) for each in moves])

    @staticmethod
    def _weights(errors: Array) -> Array:
        usual = np.sqrt(np.mean(np.minimum(errors**2, np.quantile(errors**2, 0.98, axis=0)), axis=0)) + LEAST_ERROR
        return 1 / np.sqrt(usual * np.maximum(usual, np.abs(errors) / OUTLIER))

    def _models(self, theta: Array, weights: Array) -> tuple[Quadratic, list[Quadratic]]:
        """Return the quadratic model of all errors, and of those that each block excludes."""
        parts = self.rollouts.quadratics(theta, weights, self.edges)
        nothing, place = parts[0] - parts[0], self.edges.index
        left_out = [sum(parts[place(each.start) : place(each.stop)], nothing) for each in self.excluded]
        return sum(parts, nothing), left_out

    def _ridge(self, strengths: Array) -> Array:
        stepper = self.rollouts.stepper
        return np.repeat(self.rollouts.trajectory.length * strengths @ stepper.priors, stepper.window.layout.outputs)

    def _tuned(
        self, theta: Array, whole: Quadratic, left_out: list[Quadratic], strengths: Array, noise: float
    ) -> Array:
        """Lower each strength while the held-out error clearly falls, or else raise it as far as that error allows.

        `noise` is the variance of the one-step errors.
        """
        rests, stepper = [whole - each for each in left_out], self.rollouts.stepper

        def held_out(trial: Array) -> float:
            ridge = self._ridge(trial)
            errors = [each.at(rest.best_step(theta, ridge)) for each, rest in zip(left_out, rests, strict=True)]
            # The geometric mean, so that one block with a unique event does not decide.
            return float(np.exp(np.mean(np.log(np.maximum(errors, 1e-30)))))

        ridges = [self._ridge(each) for each in np.eye(len(strengths))]
        data = np.array(
            [np.mean(np.diag(whole.normal)[each > 0] / each[each > 0]) if each.any() else 0 for each in ridges]
        )
        lowest, highest = WEAKEST * data, STRONGEST[: len(data)] * data
        lowest[2:] = np.minimum(KERNEL_FLOOR * stepper.template.gamma / noise, highest[2:])
        strengths = strengths.clip(lowest, highest)
        least = held_out(strengths)

        def walk(kind: int, factor: float, allowance: float) -> bool:
            nonlocal strengths, least
            for moves in range(8):
                trial = np.where(np.arange(len(strengths)) == kind, factor * strengths, strengths)
                if not (
                    lowest[kind] < trial[kind] < highest[kind] and (error := held_out(trial)) < (1 + allowance) * least
                ):
                    return moves > 0
                strengths, least = trial, min(least, error)
            return True

        for kind in [*range(len(strengths))][::-1]:
            if not walk(kind, 1 / STRENGTH_STEP, -ALLOWANCES[kind] - 1e-4):
                walk(kind, STRENGTH_STEP, ALLOWANCES[kind] - 1e-4)
        return strengths
