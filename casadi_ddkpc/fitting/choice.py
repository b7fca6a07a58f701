"""Choosing one predictor: held-out errors rank the candidates, and simulated closed loops confirm one."""

from dataclasses import dataclass, replace

from ..data.diagnosis import effective_moves
from ..data.log import Log
from ..model.predictor import Predictor
from .identification.direct_candidates import direct_alone
from .identification.progress import Progress
from .identification.recipe import Recipe
from .identification.shortlist import Shortlist
from .identification.sizes import Sizes
from .tuning.horizon import final_horizon
from .tuning.rehearsal import Rehearsal
from .tuning.robustness import most_robust, rivals

# Chains that may be rehearsed before one is taken. It bounds the work.
MOST_REHEARSED = 4
# In log RMSE: what the direct form must gain to be preferred although it is not causal.
DIRECT_FORM_PENALTY = 0.2
# That grows by this over the inputs' effective number of moves, since few moves flatter its many parameters.
FEW_MOVES_PENALTY = 3
# With this share of the planned horizon or less, the chains were mostly trained and ranked on steps that they lose.
REFITTED_HORIZON_SHARE = 0.5


@dataclass(frozen=True)
class Contest:
    """How the best chain and its direct twin compared.

    Attributes:
        chains: How many chains were in the running.
        score_gap: The twin's score minus the chain's, in log RMSE.
    """

    chains: int
    twin: Predictor
    score_gap: float


@dataclass(frozen=True)
class Choice:
    """The chosen predictor, before it is tuned.

    Attributes:
        rehearsal: None if the log was too short to validate it.
        plants: Predictors that stand in for the real plant, the best guess first.
        contest: None if no chain was tried.
    """

    model: Predictor
    rehearsal: Rehearsal | None
    plants: list[Predictor]
    contest: Contest | None = None


def choose(log: Log, sizes: Sizes, recipe: Recipe, progress: Progress) -> Choice:
    """Return the chain that predicts best of those that close a robust loop, or the direct form if it is far better."""
    if not sizes.lags:
        only = direct_alone(log, sizes, recipe, progress)
        rehearsal = Rehearsal(only, progress) if only.model.validation else None
        return Choice(only.model, rehearsal, plants=[only.model])

    shortlist, horizon = _shortlist_and_horizon(log, sizes, recipe, progress)
    chains = [shortlist.candidate(rank, horizon) for rank in range(len(shortlist))]
    most_accurate = min(chains, key=lambda each: each.score)

    rehearsal = Rehearsal(most_accurate, progress)
    winner = most_robust(rehearsal, chains[:MOST_REHEARSED])
    plants = [winner.model] + [each.model for each in rivals(winner, chains)[:1]]
    chained, twin = shortlist.finalists(chains.index(winner), horizon)

    penalty = DIRECT_FORM_PENALTY + FEW_MOVES_PENALTY / effective_moves(log.u).min()
    twin_is_far_better = twin.score + penalty < most_accurate.score
    twin_wins = recipe.form == "auto" and twin_is_far_better and most_robust(rehearsal, [twin, winner]) is twin
    contest = Contest(len(chains), twin.model, score_gap=twin.score - winner.score)
    return Choice(twin.model if twin_wins else chained.model, rehearsal, plants, contest)


def _shortlist_and_horizon(log: Log, sizes: Sizes, recipe: Recipe, progress: Progress) -> tuple[Shortlist, int]:
    """Return the chains and the horizon that they can predict. If that is far shorter, they are fitted for it again."""
    shortlist = Shortlist(log, sizes, recipe, progress)
    horizon = final_horizon(log, shortlist, sizes, recipe)
    if horizon <= REFITTED_HORIZON_SHARE * sizes.horizon:
        shortlist = Shortlist(log, replace(sizes, horizon=horizon), recipe, progress)
    return shortlist, horizon
