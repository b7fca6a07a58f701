"""What rehearsal decides: the candidate, the speed of offset correction, and the weight on the input's moves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from ...control.forms import CLEARLY_WORSE
from ...data.concerns import CAUTION, UNUSABLE, Concern
from ...model.predictor import Predictor
from ..identification.candidate import Candidate
from .rehearsal import CALM_SPEED, LOADED, RUNAWAY, Rehearsal, Trial

# In standard deviations of the input: how far it may go to and fro in a loop that has settled, and move for noise.
RESTLESS, NOISY_MOVE = 0.1, 0.12
# A rival's score lies within this of the best. A loop around it may cost this many times the rival's own.
RIVAL_GAP, FRAGILE = 0.35, 1.5
SPEEDS, USUAL_SPEED = (0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.27, 0.36, 0.48, 0.64, 0.85, 1.1, 1.5), 0.48
# What offset correction may add to the cost of following set points, on the model itself and on plants that differ.
NOISE_ALLOWANCE, MISMATCH_ALLOWANCE = 0.035, 0.1
# The samples between set points for which the noise is weighed.
USUAL_HOLD = 75
HIGH_GAIN, LOW_GAIN = 1.3, 0.72
# Noise alone raises the weight no further than the third.
MOVE_WEIGHTS = (0.1, 0.3, 1.0, 5.0)


def rivals(candidate: Candidate, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the two best other chains that predict about as well as the best, to stand in for the real plant."""
    best = min(each.score for each in candidates)
    near = [each for each in candidates if each.model.form == "chained" and each.score < best + RIVAL_GAP]
    return sorted((each for each in near if each is not candidate), key=lambda each: each.score)[:2]


def steadiest(rehearsal: Rehearsal, candidates: Sequence[Candidate]) -> Candidate:
    """Return the first that settles against itself and copes with a rival, unless it predicts far worse.

    Each fault counts by its logarithm, against twice the score.
    """
    marks = []
    for candidate in candidates:
        model, fragility = candidate.model, 0.0
        for rival in rivals(candidate, candidates):
            if (fragility := rehearsal.relative_cost(model, rival.model) / FRAGILE) <= 1:
                break
        fault = max(fragility, rehearsal.run(model, model, None, noisy=False, stretch=2).restlessness / RESTLESS, 1.0)
        marks.append(np.log(fault) + 2 * candidate.score)
        if fault == 1:
            break
    return candidates[int(np.argmin(marks))]


def offset_speed(rehearsal: Rehearsal, model: Predictor, plants: Sequence[Predictor], fastest: float) -> float:
    """Return the speed that rejects loads best, of those that cost little without a load, or else the least harmful.

    Args:
        plants: The best guess at the real one, and then its rivals.
        fastest: Such as the log's bandwidth, beyond which they may all be wrong alike.
    """
    trial = cache(lambda speed: rehearsal.run(model, plants[0], speed, loads=True))
    allowed = _harmless(rehearsal, model, plants, trial)

    speeds = [each for each in SPEEDS if each <= max(fastest, CALM_SPEED)]

    def load_cost(place: int) -> float:
        return trial(speeds[place]).cost(LOADED)

    # Walk down the load's cost from a usual speed, then slow down until the speed is allowed.
    place = min(len(speeds) - 1, SPEEDS.index(USUAL_SPEED))
    for way in (-1, 1):
        while 0 <= place + way < len(speeds) and load_cost(place + way) < load_cost(place):
            place += way
    # The steps grow, since a speed that is far too high is common, and runs are dear.
    slower = [speeds[place - fewer] for fewer in (0, 1, 3, 5, 8, 11) if fewer <= place]
    for refused, speed in pairwise([0.0, *slower]):
        if allowed(speed):
            between = round(math.sqrt(speed * refused), 3) if refused else speed
            return between if allowed(between) else speed
    if model.form == "direct":
        return 0.0

    def harm(speed: float) -> float:
        others = (rehearsal.run(model, plant, speed, gain=gain) for plant, gain in _mismatches(plants))
        return sum(each.cost() for each in (trial(speed), *others))

    # The lowest is not the safest: a slow filter trusts the model for long, which is bad where the plant integrates.
    return min(speeds, key=harm)


def _mismatches(plants: Sequence[Predictor]) -> list[tuple[Predictor, float]]:
    """Return plants that differ a little from the first, each with its gain."""
    return [(plants[0], HIGH_GAIN), *((each, 1.0) for each in plants[1:])]


def safe_speed(rehearsal: Rehearsal, model: Predictor, plant: Predictor, fastest: float) -> float:
    """Return a speed up to `fastest` that costs a direct predictor little without a load, in few runs."""
    allowed = _harmless(rehearsal, model, [plant], lambda speed: rehearsal.run(model, plant, speed))
    return next(filter(allowed, (fastest, fastest / 2, fastest / 4)), 0.0)


def _harmless(
    rehearsal: Rehearsal, model: Predictor, plants: Sequence[Predictor], trial: Callable[[float], Trial]
) -> Callable[[float], bool]:
    """Return a test of whether a speed costs little: on the first plant, on that with too high a gain, on the rest.

    `trial` gives the run on the first.
    """
    uncorrected = rehearsal.run(model, plants[0], None)
    # A chain makes no error on itself. So all that a noisy run differs by is due to the noise, with no luck in it.
    exact = model.form == "chained" and model is plants[0]
    clean = rehearsal.run(model, model, None, noisy=False) if exact else None

    def added_cost(corrected: Trial) -> float:
        if clean is None:
            return corrected.cost() - uncorrected.cost()
        return ((corrected - clean).cost() - (uncorrected - clean).cost()) * max(1, USUAL_HOLD / rehearsal.hold)

    @cache
    def allowed(speed: float) -> bool:
        return added_cost(trial(speed)) <= NOISE_ALLOWANCE * uncorrected.cost() and all(
            rehearsal.run(model, plant, speed, gain=gain).cost()
            <= (1 + MISMATCH_ALLOWANCE) * rehearsal.calm_cost(model, plant, gain)
            for plant, gain in _mismatches(plants)
        )

    return allowed


def calm_enough(rehearsal: Rehearsal, model: Predictor, plants: Sequence[Predictor]) -> Predictor:
    """Return the model with the least move weight at which its loop settles, or with a concern if there is none.

    It must settle on the first of `plants` with too high and too low a gain, and on the others.
    """
    cases = [*_mismatches(plants), (plants[0], LOW_GAIN)]

    @cache
    def restlessness(weight: float, plant: Predictor, gain: float) -> float:
        settings = {"gain": gain, "noisy": False, "move_weight": weight}
        found = rehearsal.run(model, plant, model.offset_speed, **settings).restlessness  # type: ignore[arg-type]
        if RESTLESS < found < RUNAWAY:  # It may just be slow.
            found = rehearsal.run(model, plant, model.offset_speed, stretch=3, **settings).restlessness  # type: ignore[arg-type]
        return found

    def quiet(weight: float) -> bool:
        moves = rehearsal.run(model, plants[0], model.offset_speed, move_weight=weight).moves
        return bool(np.sqrt(np.mean(moves[:, -rehearsal.hold // 3 :] ** 2, axis=(0, 1))).max() < NOISY_MOVE)

    least = next(filter(quiet, MOVE_WEIGHTS[:2]), MOVE_WEIGHTS[2])
    weights = sorted(MOVE_WEIGHTS, key=lambda each: (each < least, abs(math.log(each / least))))
    for weight in weights:
        if all(restlessness(weight, *case) <= RESTLESS for case in cases):
            return replace(model, move_weight=weight)
    weight = min(weights, key=lambda each: restlessness(each, *cases[0]))
    on_itself = restlessness(weight, plants[0], 1.0) > RESTLESS
    where = "even against the predictor itself" if on_itself else "on a plant that differs a little from the predictor"
    cure = "Leave form to fit, or log" if model.form == "direct" else "Log"
    text = f"In rehearsal the loop did not settle, {where}, at any weight on the moves. {cure} more and faster moves."
    concern = Concern("failed_rehearsal", UNUSABLE if on_itself else CAUTION, text)
    return replace(model, move_weight=weight, concerns=(concern,))


def poor_twin(relative_cost: float) -> tuple[Concern, ...]:
    """Return the concern about a direct twin that cost so many times the chain's in rehearsal, if there is one."""
    text = f"In rehearsal this direct predictor cost {relative_cost:.2g} times as much as the chained one. Use that."
    return (Concern("failed_rehearsal", CAUTION, text),) if relative_cost > CLEARLY_WORSE else ()
