"""Giving the chosen predictor, and the direct twin that a chain keeps, their tuning and their concerns."""

from dataclasses import replace

from ..control.forms import CLEARLY_WORSE
from ..data.concerns import Concern, gravest_first
from ..data.log import Log
from ..model.predictor import Predictor
from ..model.selection import evenly_spaced
from ..support.checks import frozen
from .choice import Choice
from .diagnostics import messages
from .identification.disturbances import medians_and_persistence
from .tuning.move_weight import with_move_weight
from .tuning.offset_speed import best_offset_speed, harmless_offset_speed

# Logged outputs that a predictor keeps, to tell whether a reference is familiar. More would only swell its file.
VISITED_ROWS = 500


def tuned(choice: Choice, fastest: float) -> Predictor:
    """Return the predictor with its speed of offset correction, which is at most `fastest`, and its move weight."""
    rehearsal, plants = choice.rehearsal, choice.plants
    if rehearsal is None:
        return choice.model
    speed = best_offset_speed(rehearsal, plants, fastest)
    if choice.contest is None:
        return with_move_weight(rehearsal, replace(choice.model, offset_speed=speed), plants)

    twin, chain = choice.contest.twin, plants[0]
    tuned_twin = replace(twin, offset_speed=harmless_offset_speed(rehearsal, twin, chain, speed))
    if choice.model is twin:
        return with_move_weight(rehearsal, tuned_twin, [twin, chain])

    twin_cost = rehearsal.relative_cost(twin, chain)
    model = with_move_weight(rehearsal, replace(choice.model, offset_speed=speed), plants)
    twin_concerns = (messages.poor_direct_form(twin_cost),) if twin_cost > CLEARLY_WORSE else ()
    tuned_twin = replace(tuned_twin, move_weight=model.move_weight, concerns=twin_concerns)
    return replace(model, direct_twin=tuned_twin, direct_cost=twin_cost)


def with_concerns(model: Predictor, log: Log, concerns: list[Concern]) -> Predictor:
    """Return the predictor and its twin with some more concerns, and with what they keep of the log."""
    medians, persistence = medians_and_persistence(log) if model.layout.disturbances else (None, None)
    return replace(
        model,
        concerns=gravest_first([*concerns, *model.concerns]),
        visited=frozen(log.y[evenly_spaced(len(log), VISITED_ROWS)]),
        disturbance_medians=medians,
        disturbance_persistence=persistence,
        direct_twin=model.direct_twin and with_concerns(model.direct_twin, log, concerns),
    )
