"""Training, cross-validating and comparing chains on one log."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...data.log import Log
from ...data.windows import Layout
from ...model.kernels import Basic
from ...model.scaling import Scaling
from ...model.selection import evenly_spaced, select
from ...support.checks import Array, Indexes
from ...support.threads import Item, on_all_cores
from .chain import Chain
from .cross_validation import ONE_SIGMA_COVERAGE, Blocks, clearly_better
from .curve_family import CurveFamily, bendable_channels
from .estimation import (
    FROM_STRAIGHT_SCHEDULE,
    HUBER_THRESHOLD,
    LEAST_WEIGHTED_ERROR,
    MENDING_SCHEDULE,
    MULTI_STEP_SCHEDULE,
    ONE_STEP_SCHEDULE,
    Estimate,
    Schedule,
    estimate,
)
from .numerics import quantised
from .one_step import CURVE_RIDGE, KERNEL_RIDGE, OneStepModel, Parameters
from .progress import Progress
from .pruning import prune
from .recipe import Recipe
from .regression import UNUSED_GAMMA, scaled_windows
from .rollouts import Rollouts
from .terms import acting_terms

# In log RMSE: what a chain must gain to be preferred, for each doubling of its lags.
LAG_DOUBLING_PENALTY = 0.03

# Entries of a linear chain's dictionary, or twice its regressor's length if that is more. They only carry the trend.
LINEAR_CHAIN_ENTRIES = 200
# A function with less variance than the noise over this many windows cannot be learned, and needs no entry.
NOISE_AVERAGING_WINDOWS = 300
# Relative to K(ζ, ζ): the range for the novelty below which no more entries are taken, however clean or noisy the log.
NOVELTY_CUTOFF_BOUNDS = (1e-8, 1e-4)
# The ridge while entries are selected, as a share of that novelty. It is small so as not to hide the cutoff.
SELECTION_RIDGE_SHARE = 1e-3

# Windows on which one-step errors are fitted. It bounds the work on a long log.
MOST_ONE_STEP_WINDOWS = 20_000
# Predicted values in all training rollouts, for each row of the log. Rollouts a sample apart tell much the same.
TRAINING_STEPS_PER_ROW = 10
# The least such values, because a short log can afford more.
LEAST_TRAINING_STEPS = 12_000
# Steps in all scored rollouts, for each row of the log. There are more, since scoring needs no Jacobian.
SCORED_STEPS_PER_ROW = 24
# The least such steps, because a short log can afford more.
LEAST_SCORED_STEPS = 24_000
# The most steps, in training and in scoring. It bounds the work on a long log.
MOST_ROLLOUT_STEPS = 200_000
# Training takes at least this many rollouts if the log has them, however long they are.
LEAST_TRAINING_ROLLOUTS = 150

# The rollouts' length at each stage, as a share of the scored horizon. Short ones give the long ones a good start.
REFINEMENT_STAGES = (0.25, 1.0)
# In log RMSE. A stage is kept unless it loses this much, since it also undoes the bias from noise in the past.
REFINEMENT_TOLERANCE = 0.03
# The ridge on a curve's bends before cross-validation has chosen it. It is weak, so that a steep curve is found.
FIRST_CURVE_RIDGE = 3.0


class ChainTrainer:
    """Trains chains on one log, and scores them all on the same held-out predictions.

    Args:
        scored: The layout of the scored windows. Its past and its horizon bound the chains' lags and training.

    Attributes:
        values: The standardised log.
    """

    def __init__(self, log: Log, scored: Layout, recipe: Recipe, progress: Progress) -> None:
        self.log = log
        self.scored = scored
        self.recipe = recipe
        self.progress = progress
        starts = scored.starts(log)
        steps = min(MOST_ROLLOUT_STEPS, max(LEAST_SCORED_STEPS, SCORED_STEPS_PER_ROW * len(log)))
        self.blocks = Blocks(starts[evenly_spaced(len(starts), steps // scored.horizon)], scored.span)
        self._scaling = Scaling.of(log, scored, increments=True)
        self.values = (log.values - self._scaling.mean) / self._scaling.unit

    def for_each(self, train: Callable[[Item], Chain], items: Sequence[Item]) -> list[Chain]:
        """Train several chains. With one output their arrays are so small that threads would only take turns."""
        return list((on_all_cores if self.scored.outputs > 1 else map)(train, items))

    def step_scaling(self, lags: int) -> Scaling:
        """Return the scaling of a one-step model with some lags."""
        return replace(self._scaling, layout=replace(self.scored, past=lags, horizon=1))

    def step_windows(self, scaling: Scaling) -> tuple[Array, Array]:
        """Return the scaled regressors and targets of a one-step model."""
        starts = scaling.layout.starts(self.log)
        return scaled_windows(self.log, scaling, starts[evenly_spaced(len(starts), MOST_ONE_STEP_WINDOWS)])

    def linear(self, lags: int, within: Chain | None = None) -> Chain:
        """Return the linear (ARX) chain that is fitted to its one-step errors, `within` another's curves if given."""
        scaling = self.step_scaling(lags)
        queries, targets = self.step_windows(replace(scaling, curves=within.scaling.curves if within else None))
        count = min(self.recipe.max_entries, max(LINEAR_CHAIN_ENTRIES, 2 * scaling.layout.size))
        kept = select(quantised(queries), None, UNUSED_GAMMA, count, trend=True)
        acting = acting_terms(scaling.layout, quantised(queries), quantised(targets))
        model = OneStepModel(scaling, queries, queries[kept], None, UNUSED_GAMMA, acting=acting)
        strengths = np.ones(CURVE_RIDGE + self.scored.channels)
        if within:
            strengths[CURVE_RIDGE:] = within.estimate.strengths[CURVE_RIDGE:]
        return self._fit_one_step(model, strengths, within)

    def with_curves(self, chain: Chain) -> Chain:
        """Return a chain with every curve that it can have, trained together with it from straight lines."""
        family = CurveFamily(self.values, bendable_channels(self.values))
        strengths = chain.estimate.strengths.copy()
        strengths[CURVE_RIDGE:] = FIRST_CURVE_RIDGE
        start = Estimate(Parameters(chain.estimate.parameters.theta, np.zeros(family.size)), strengths)
        curved = replace(chain, family=family, estimate=start)
        first_stage, last_stage = REFINEMENT_STAGES
        return self._retrained(self._retrained(curved, first_stage, FROM_STRAIGHT_SCHEDULE), last_stage)

    def with_favoured_curves(self, chain: Chain) -> Chain:
        """Return a chain without the curves that held-out blocks do not clearly favour, trained again if any go."""
        found = chain.estimate
        if len(found.favoured) == len(chain.family.channels):
            return chain
        family, bends = chain.family.only(found.favoured, found.parameters.bends)
        start = Estimate(Parameters(found.parameters.theta, bends), found.strengths)
        return self._retrained(replace(chain, family=family, estimate=start), REFINEMENT_STAGES[-1], MENDING_SCHEDULE)

    def with_kernel(
        self,
        scaling: Scaling,
        kernel: Basic,
        gamma: float,
        *,
        linear: Chain,
        most_added: int,
        bent: np.ndarray | bool = True,
    ) -> Chain:
        """Return a refined chain with a kernel.

        Args:
            linear: The chain with the same lags, whose ridges and curves it starts from.
            most_added: The most entries beyond those of the trend.
            bent: Whether the kernel acts on each output.
        """
        queries, _ = self.step_windows(replace(scaling, curves=linear.scaling.curves))
        centres = queries[self._select_centres(quantised(queries), kernel, gamma, most_added)]
        model = OneStepModel(scaling, queries, centres, kernel, gamma, acting=linear.one_step.acting, bent=bent)
        noise = np.mean(linear.errors_within(1) ** 2) + LEAST_WEIGHTED_ERROR**2
        strengths = linear.estimate.strengths.copy()
        strengths[KERNEL_RIDGE] = gamma / noise
        return self.refined(self._fit_one_step(model, strengths, linear))

    def refined(self, chain: Chain) -> Chain:
        """Fit a chain to its own errors over longer and longer rollouts, for as long as held-out errors allow."""
        trained_length = 1
        for share in REFINEMENT_STAGES:
            length = self._rollout_length(chain, share)
            if length <= trained_length:
                continue
            trial = self._retrained(chain, share)
            steps = max(chain.predictable, trial.predictable)
            if self._score(trial, steps) < self._score(chain, steps) + REFINEMENT_TOLERANCE:
                chain = trial
                trained_length = length
        return chain

    def _rollout_length(self, chain: Chain, share: float) -> int:
        return max(1, min(round(share * self.scored.horizon), chain.predictable))

    def _retrained(self, chain: Chain, share: float, schedule: Schedule = MULTI_STEP_SCHEDULE) -> Chain:
        """Fit a chain to its errors over a share of the scored horizon."""
        length = self._rollout_length(chain, share)
        rollouts = self._rollouts(chain.one_step, chain.family, length, self._rollout_count(share, length))
        return self._validated(chain.one_step, chain.family, self._estimate(rollouts, chain.estimate, schedule))

    def pruned(self, chain: Chain) -> Chain:
        """Return a chain that predicts alike, with no more entries than that takes."""
        if chain.one_step.kernel is None:
            return chain
        steps = chain.predictable
        rollouts = self._scored_rollouts(chain.one_step, chain.family, steps)
        queries, _ = self.step_windows(chain.scaling)
        parameters = chain.estimate.parameters
        model, theta = prune(rollouts, parameters, queries, chain.errors_within(steps))
        found = Estimate(parameters._replace(theta=theta), chain.estimate.strengths)
        return replace(chain, one_step=model, estimate=found)

    def penalised_scores(self, chains: Sequence[Chain]) -> dict[Chain, float]:
        """Return each chain's score as far ahead as the best can predict, plus a penalty on its lags."""
        steps = max(each.predictable for each in chains)
        return {each: self._ranking_score(each, steps) + LAG_DOUBLING_PENALTY * np.log2(each.lags) for each in chains}

    def _ranking_score(self, chain: Chain, steps: int) -> float:
        """Return the score, in a linear fit of errors that are capped.

        There the rare large ones are the plant's nonlinearity, which no candidate predicts. Otherwise they may be a
        chain's own runaways, and must count in full.
        """
        errors = chain.errors_within(steps)
        return self.blocks.score(errors if self.recipe.has_kernel else _capped(errors))

    def best_first(self, chains: Sequence[Chain]) -> list[Chain]:
        """Return some chains in the order of their `penalised_scores`."""
        return sorted(chains, key=self.penalised_scores(chains).__getitem__)

    def best(self, chains: Sequence[Chain]) -> Chain:
        """Return the first of `best_first`."""
        return self.best_first(chains)[0]

    def clearly_better(self, chain: Chain, rival: Chain) -> bool:
        """Tell whether a chain beats another by more than luck, as far ahead as either can predict."""
        steps = max(chain.predictable, rival.predictable)
        return clearly_better(chain.errors_within(steps), rival.errors_within(steps), self.blocks, self.log.u)

    def _score(self, chain: Chain, steps: int) -> float:
        return self.blocks.score(chain.errors_within(steps))

    def _rollout_count(self, share: float, length: int) -> int:
        """Return how many rollouts a stage trains on. Its work grows with the root of its share of the horizon."""
        in_last_stage = np.clip(TRAINING_STEPS_PER_ROW * len(self.log), LEAST_TRAINING_STEPS, MOST_ROLLOUT_STEPS)
        steps = int(in_last_stage * share**0.5) // self.scored.outputs
        return max(LEAST_TRAINING_ROLLOUTS, steps // length)

    def _select_centres(self, queries: Array, kernel: Basic, gamma: float, most_added: int) -> Indexes:
        trend_entries = queries.shape[1] + 1
        count = min(self.recipe.max_entries, trend_entries + most_added)
        prior_variance = float(np.mean(kernel.diagonal(queries)))
        cutoff = float(np.clip(gamma / prior_variance / NOISE_AVERAGING_WINDOWS, *NOVELTY_CUTOFF_BOUNDS))
        ridge = SELECTION_RIDGE_SHARE * cutoff * prior_variance
        return select(queries, kernel, ridge, count, trend=True, enough=cutoff)

    def _fit_one_step(self, model: OneStepModel, strengths: Array, within: Chain | None) -> Chain:
        """Fit θ to the one-step errors of the log as the curves of `within` straighten it. Those stay as they are."""
        family = within.family if within else CurveFamily(self.values)
        bends = within.estimate.parameters.bends if within else np.empty(0)
        curves = family.curves(bends)
        straightened = curves.straightened(self.values, np.arange(self.scored.channels)) if curves else self.values
        start = Estimate(Parameters(model.persistence()), strengths)
        rollouts = self._rollouts(model, CurveFamily(straightened), 1, MOST_ONE_STEP_WINDOWS)
        found = self._estimate(rollouts, start, ONE_STEP_SCHEDULE)
        with_bends = Estimate(
            found.parameters._replace(bends=bends),
            np.append(found.strengths[:CURVE_RIDGE], strengths[CURVE_RIDGE:]),
            [each._replace(bends=bends) for each in found.held_out],
            family.channels,
        )
        return self._validated(model, family, with_bends)

    def _rollouts(self, model: OneStepModel, family: CurveFamily, length: int, most: int) -> Rollouts:
        """Return rollouts to train on, spread over the log."""
        starts = replace(model.layout, horizon=length).starts(self.log)
        return Rollouts(model, family, starts[evenly_spaced(len(starts), most)], length)

    def _estimate(self, rollouts: Rollouts, start: Estimate, schedule: Schedule) -> Estimate:
        self.progress()
        return estimate(rollouts, self.blocks.overlapping(rollouts.starts, rollouts.span), start, schedule)

    def _validated(self, model: OneStepModel, family: CurveFamily, found: Estimate) -> Chain:
        """Return the chain, cross-validated over the scored horizon."""
        scored = self._scored_rollouts(model, family, self.scored.horizon)
        errors = [scored.errors(each, block) for each, block in zip(found.held_out, self.blocks.members, strict=True)]
        return Chain(model, family, found, np.vstack(errors))

    def _scored_rollouts(self, model: OneStepModel, family: CurveFamily, length: int) -> Rollouts:
        """Return the rollouts that predict the scored windows' targets. With fewer lags they start later."""
        return Rollouts(model, family, self.blocks.starts + self.scored.past - model.layout.past, length)


def _capped(errors: Array) -> Array:
    cap = HUBER_THRESHOLD * np.quantile(np.abs(errors), ONE_SIGMA_COVERAGE, axis=0)
    return errors.clip(-cap, cap)
