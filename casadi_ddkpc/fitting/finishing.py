"""Giving the chosen predictor, and the direct twin that a chain keeps, their tuning and their concerns."""

from dataclasses import replace

from ..control.forms import CLEARLY_WORSE
from ..data.concerns import CAUTION, UNUSABLE, Concern, gravest_first
from ..data.log import Log
from ..model.predictor import Predictor
from ..model.selection import evenly_spaced
from ..model.tuning_basis import TuningBasis
from ..support.checks import Array, frozen
from .choice import Choice
from .diagnostics import messages
from .identification.disturbances import medians_and_persistence
from .identification.regions import regions
from .tuning.limits import limit_weight, unanswered_steps
from .tuning.offset_speed import best_offset_speed, harmless_offset_speed
from .tuning.rehearsal import Rehearsal
from .tuning.settling import TuningSearch
from .tuning.speed_bounds import fastest_behind_dead_times, fastest_with_unexplained_errors, slowest_if_unstable
from .tuning.stand_ins import StandIn, in_worst_region, usual_plants
from .tuning.stated import settles_with_fewer_tracked

# Logged outputs that a predictor keeps, to tell whether a reference is familiar. More would only swell its file.
VISITED_ROWS = 500


def tuned(choice: Choice, log: Log, fastest: float) -> Predictor:
    """Return the predictor with what rehearsal chooses for its loop. Offset correction is at most `fastest`."""
    rehearsal, plants = choice.rehearsal, choice.plants
    if rehearsal is None:
        return choice.model
    allowed = min(fastest_behind_dead_times(plants[0]), fastest_with_unexplained_errors(choice.model, log))
    fastest = min(fastest, allowed)
    speed = min(best_offset_speed(rehearsal, plants, fastest), allowed)
    if choice.contest is None:
        return _with_tuning(rehearsal, choice.model, log, plants, brisk=speed, fastest=fastest)

    twin, chain = choice.contest.twin, plants[0]
    if choice.model is twin:
        speed = harmless_offset_speed(rehearsal, twin, chain, speed)
        return _with_tuning(rehearsal, twin, log, [twin, chain], brisk=speed, fastest=fastest)

    model = _with_tuning(rehearsal, choice.model, log, plants, brisk=speed, fastest=fastest)
    twin_cost = rehearsal.relative_cost(twin, chain)
    twin = replace(
        twin,
        offset_speed=harmless_offset_speed(rehearsal, twin, chain, model.offset_speed),
        move_weight=model.move_weight,
        unanswered_steps=model.unanswered_steps,
        limit_weight=model.limit_weight,
        concerns=(messages.poor_direct_form(twin_cost),) if twin_cost > CLEARLY_WORSE else (),
    )
    return replace(model, direct_twin=twin, direct_cost=twin_cost)


def _with_tuning(
    rehearsal: Rehearsal, model: Predictor, log: Log, plants: list[Predictor], *, brisk: float, fastest: float
) -> Predictor:
    """Return the predictor tuned for its errors, with a concern if it hunts. See `TuningSearch.best`."""
    nominal = StandIn(plants[0])
    steep = in_worst_region(plants[0], regions(model, log))
    search = TuningSearch(rehearsal, model, nominal=nominal, usual=usual_plants(plants), steep=steep)
    slowest = slowest_if_unstable(model, log)
    tuning = search.best(brisk, slowest=slowest, fastest=fastest)
    adaptive = search.adaptive(tuning, slowest)
    tuning = adaptive or tuning
    basis = TuningBasis(slowest, fastest, steep[0].region if steep else None, may_slow_down=adaptive is not None)
    model = replace(
        model, offset_speed=tuning.speed, move_weight=tuning.weight, unanswered_steps=unanswered_steps(model)
    )
    model = replace(model, limit_weight=limit_weight(rehearsal, model, nominal, steep), tuning_basis=basis)
    if search.settles(tuning):
        return model
    on_itself = search.hunts(nominal, tuning)
    if on_itself and settles_with_fewer_tracked(model):
        return replace(model, concerns=(messages.too_many_tracked(),))
    severity = UNUSABLE if on_itself else CAUTION
    concern = messages.unsettled_in_rehearsal(severity, on_itself=on_itself, direct=model.form == "direct")
    return replace(model, concerns=(concern,))


def with_concerns(model: Predictor, log: Log, concerns: list[Concern], reading_gaps: Array | None) -> Predictor:
    """Return the predictor and its twin with some more concerns, and with what they keep of the log."""
    medians, persistence = medians_and_persistence(log) if model.layout.disturbances else (None, None)
    return replace(
        model,
        concerns=gravest_first([*concerns, *model.concerns]),
        visited=frozen(log.y[evenly_spaced(len(log), VISITED_ROWS)]),
        disturbance_medians=medians,
        disturbance_persistence=persistence,
        reading_gaps=reading_gaps,
        direct_twin=model.direct_twin and with_concerns(model.direct_twin, log, concerns, reading_gaps),
    )
