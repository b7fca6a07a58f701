"""Proposing the direct predictor."""

from dataclasses import dataclass, replace

import numpy as np

from ...data.log import Log
from ...model.dictionary import Dictionary
from ...model.kernels import Kernel
from ...model.scaling import Scaling, spread_or_size
from ...model.selection import select
from ...model.trend import with_one
from ...support.checks import Array, Indexes, frozen
from ...support.threads import on_all_cores
from .cross_validation import Blocks, clearly_better, score
from .hyperparameters import tune_family, tune_given
from .likelihood import GREATEST_RELATIVE_GAMMA, LEAST_RELATIVE_GAMMA, Likelihood
from .numerics import quantised
from .orders import excited_patterns
from .progress import Progress
from .recipe import Recipe
from .regression import UNUSED_GAMMA, Regression, scaled_windows

# Entries beyond the trend's. A small dictionary ranks kernels as well as a large one, in a fraction of the time.
SCREENING_BUDGET = 250
# The factor between the values of γ that are tried. Each costs a solve for every block.
GAMMA_FACTOR = 5.0
# γ relative to K(ζ, ζ), where the search starts for a kernel that is not tuned. Whole steps lead down to the least.
UNTUNED_RELATIVE_GAMMA = LEAST_RELATIVE_GAMMA * GAMMA_FACTOR**5
# The share of the least γ that is still allowed, so that rounding does not bar the last of those steps.
GAMMA_FLOOR_SLACK = 0.99
# In log RMSE. A step of γ that gains less ends the search.
LEAST_GAMMA_GAIN = 1e-3
# Windows over which the mean of K(ζ, ζ) is taken. It bounds the work on a long log.
MOST_VARIANCE_WINDOWS = 5000


@dataclass(frozen=True)
class DirectFit:
    """A direct predictor in scaled units.

    Attributes:
        errors: On the held-out blocks. Empty for a very short log.
        regression: What gave them.
    """

    dictionary: Dictionary
    scaling: Scaling
    errors: Array
    regression: Regression

    def causal_errors(self, log: Log, steps: Indexes) -> Array:
        """Return the held-out errors at some steps, each predicted with the later inputs held at its own.

        The plain errors reward a predictor that lets later inputs act on earlier outputs. These do not.
        """
        layout = self.scaling.layout
        blocks = self.regression.blocks
        assert blocks is not None
        regressors, targets = layout.cut(log.values, blocks.starts)
        errors = self.scaling.targets(targets).reshape(len(targets), layout.horizon, -1)[:, steps]
        coefficients = self.regression.held_out_coefficients(self.dictionary.gamma)
        for number, step in enumerate(steps):
            held = regressors.copy()
            held[:, layout.future_drivers[step:]] = regressors[:, None, layout.future_drivers[step]]
            outputs = slice(step * layout.outputs, (step + 1) * layout.outputs)
            for block, (weights, affine) in zip(blocks.members, coefficients, strict=True):
                queries = self.scaling.regressors(held[block])
                from_kernel = self.dictionary.columns(queries) @ weights[:, outputs]
                from_trend = with_one(queries) @ affine[:, outputs]
                errors[block, number] -= from_kernel + from_trend
        return errors.reshape(len(errors), -1)


def propose(
    log: Log, plain: Scaling, starts: Indexes, blocks: Blocks | None, recipe: Recipe, progress: Progress
) -> tuple[DirectFit, DirectFit]:
    """Return the best direct predictor for the windows at `starts`, and plain least squares to report beside it."""
    layout = plain.layout
    budget = recipe.budget or len(starts)
    linear_budget = max(budget, layout.least_entries)
    linear_recipe = replace(recipe, trend=True, use_all_windows=recipe.use_all_windows or recipe.has_kernel)

    def search(scaling: Scaling, recipe: Recipe) -> _DirectSearch:
        return _DirectSearch(log, scaling, starts, blocks=blocks, recipe=recipe, progress=progress)

    least_squares = search(plain, linear_recipe).trend_alone(linear_budget)
    if not recipe.has_kernel or (recipe.needs_blocks and not blocks):
        return least_squares, least_squares

    # A given kernel sees the regressors that its length scales were chosen for.
    scaling = plain
    excited = None
    if isinstance(recipe.kernel, str) and plain.standardize:
        excited = excited_patterns(log, plain)
        scaling = replace(Scaling.of(log, layout, increments=True), excited=excited)
    best = search(scaling, recipe).best_kernel(budget)

    if recipe.may_fall_back and blocks:
        linear = least_squares
        if excited is not None:
            linear = search(replace(plain, excited=excited), linear_recipe).trend_alone(linear_budget)
        if not clearly_better(best.errors, linear.errors, blocks, log.u):
            best = linear
    _ = best.dictionary.coefficients  # A gamma that is too small fails here, not at the first prediction.
    return best, least_squares


class _DirectSearch:
    """The search for a kernel and γ under one scaling of the windows: likelihood proposes, held-out blocks decide."""

    def __init__(
        self, log: Log, scaling: Scaling, starts: Indexes, *, blocks: Blocks | None, recipe: Recipe, progress: Progress
    ) -> None:
        self.scaling = scaling
        self.blocks = blocks
        self.recipe = recipe
        self.progress = progress
        self.regressors, self.targets = scaled_windows(log, scaling, starts)

    def trend_alone(self, budget: int) -> DirectFit:
        """Return the linear least-squares predictor."""
        return self._fit(None, UNUSED_GAMMA, budget)

    def best_kernel(self, budget: int) -> DirectFit:
        """Return the kernel predictor with the least held-out error."""
        proposals = self._kernels()
        if len(proposals) == 1:
            kernel, gamma = proposals[0]
            return self._fit(kernel, gamma, budget)
        small_budget = min(budget, SCREENING_BUDGET + self.scaling.layout.size)
        screened = on_all_cores(lambda each: self._fit(*each, small_budget), proposals)
        best = min(screened, key=lambda each: score(each.errors))
        if small_budget == budget:
            return best
        return self._fit(best.dictionary.kernel, best.dictionary.gamma, budget)

    def _kernels(self) -> list[tuple[Kernel, float]]:
        """Return the kernels to try, each with the γ to start from."""
        recipe = self.recipe
        if isinstance(recipe.kernel, Kernel) and not recipe.tune:
            return [(recipe.kernel, recipe.gamma or UNTUNED_RELATIVE_GAMMA * self._prior_variance(recipe.kernel))]
        regressors, targets = self._quantised(self.regressors), self._quantised(self.targets)
        likelihood = Likelihood(regressors, targets, trend=recipe.trend, progress=self.progress, subsets=recipe.subsets)
        if isinstance(recipe.kernel, Kernel):
            return tune_given(likelihood, recipe.kernel, recipe.gamma)
        layout = self.scaling.layout
        spread = np.ones(layout.size) if self.scaling.standardize else spread_or_size(regressors)
        return tune_family(likelihood, recipe.family, layout, spread, recipe.gamma)

    def _quantised(self, values: Array) -> Array:
        return quantised(values) if self.scaling.standardize else values

    def _prior_variance(self, kernel: Kernel) -> float:
        """Return the mean of K(ζ, ζ)."""
        stride = 1 + len(self.regressors) // MOST_VARIANCE_WINDOWS
        return float(np.mean(kernel.diagonal(self._quantised(self.regressors[::stride]))))

    def _fit(self, kernel: Kernel | None, gamma: float, budget: int) -> DirectFit:
        recipe = self.recipe
        kept = select(self._quantised(self.regressors), kernel, gamma, budget, trend=recipe.trend)
        dictionary = Dictionary(frozen(self.regressors[kept]), frozen(self.targets[kept]), kernel, gamma, recipe.trend)
        training = None if recipe.use_all_windows else kept
        regression = Regression(
            dictionary, self.regressors, self.targets, self.blocks, progress=self.progress, training=training
        )
        errors = regression.held_out_errors(gamma) if self.blocks else np.empty(0)
        if kernel is not None and recipe.gamma is None:
            gamma, errors = self._search_gamma(regression, gamma, errors, self._prior_variance(kernel))
        targets = dictionary.targets
        if recipe.use_all_windows and len(kept) < len(self.regressors):
            targets = frozen(regression.equivalent_targets(gamma))
        return DirectFit(replace(dictionary, targets=targets, gamma=gamma), self.scaling, errors, regression)

    def _search_gamma(
        self, regression: Regression, gamma: float, errors: Array, prior_variance: float
    ) -> tuple[float, Array]:
        """Step γ up while the held-out error falls, else down.

        Up comes first because overlapping windows share their noise, which draws the likelihood to a small γ.
        """
        start = gamma
        least = GAMMA_FLOOR_SLACK * LEAST_RELATIVE_GAMMA
        for factor in (GAMMA_FACTOR, 1 / GAMMA_FACTOR):
            while least <= gamma * factor / prior_variance <= GREATEST_RELATIVE_GAMMA:
                self.progress()
                trial_errors = regression.held_out_errors(gamma * factor)
                if score(trial_errors) > score(errors) - LEAST_GAMMA_GAIN:
                    break
                gamma *= factor
                errors = trial_errors
            if gamma != start:
                break
        return gamma, errors
