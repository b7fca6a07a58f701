"""Proposing the direct predictor."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...data.log import Log
from ...model.dictionary import Dictionary
from ...model.kernels import Kernel
from ...model.scaling import Scaling, spread_or_size
from ...model.selection import select
from ...model.trend import with_one
from ...support.checks import Array, Indexes, frozen
from .held_out import Blocks, Regression, clearly_better, coarse, score
from .likelihood import GREATEST_GAMMA, LEAST_GAMMA, Likelihood, tune_family, tune_given
from .orders import excited_patterns
from .recipe import Recipe

SCREENING_BUDGET = 250
GAMMA_STEP = 5.0


@dataclass(frozen=True)
class Fitted:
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
        scaling, layout, blocks = self.scaling, self.scaling.layout, self.regression.blocks
        assert blocks is not None
        regressors, targets = layout.cut(log.values, blocks.starts)
        errors = scaling.targets(targets).reshape(len(targets), layout.horizon, -1)[:, steps]
        coefficients = self.regression.held_out_coefficients(self.dictionary.gamma)
        for number, step in enumerate(steps):
            held, own = regressors.copy(), slice(step * layout.outputs, (step + 1) * layout.outputs)
            held[:, layout.future_drivers[step:]] = regressors[:, None, layout.future_drivers[step]]
            for block, (weights, affine) in zip(blocks.members, coefficients, strict=True):
                queries = scaling.regressors(held[block])
                errors[block, number] -= (
                    self.dictionary.columns(queries) @ weights[:, own] + with_one(queries) @ affine[:, own]
                )
        return errors.reshape(len(errors), -1)


def propose(
    log: Log, plain: Scaling, starts: Indexes, blocks: Blocks | None, recipe: Recipe, tick: Callable[[], object]
) -> tuple[Fitted, Fitted]:
    """Return the best direct predictor for the windows at `starts`, and plain least squares to report beside it."""
    layout, budget = plain.layout, recipe.budget or len(starts)

    def trend_alone(scaling: Scaling) -> Fitted:
        linear = replace(recipe, trend=True, use_all_windows=recipe.use_all_windows or recipe.has_kernel)
        return Search(log, scaling, starts, blocks, max(budget, layout.least_entries), linear, tick).trend_alone()

    least_squares = trend_alone(plain)
    if not recipe.has_kernel or (recipe.needs_blocks and not blocks):
        return least_squares, least_squares
    # A given kernel sees the regressors that its length scales were chosen for.
    scaling, excited = plain, None
    if isinstance(recipe.kernel, str) and plain.standardize:
        excited = excited_patterns(log, plain)
        scaling = replace(Scaling.of(log, layout, increments=True), excited=excited)
    best = Search(log, scaling, starts, blocks, budget, recipe, tick).best_kernel()
    if recipe.may_fall_back and blocks:
        linear = least_squares if excited is None else trend_alone(replace(plain, excited=excited))
        if not clearly_better(best.errors, linear.errors, blocks, log.u):
            best = linear
    _ = best.dictionary.coefficients  # A gamma that is too small fails here, not at the first prediction.
    return best, least_squares


class Search:
    """The search for a kernel and γ under one scaling of the windows: likelihood proposes, held-out blocks decide."""

    def __init__(
        self,
        log: Log,
        scaling: Scaling,
        starts: Indexes,
        blocks: Blocks | None,
        budget: int,
        recipe: Recipe,
        tick: Callable[[], object],
    ) -> None:
        self.scaling, self.blocks, self.budget, self.recipe, self.tick = scaling, blocks, budget, recipe, tick
        regressors, targets = scaling.layout.cut(log.values, starts)
        self.regressors, self.targets = scaling.regressors(regressors), scaling.targets(targets)

    def trend_alone(self) -> Fitted:
        """Return the linear least-squares predictor."""
        return self._fit(None, 1.0, self.budget)

    def best_kernel(self) -> Fitted:
        """Return the kernel predictor with the least held-out error."""
        starts = self._kernels()
        if len(starts) > 1:
            # A small dictionary ranks the kernels as well as a large one, in a fraction of the time.
            budget = min(self.budget, SCREENING_BUDGET + self.scaling.layout.size)
            best = min((self._fit(*start, budget) for start in starts), key=lambda each: score(each.errors))
            return (
                best if budget == self.budget else self._fit(best.dictionary.kernel, best.dictionary.gamma, self.budget)
            )
        return self._fit(*starts[0], self.budget)

    def _kernels(self) -> list[tuple[Kernel, float]]:
        recipe = self.recipe
        if isinstance(recipe.kernel, Kernel) and not recipe.tune:
            return [(recipe.kernel, recipe.gamma or LEAST_GAMMA * GAMMA_STEP**5 * self._level(recipe.kernel))]
        regressors = self._coarse(self.regressors)
        likelihood = Likelihood(
            regressors, self._coarse(self.targets), trend=recipe.trend, tick=self.tick, subsets=recipe.subsets
        )
        if isinstance(recipe.kernel, Kernel):
            return tune_given(likelihood, recipe.kernel, recipe.gamma)
        layout = self.scaling.layout
        spread = np.ones(layout.size) if self.scaling.standardize else spread_or_size(regressors)
        return tune_family(likelihood, recipe.family, layout, spread, recipe.gamma)

    def _coarse(self, values: Array) -> Array:
        return coarse(values) if self.scaling.standardize else values

    def _level(self, kernel: Kernel) -> float:
        return float(np.mean(kernel.diagonal(self._coarse(self.regressors[:: 1 + len(self.regressors) // 5000]))))

    def _fit(self, kernel: Kernel | None, gamma: float, budget: int) -> Fitted:
        recipe = self.recipe
        kept = select(self._coarse(self.regressors), kernel, gamma, budget, trend=recipe.trend)
        dictionary = Dictionary(frozen(self.regressors[kept]), frozen(self.targets[kept]), kernel, gamma, recipe.trend)
        training = None if recipe.use_all_windows else kept
        regression = Regression(dictionary, self.regressors, self.targets, self.blocks, self.tick, training)
        errors = regression.held_out_errors(gamma) if self.blocks else np.empty(0)
        if kernel is not None and recipe.gamma is None:
            gamma, errors = self._descend(regression, gamma, errors, self._level(kernel))
        targets = dictionary.targets
        if recipe.use_all_windows and len(kept) < len(self.regressors):
            targets = frozen(regression.equivalent_targets(gamma))
        return Fitted(replace(dictionary, targets=targets, gamma=gamma), self.scaling, errors, regression)

    def _descend(self, regression: Regression, gamma: float, errors: Array, level: float) -> tuple[float, Array]:
        """Step γ up while the held-out error falls, else down.

        Up comes first because overlapping windows share their noise, which draws the likelihood to a small γ.
        """
        start = gamma
        for factor in (GAMMA_STEP, 1 / GAMMA_STEP):
            while 0.99 * LEAST_GAMMA <= gamma * factor / level <= GREATEST_GAMMA:
                self.tick()
                trial = regression.held_out_errors(gamma * factor)
                if score(trial) > score(errors) - 1e-3:
                    break
                gamma, errors = gamma * factor, trial
            if gamma != start:
                break
        return gamma, errors
