"""Move suppression: the least weight on the input's moves with which the loop is quiet and settles."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

from ...data.concerns import CAUTION, UNUSABLE
from ...model.predictor import DEFAULT_MOVE_WEIGHT, Predictor
from ..diagnostics import messages
from .rehearsal import Rehearsal, StandIn
from .robustness import LOW_GAIN, mismatched
from .trial import DIVERGED_ERROR, SETTLED_HUNTING

# The weights that are tried, with inputs and outputs in standard deviations.
MOVE_WEIGHTS = (DEFAULT_MOVE_WEIGHT, 0.3, 1.0, 5.0)
# Noise alone raises the weight no further than this, since a higher one makes the loop sluggish.
MOST_WEIGHT_FOR_NOISE = 1.0
# In standard deviations of the input: the RMS move that noise may cause in a loop that has settled.
QUIET_MOVE = 0.12
# A loop that seems to hunt may just be slow, and is run again for this many times as long.
PATIENCE = 3


def with_move_weight(rehearsal: Rehearsal, model: Predictor, plants: Sequence[Predictor]) -> Predictor:
    """Return the model with the least move weight at which its loop settles, or with a concern if there is none.

    It must settle on the first of `plants` with too high and too low a gain, and on the others.
    """
    stand_ins = [*mismatched(plants), StandIn(plants[0], LOW_GAIN)]
    hunting = cache(partial(_hunting, rehearsal, model))
    quiet = _least_quiet_weight(rehearsal, model, StandIn(plants[0]))
    # The higher weights first, and on either side the nearest first.
    weights = sorted(MOVE_WEIGHTS, key=lambda each: (each < quiet, abs(math.log(each / quiet))))
    for weight in weights:
        if all(hunting(plant, weight) <= SETTLED_HUNTING for plant in stand_ins):
            return replace(model, move_weight=weight)

    weight = min(weights, key=lambda each: hunting(stand_ins[0], each))
    on_itself = hunting(StandIn(plants[0]), weight) > SETTLED_HUNTING
    severity = UNUSABLE if on_itself else CAUTION
    concern = messages.unsettled_in_rehearsal(severity, on_itself=on_itself, direct=model.form == "direct")
    return replace(model, move_weight=weight, concerns=(concern,))


def _least_quiet_weight(rehearsal: Rehearsal, model: Predictor, plant: StandIn) -> float:
    for weight in MOVE_WEIGHTS[: MOVE_WEIGHTS.index(MOST_WEIGHT_FOR_NOISE)]:
        if rehearsal.run(model, plant, model.offset_speed, move_weight=weight).late_move < QUIET_MOVE:
            return weight
    return MOST_WEIGHT_FOR_NOISE


def _hunting(rehearsal: Rehearsal, model: Predictor, plant: StandIn, weight: float) -> float:
    run = partial(rehearsal.run, model, plant, model.offset_speed, noisy=False, move_weight=weight)
    hunting = run().hunting
    return run(stretch=PATIENCE).hunting if SETTLED_HUNTING < hunting < DIVERGED_ERROR else hunting
