"""The briskest speed of offset correction and weight on the moves with which the loop settles on every stand-in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

from ...model.predictor import DEFAULT_MOVE_WEIGHT, Predictor
from ..identification.regions import Region
from .rehearsal import SLOW_OFFSET_SPEED, Rehearsal
from .stand_ins import LOW_GAIN, StandIn, in_worst_region, mismatched
from .trial import QUIET_MOVE, SETTLED_HUNTING, WITH_LOAD

# The weights that are tried, with inputs and outputs in standard deviations.
MOVE_WEIGHTS = (DEFAULT_MOVE_WEIGHT, 0.3, 1.0, 5.0)
# Noise alone raises the weight no further than this, since a higher one makes the loop sluggish.
MOST_WEIGHT_FOR_NOISE = 1.0
# The factor from one speed that is tried to the next. Runs are dear, and the cost is flat around the best speed.
SLOWING_FACTOR = 0.55


class Tuning(NamedTuple):
    """The speed of offset correction, and the weight on the moves."""

    speed: float
    weight: float


class Outcome(Enum):
    """Where the best tuning still hunts."""

    NOWHERE = auto()
    IN_WORST_REGION = auto()
    ON_MISMATCH = auto()
    ON_ITSELF = auto()


@dataclass(frozen=True)
class Settling:
    """The tuning that rehearsal has chosen, and how it did."""

    tuning: Tuning
    hunts: Outcome


def settle(
    rehearsal: Rehearsal, model: Predictor, plants: Sequence[Predictor], regions: Sequence[Region], fastest: float
) -> Settling:
    """Return a tuning that settles on plants as wrong as the real one may be, or else the one that comes nearest.

    Args:
        plants: The best guess at the real plant, and then its rivals.
        regions: Those of the model's held-out errors.
        fastest: The speed of offset correction to start from.
    """
    nominal = StandIn(plants[0])
    usual = [*mismatched(plants), StandIn(plants[0], LOW_GAIN)]
    steep = in_worst_region(plants[0], regions)
    speeds = _falling_speeds(fastest)
    search = _Search(rehearsal, model, nominal, _weights_to_try(rehearsal, model, nominal, fastest))

    found = search.best_on(steep + usual, speeds)
    if found is not None:
        return Settling(found, Outcome.NOWHERE)
    if steep:
        # Where no tuning helps in the worst region, slow offset correction still does the least harm there.
        found = search.best_on(usual, speeds[-2:]) or search.best_on(usual, speeds)
    if found is not None:
        return Settling(found, Outcome.IN_WORST_REGION)
    tunings = [Tuning(speed, weight) for weight in search.weights for speed in speeds]
    nearest = min(tunings, key=lambda each: search.hunting(usual[0], each))
    on_itself = search.hunting(nominal, nearest) > SETTLED_HUNTING
    return Settling(nearest, Outcome.ON_ITSELF if on_itself else Outcome.ON_MISMATCH)


class _Search:
    """Tries tunings of one model, and remembers their runs. `weights` are in the order in which they are tried."""

    def __init__(self, rehearsal: Rehearsal, model: Predictor, nominal: StandIn, weights: list[float]) -> None:
        self._rehearsal = rehearsal
        self._model = model
        self._nominal = nominal
        self.weights = weights
        self.hunting = cache(self._hunting)
        self.cost = cache(self._cost)

    def best_on(self, plants: list[StandIn], speeds: list[float]) -> Tuning | None:
        """Slow down at each weight until the loop settles, for as long as a further weight can lower the cost."""
        best = None
        for weight in self.weights:
            tunings = [Tuning(speed, weight) for speed in speeds]
            if best is not None:
                tunings = [each for each in tunings if each.speed > best.speed and self.cost(each) < self.cost(best)]
            if not tunings:
                break
            best = next((each for each in tunings if self._settles(plants, each)), best)
        return best

    def _settles(self, plants: list[StandIn], tuning: Tuning) -> bool:
        return all(self.hunting(plant, tuning) <= SETTLED_HUNTING for plant in plants)

    def _hunting(self, plant: StandIn, tuning: Tuning) -> float:
        return self._rehearsal.hunting(self._model, plant, tuning.speed, move_weight=tuning.weight)

    def _cost(self, tuning: Tuning) -> float:
        """Return that of set points and loads together, if the predictor is right."""
        trial = self._rehearsal.run(self._model, self._nominal, tuning.speed, loads=True, move_weight=tuning.weight)
        return trial.cost() + trial.cost(WITH_LOAD)


def _falling_speeds(fastest: float) -> list[float]:
    speeds = [fastest]
    while speeds[-1] > SLOW_OFFSET_SPEED:
        speeds.append(round(SLOWING_FACTOR * speeds[-1], 3))
    return speeds


def _weights_to_try(rehearsal: Rehearsal, model: Predictor, plant: StandIn, speed: float) -> list[float]:
    """Return the least weight that keeps the input quiet under noise, then the higher ones, then the lower ones."""
    quiet = MOST_WEIGHT_FOR_NOISE
    for weight in MOVE_WEIGHTS[: MOVE_WEIGHTS.index(MOST_WEIGHT_FOR_NOISE)]:
        if rehearsal.run(model, plant, speed, move_weight=weight).late_move < QUIET_MOVE:
            quiet = weight
            break
    return sorted(MOVE_WEIGHTS, key=lambda each: (each < quiet, abs(math.log(each / quiet))))
