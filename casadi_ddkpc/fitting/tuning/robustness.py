"""The candidate whose loop works, on itself and on its rivals."""

from collections.abc import Sequence

import numpy as np

from ..identification.candidate import Candidate
from .rehearsal import Rehearsal
from .stand_ins import StandIn
from .trial import SETTLED_HUNTING

# In log RMSE. A chain whose score lies within this of the best could as well be the real plant.
RIVAL_SCORE_GAP = 0.35
# Rivals that a candidate may try. It bounds the work.
MOST_RIVALS = 2
# A loop around a rival may cost this many times the rival's own loop.
ALLOWED_COST_ON_RIVAL = 1.5


def rivals(candidate: Candidate, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the best other chains that predict about as well as the best, to stand in for the real plant."""
    worst_allowed = min(each.score for each in candidates) + RIVAL_SCORE_GAP
    others = [each for each in candidates if each.model.form == "chained" and each is not candidate]
    near = [each for each in others if each.score < worst_allowed]
    return sorted(near, key=lambda each: each.score)[:MOST_RIVALS]


def most_robust(rehearsal: Rehearsal, candidates: Sequence[Candidate]) -> Candidate:
    """Return the first that settles against itself and copes with a rival, unless it predicts far worse.

    A fault counts as if it multiplied the squared prediction error.
    """
    penalised = {}
    for candidate in candidates:
        fault = _fault(rehearsal, candidate, candidates)
        penalised[candidate] = np.log(fault) + 2 * candidate.score
        if fault == 1:
            break
    return min(penalised, key=penalised.__getitem__)


def _fault(rehearsal: Rehearsal, candidate: Candidate, candidates: Sequence[Candidate]) -> float:
    """Return how many times too much a candidate costs on its rivals, or hunts on itself, or else 1."""
    model = candidate.model
    excess_cost = 0.0
    for rival in rivals(candidate, candidates):
        excess_cost = rehearsal.relative_cost(model, rival.model) / ALLOWED_COST_ON_RIVAL
        if excess_cost <= 1:
            break
    hunting = rehearsal.run(model, StandIn(model), None, noisy=False, stretch=2).hunting
    return max(excess_cost, hunting / SETTLED_HUNTING, 1.0)
