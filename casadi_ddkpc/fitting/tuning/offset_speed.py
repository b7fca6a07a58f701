"""How fast offset correction may be: fast enough to reject loads, and at little cost where there is none."""

import math
from collections.abc import Callable, Sequence
from functools import cache

from ...model.predictor import Predictor
from .rehearsal import SLOW_OFFSET_SPEED, Rehearsal
from .stand_ins import StandIn, mismatched
from .trial import SET_POINTS, WITH_LOAD, Trial

# In radians per sample: the speeds that are tried, each about a third above the last, and where the search starts.
OFFSET_SPEEDS = (0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.27, 0.36, 0.48, 0.64, 0.85, 1.1, 1.5)
USUAL_OFFSET_SPEED = 0.48
# How many places down that list to go, in turn. The steps grow, since a speed that is far too high is common.
SLOWING_STEPS = (0, 1, 3, 5, 8, 11)
# In standard deviations. Noise may cost as much through offset correction as a lasting error of this size. It is paid
# at every sample, so it counts however large the steps in the set point are.
NOISE_ALLOWANCE = 0.024
# The share that offset correction may add to the cost of following set points, on plants that differ.
MISMATCH_ALLOWANCE = 0.1
# The same in the direct form, on the best guess at the plant. Its noise cannot be told from its other errors.
DIRECT_ALLOWANCE = 0.035
# In radians per sample. At this speed the hunting that backlash causes dies away.
SPEED_WITH_BACKLASH = 0.07


def best_offset_speed(rehearsal: Rehearsal, plants: Sequence[Predictor], fastest: float) -> float:
    """Return the speed that rejects loads best, of those that cost little without a load, or else the least harmful.

    Args:
        plants: The predictor to be tuned, which is the best guess at the real plant, and then its rivals.
        fastest: Such as the log's bandwidth, beyond which they may all be wrong alike.
    """
    model = plants[0]
    speeds = [each for each in OFFSET_SPEEDS if each <= max(fastest, SLOW_OFFSET_SPEED)]

    @cache
    def trial(speed: float) -> Trial:
        return rehearsal.run(model, StandIn(model), speed, loads=True)

    is_harmless = _harmlessness(rehearsal, model, plants, trial)
    best = _best_for_loads(speeds, trial)
    refused = None
    for speed in [speeds[best - steps] for steps in SLOWING_STEPS if steps <= best]:
        if is_harmless(speed):
            between = speed if refused is None else round(math.sqrt(speed * refused), 3)
            return between if is_harmless(between) else speed
        refused = speed
    if model.form == "direct":
        return 0.0

    def harm(speed: float) -> float:
        trials = [trial(speed)] + [rehearsal.run(model, plant, speed) for plant in mismatched(plants)]
        return sum(each.cost() for each in trials)

    # The lowest is not the safest: a slow filter trusts the model for long, which is bad where the plant integrates.
    return min(speeds, key=harm)


def harmless_offset_speed(rehearsal: Rehearsal, model: Predictor, plant: Predictor, fastest: float) -> float:
    """Return a speed up to `fastest` that costs a direct predictor little without a load, in few runs."""
    is_harmless = _harmlessness(rehearsal, model, [plant], lambda speed: rehearsal.run(model, StandIn(plant), speed))
    return next(filter(is_harmless, (fastest, fastest / 2, fastest / 4)), 0.0)


def _best_for_loads(speeds: list[float], trial: Callable[[float], Trial]) -> int:
    """Walk from a usual speed to where the load costs least, and return that place in `speeds`."""

    def cost(place: int) -> float:
        return trial(speeds[place]).cost(WITH_LOAD)

    place = min(len(speeds) - 1, OFFSET_SPEEDS.index(USUAL_OFFSET_SPEED))
    for way in (-1, 1):
        while place + way in range(len(speeds)) and cost(place + way) < cost(place):
            place += way
    return place


def _harmlessness(
    rehearsal: Rehearsal, model: Predictor, plants: Sequence[Predictor], trial: Callable[[float], Trial]
) -> Callable[[float], bool]:
    """Return a test of whether a speed costs little: on the first plant, whose run `trial` gives, and on mismatches."""
    # A chain makes no error on itself. So all that a noisy run differs by is due to the noise, with no luck in it.
    is_exact = model.form == "chained" and model is plants[0]
    noise_free = rehearsal.run(model, StandIn(model), None, noisy=False) if is_exact else None
    # Slow correction smooths a chain's readings, and so is quieter than none.
    calmest = rehearsal.run(model, StandIn(plants[0]), SLOW_OFFSET_SPEED if is_exact else None)

    def bears_noise(corrected: Trial) -> bool:
        if noise_free is None:
            return corrected.cost() <= (1 + DIRECT_ALLOWANCE) * calmest.cost()
        added = (corrected - noise_free).cost() - (calmest - noise_free).cost()
        return added <= NOISE_ALLOWANCE**2 * len(SET_POINTS) * rehearsal.hold

    def bears(plant: StandIn, speed: float) -> bool:
        cost = rehearsal.run(model, plant, speed).cost()
        return cost <= (1 + MISMATCH_ALLOWANCE) * rehearsal.baseline_cost(model, plant)

    @cache
    def is_harmless(speed: float) -> bool:
        return bears_noise(trial(speed)) and all(bears(plant, speed) for plant in mismatched(plants))

    return is_harmless
