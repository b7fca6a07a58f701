"""Giving the chosen predictor, and the direct twin that a chain keeps, their tuning and their concerns."""

from dataclasses import replace

from ..control.forms import CLEARLY_WORSE
from ..data.concerns import CAUTION, UNUSABLE, Concern, gravest_first
from ..data.log import Log
from ..model.predictor import Predictor
from ..model.selection import evenly_spaced
from ..support.checks import frozen
from .choice import Choice
from .diagnostics import messages
from .identification.regions import regions
from .tuning.limits import limit_weight, unanswered_steps
from .tuning.offset_speed import best_offset_speed, harmless_offset_speed
from .tuning.rehearsal import Rehearsal
from .tuning.settling import Outcome, settle

# Logged outputs that a predictor keeps, to tell whether a reference is familiar. More would only swell its file.
VISITED_ROWS = 500


def tuned(choice: Choice, log: Log, fastest: float) -> Predictor:
    """Return the predictor with its speed of offset correction, which is at most `fastest`, and its move weight."""
    rehearsal, plants = choice.rehearsal, choice.plants
    if rehearsal is None:
        return choice.model
    speed = best_offset_speed(rehearsal, plants, fastest)
    if choice.contest is None:
        return _settled(rehearsal, choice.model, log, plants, speed)

    twin, chain = choice.contest.twin, plants[0]
    if choice.model is twin:
        return _settled(rehearsal, twin, log, [twin, chain], harmless_offset_speed(rehearsal, twin, chain, speed))

    model = _settled(rehearsal, choice.model, log, plants, speed)
    twin_speed = harmless_offset_speed(rehearsal, twin, chain, model.offset_speed)
    twin_cost = rehearsal.relative_cost(twin, chain)
    twin_concerns = (messages.poor_direct_form(twin_cost),) if twin_cost > CLEARLY_WORSE else ()
    twin = replace(twin, offset_speed=twin_speed, move_weight=model.move_weight, concerns=twin_concerns)
    twin = replace(twin, unanswered_steps=model.unanswered_steps, limit_weight=model.limit_weight)
    return replace(model, direct_twin=twin, direct_cost=twin_cost)


def _settled(rehearsal: Rehearsal, model: Predictor, log: Log, plants: list[Predictor], fastest: float) -> Predictor:
    """Return the predictor with the tuning at which its loop settles, or with a concern if there is none."""
    errors = regions(model, log)
    settling = settle(rehearsal, model, plants, errors, fastest)
    model = replace(model, offset_speed=settling.tuning.speed, move_weight=settling.tuning.weight)
    model = replace(model, unanswered_steps=unanswered_steps(model))
    model = replace(model, limit_weight=limit_weight(rehearsal, model, plants[0], errors))
    if settling.hunts not in (Outcome.ON_MISMATCH, Outcome.ON_ITSELF):
        return model
    on_itself = settling.hunts is Outcome.ON_ITSELF
    severity = UNUSABLE if on_itself else CAUTION
    concern = messages.unsettled_in_rehearsal(severity, on_itself=on_itself, direct=model.form == "direct")
    return replace(model, concerns=(concern,))


def with_concerns(model: Predictor, log: Log, concerns: list[Concern]) -> Predictor:
    """Return the predictor and its twin with some more concerns, and with a sample of the logged outputs."""
    return replace(
        model,
        concerns=gravest_first([*concerns, *model.concerns]),
        visited=frozen(log.y[evenly_spaced(len(log), VISITED_ROWS)]),
        direct_twin=model.direct_twin and with_concerns(model.direct_twin, log, concerns),
    )
