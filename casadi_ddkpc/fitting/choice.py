"""Proposing predictors for a clean log, scoring and rehearsing them, and choosing one."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..data.diagnosis import effective_moves
from ..data.log import Log
from ..data.windows import Layout
from ..model.kernels import Kernel
from ..model.predictor import Predictor
from ..model.scaling import Scaling
from ..model.selection import evenly_spaced
from ..model.trajectory import Trajectory
from ..model.validation import Validation
from ..support.checks import Array, Indexes
from ..support.errors import DataError, DDKPCWarning
from .identification import direct, refusals, sizes
from .identification.candidate import Candidate, compared_steps
from .identification.chain_search import propose_chains
from .identification.chain_training import Chain, ChainTrainer
from .identification.cross_validation import Blocks, clearly_better
from .identification.orders import choose_past
from .identification.recipe import DEFAULT_BUDGET, Recipe
from .tuning.horizon import SHORTEST, lengthened, longest_horizon, suggest_horizon
from .tuning.rehearsal import Rehearsal
from .tuning.settling import calm_enough, offset_speed, poor_twin, rivals, safe_speed, steadiest

# What the direct form must gain in score, that is in log RMSE, to be preferred although it is not causal.
DIRECT_COST = 0.2
MOST_REHEARSED = 4
# A short log should be fitted in seconds, so its many likelihoods take smaller subsets.
SHORT_LOG, QUICK_SUBSETS = 3000, (4, 170)
# Beside chains, the direct form takes no longer past than this unless they do, and no more numbers in its windows.
DIRECT_PAST, DIRECT_VALUES = 16, 8_000_000

Tick = Callable[[], object]


def choose(log: Log, past: int | None, horizon: int | None, recipe: Recipe, fastest: float, tick: Tick) -> Predictor:
    """Return the predictor for the arguments of `fit`, with its held-out errors and what rehearsal has shown.

    `fastest` limits the speed of offset correction.
    """
    lags = _lags_of_given_kernel(log, past, horizon, recipe)
    longest = horizon or longest_horizon(log, 4 if past is None else Layout.of(log, past, 1).past, recipe.max_entries)
    horizon = horizon or _horizon(log, longest, recipe, tick)
    chosen_past = choose_past(log, horizon, recipe.timing, recipe.max_entries) if past is None else past
    fixed = isinstance(recipe.kernel, Kernel) or recipe.gamma is not None
    reason = "The arguments of fit ask for the direct form."
    if recipe.form == "chained" or (recipe.form == "auto" and not recipe.direct_only and (lags or not fixed)):
        if pasts := [each for each in sizes.possible_lags(log, past or lags, horizon, recipe) if each >= (lags or 1)]:
            least_past = past or min(chosen_past, DIRECT_PAST)
            return _fit_both(log, [lags] if lags else pasts, least_past, (horizon, longest), recipe, fastest, tick)
        if recipe.form == "chained":
            raise DataError(
                f"The log's {len(log)} rows are too few to validate a chained predictor with horizon {horizon}. "
                "Log for longer, lower past or horizon, or leave out form."
            )
        reason = "The log is too short to validate a chained predictor."
    return replace(
        _fit_direct(log, Layout.of(log, chosen_past, horizon, recipe.timing), recipe, fastest, tick), reason=reason
    )


def _lags_of_given_kernel(log: Log, past: int | None, horizon: int | None, recipe: Recipe) -> int | None:
    """Return the lags of the chain whose step a given kernel has one length scale per entry for, if there is one."""
    step = Layout.of(log, 1, 1)
    lags, left = divmod(recipe.scale_count - step.drivers, step.channels)
    suits_direct = (
        past and horizon and recipe.form != "chained" and Layout.of(log, past, horizon).size == recipe.scale_count
    )
    return lags if not left and 0 < lags <= (past or lags) and not suits_direct else None


def _horizon(log: Log, most: int, recipe: Recipe, tick: Tick) -> int:
    """Suggest a horizon from the linear chain that predicts best."""
    if most <= SHORTEST or not (pasts := sizes.possible_lags(log, None, SHORTEST, recipe)):
        return SHORTEST
    search = ChainTrainer(log, Layout.of(log, pasts[-1], SHORTEST), recipe, tick)
    ranks = search.penalised_scores([search.linear(lags) for lags in pasts[::-2]])
    chain = min(ranks, key=ranks.__getitem__)
    trajectory = Trajectory(chain.one_step.scaling, 1)
    states = search.values.ravel()[
        search.blocks.starts[:, None] * trajectory.layout.channels + np.arange(trajectory.width)
    ]
    return suggest_horizon(trajectory, chain.estimate.theta[:-1].T @ trajectory.to_query, states, most)


def _fit_direct(log: Log, layout: Layout, recipe: Recipe, fastest: float, tick: Tick) -> Predictor:
    """Fit the paper's form alone."""
    refusals.check_sizes(log, layout, recipe)
    starts, needed = layout.starts(log), Blocks.windows_needed(layout.size, layout.span)
    blocks = Blocks(starts, layout.span) if len(starts) >= needed else None
    if recipe.needs_blocks and not blocks:
        rows = needed + layout.span - 1
        message = f"The log is too short to validate a kernel ({rows} rows are needed), so the predictor is linear."
        warnings.warn(message, DDKPCWarning, stacklevel=4)
    plain = Scaling.of(log, layout, standardize=recipe.standardize)
    best, linear = direct.propose(log, plain, starts, blocks, recipe, tick)
    candidate = Candidate(Predictor(best.dictionary, best.scaling, log.names, log.dt), best.errors)
    if blocks is None:
        return candidate.model
    rehearsal, plants = Rehearsal(candidate, tick), [candidate.model]
    speed = offset_speed(rehearsal, candidate.model, plants, fastest)
    return calm_enough(rehearsal, _finished(log, candidate, blocks.starts, linear.errors, speed), plants)


def _fit_both(
    log: Log,
    pasts: Sequence[int],
    least_past: int,
    horizons: tuple[int, int],
    recipe: Recipe,
    fastest: float,
    tick: Tick,
) -> Predictor:
    """Propose chains and the direct form, score them on the same held-out predictions, rehearse, choose and report.

    `horizons` are the one to use, and the longest that may replace it.
    """
    horizon, longest = horizons
    if len(log) < SHORT_LOG:
        recipe = replace(recipe, subsets=QUICK_SUBSETS)
    if not sizes.can_hold_out(log, Layout.of(log, max(least_past, pasts[-1]), horizon)):
        least_past = pasts[-1]
    search = ChainTrainer(log, sizes.scored_layout(log, max(least_past, pasts[-1]), horizon), recipe, tick)
    chains = _ranked(propose_chains(search, pasts), search, recipe)

    chains = {each if place else search.pruned(each): chains[each] for place, each in enumerate(chains)}
    first = next(iter(chains))
    room = longest_horizon(log, search.scored.past, recipe.max_entries)
    preferred = first.predictor(log, Layout.of(log, first.lags, horizon))
    horizon = lengthened(preferred.mapping, min(longest, room, search.scored.horizon))

    def candidate(chain: Chain, past: int, score: float) -> Candidate:
        errors = chain.errors[:, : horizon * log.y.shape[1]]
        return Candidate(chain.predictor(log, Layout.of(log, past, horizon)), errors, score)

    candidates = {candidate(each, each.lags, score): each for each, score in chains.items()}
    rehearsal = Rehearsal(min(candidates, key=lambda each: each.score), tick)
    winner = steadiest(rehearsal, list(candidates)[:MOST_REHEARSED])
    chosen = first if candidates[winner] is first else search.pruned(candidates[winner])
    chained = candidate(chosen, max(least_past, chosen.lags), winner.score)
    plants = [each.model for each in (winner, *rivals(winner, list(candidates))[:1])]

    twin, linear_errors = _direct_twin(log, chained, search, recipe, tick)
    starts = search.blocks.starts + search.scored.past - chained.model.past
    speed = offset_speed(rehearsal, winner.model, plants, fastest)
    finished_twin = _finished(log, twin, starts, linear_errors, safe_speed(rehearsal, twin.model, winner.model, speed))
    margin, ratio = DIRECT_COST + 3 / effective_moves(log.u).min(), np.exp(twin.score - winner.score)
    errors = f"With later inputs kept from earlier outputs, the direct form's held-out error was {ratio:.2g} times"
    if (
        recipe.form == "auto"
        and twin.score + margin < min(chains.values())
        and steadiest(rehearsal, [twin, winner]) is twin
    ):
        reason = f"{errors} the best chained one's, and it settled in rehearsal."
        return replace(calm_enough(rehearsal, finished_twin, [twin.model, winner.model]), reason=reason)
    cost = rehearsal.relative_cost(twin.model, winner.model)
    reason = (
        f"Of {len(chains)} chained predictors, this one with {winner.model.lags} lag(s) did best on held-out blocks "
        f"and in rehearsal. {errors} this one's, and its cost in rehearsal {cost:.2g} times."
    )
    model = calm_enough(rehearsal, _finished(log, chained, starts, linear_errors, speed), plants)
    finished_twin = replace(finished_twin, move_weight=model.move_weight, concerns=poor_twin(cost))
    return replace(model, direct_twin=finished_twin, direct_cost=cost, reason=reason)


def _ranked(chains: list[Chain], search: ChainTrainer, recipe: Recipe) -> dict[Chain, float]:
    """Return the chains that may be chosen, with their scores, the preferred first."""
    judged = slice(max(each.predictable for each in chains) * search.scored.outputs)
    scores = search.penalised_scores(chains)
    linear = min((each for each in chains if not each.one_step.kernel), key=scores.__getitem__)

    def doubtful(chain: Chain) -> bool:
        """A kernel must earn its place."""
        errors = chain.errors[:, judged], linear.errors[:, judged]
        return bool(chain.one_step.kernel) and not clearly_better(*errors, search.blocks, search.log.u)

    if recipe.has_kernel and not recipe.may_fall_back:
        chains = [each for each in chains if each.one_step.kernel]
    ranked = sorted(chains, key=lambda each: (doubtful(each), scores[each]))
    return {each: scores[each] for each in ranked}


def _direct_twin(
    log: Log, chained: Candidate, search: ChainTrainer, recipe: Recipe, tick: Tick
) -> tuple[Candidate, Array]:
    """Return the direct predictor with the sizes of `chained`, and the held-out errors of least squares."""
    layout, skipped = chained.model.layout, search.scored.past - chained.model.past
    if isinstance(recipe.kernel, Kernel):
        recipe = replace(recipe, kernel="auto", gamma=None)
    refusals.check_sizes(log, layout, replace(recipe, kernel="auto") if recipe.has_kernel else recipe)
    starts = layout.starts(log)
    most = DIRECT_VALUES // (layout.span * layout.channels)
    starts = np.union1d(starts[evenly_spaced(len(starts), most)], search.blocks.starts + skipped)
    blocks = search.blocks.shortened(starts, layout.span, skipped)
    if len(log) < SHORT_LOG:  # The twin would take a quarter of the fit's time, and is seldom used.
        half = max(DEFAULT_BUDGET // 2, 2 * layout.least_entries)
        recipe = replace(recipe, budget=half if recipe.budget == DEFAULT_BUDGET > half else recipe.budget)
    best, linear = direct.propose(log, Scaling.of(log, layout), starts, blocks, recipe, tick)
    steps = compared_steps(layout.horizon)
    ours = chained.errors.reshape(len(chained.errors), layout.horizon, -1)[:, steps].reshape(len(chained.errors), -1)
    score = chained.score + blocks.score(best.causal_errors(log, steps)) - blocks.score(ours)
    return Candidate(Predictor(best.dictionary, best.scaling, log.names, log.dt), best.errors, score), linear.errors


def _finished(log: Log, candidate: Candidate, starts: Indexes, linear_errors: Array, speed: float) -> Predictor:
    """Return a candidate's predictor with its report. `starts` are the first rows of the scored windows."""
    model, layout = candidate.model, candidate.model.layout
    regressors, targets = layout.cut(log.values, starts)
    shape = (len(targets), layout.horizon, layout.outputs)
    newest = regressors[:, None, layout.past_outputs][..., -layout.outputs :]
    ours, linear = ((each * model.scaling.target_unit).reshape(shape) for each in (candidate.errors, linear_errors))
    validation = Validation.of(starts, ours, linear, targets.reshape(shape) - newest)
    return replace(model, validation=validation, offset_speed=speed)
