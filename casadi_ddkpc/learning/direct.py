"""The search for a kernel and γ: likelihood proposes, held-out blocks decide."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..data.log import Log
from ..model.dictionary import Dictionary
from ..model.kernels import BASIC_KERNELS, Kernel
from ..model.scaling import Scaling, spread_or_size
from ..model.selection import select
from ..support.checks import Array, frozen, positive
from ..support.errors import SettingError, unknown_choice
from .held_out import Blocks, Regression, score
from .likelihood import GREATEST_GAMMA, LEAST_GAMMA, Likelihood, tune_family, tune_given

SCREENING_BUDGET = 250
GAMMA_STEP = 5.0


@dataclass(frozen=True)
class Recipe:
    """The arguments of `fit` that say what to try."""

    kernel: Kernel | str | None
    gamma: float | None
    tune: bool
    trend: bool
    use_all_windows: bool

    def __post_init__(self) -> None:
        names = ("auto", *BASIC_KERNELS, "none")
        if not (self.kernel is None or isinstance(self.kernel, Kernel) or self.kernel in names):
            raise unknown_choice("kernel", self.kernel, names)
        if self.gamma is not None:
            positive("gamma", self.gamma)
        if not self.has_kernel and not self.trend:
            raise SettingError("With neither a kernel nor the trend nothing is left to predict with. Keep one.")

    @property
    def has_kernel(self) -> bool:
        """Whether a kernel is to be tried."""
        return self.kernel not in (None, "none")

    @property
    def may_fall_back(self) -> bool:
        """Whether the trend alone may be returned in place of a kernel."""
        return self.kernel == "auto" and self.trend

    @property
    def needs_blocks(self) -> bool:
        """Whether anything is left to choose on held-out blocks."""
        return self.has_kernel and (self.tune or isinstance(self.kernel, str) or self.gamma is None)


@dataclass(frozen=True)
class Candidate:
    """A fitted dictionary with its held-out errors, in scaled units; these are empty for a very short log."""

    dictionary: Dictionary
    scaling: Scaling
    errors: Array


class Search:
    """The candidates for one scaling of the windows."""

    def __init__(
        self, log: Log, scaling: Scaling, blocks: Blocks | None, budget: int, recipe: Recipe, tick: Callable[[], object]
    ) -> None:
        self.scaling, self.blocks, self.budget, self.recipe, self.tick = scaling, blocks, budget, recipe, tick
        regressors, targets = scaling.layout.windows(log)
        self.regressors, self.targets = scaling.regressors(regressors), scaling.targets(targets)

    def trend_alone(self) -> Candidate:
        """Return the linear least-squares predictor."""
        return self._fit(None, 1.0, self.budget)

    def best_kernel(self) -> Candidate:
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
        likelihood = Likelihood(regressors, self._coarse(self.targets), trend=recipe.trend, tick=self.tick)
        if isinstance(recipe.kernel, Kernel):
            return tune_given(likelihood, recipe.kernel, recipe.gamma)
        family = BASIC_KERNELS["gaussian" if recipe.kernel == "auto" else str(recipe.kernel)]
        layout = self.scaling.layout
        spread = np.ones(layout.size) if self.scaling.standardize else spread_or_size(regressors)
        return tune_family(likelihood, family, layout, spread, recipe.gamma)

    def _coarse(self, values: Array) -> Array:
        """Drop the last bits, which differ with the user's units and which a search would amplify."""
        return np.round(values * 2.0**22) / 2.0**22 if self.scaling.standardize else values

    def _level(self, kernel: Kernel) -> float:
        return float(np.mean(kernel.diagonal(self._coarse(self.regressors[:: 1 + len(self.regressors) // 5000]))))

    def _fit(self, kernel: Kernel | None, gamma: float, budget: int) -> Candidate:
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
        return Candidate(replace(dictionary, targets=targets, gamma=gamma), self.scaling, errors)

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
