"""The speed of offset correction and the weight on the moves that suit plants as wrong as the real one may be."""

from collections.abc import Sequence
from functools import cache
from itertools import chain
from statistics import geometric_mean
from typing import NamedTuple

from ...control.alertness import QUIET_SHARE
from ...model.predictor import DEFAULT_MOVE_WEIGHT, Predictor
from .offset_speed import OFFSET_SPEEDS
from .rehearsal import Rehearsal
from .stand_ins import HIGH_GAIN, StandIn
from .trial import QUIET_MOVE, SETTLED_HUNTING

# The weights that are tried, with inputs and outputs in standard deviations.
MOVE_WEIGHTS = (DEFAULT_MOVE_WEIGHT, 0.3, 1.0, 5.0)
# Noise alone raises the weight no further than this, since a higher one makes the loop sluggish.
MOST_WEIGHT_FOR_NOISE = 1.0
# A brisker tuning is taken if it costs at most this share more, since real loads may be larger than rehearsed ones.
BRISKNESS_ALLOWANCE = 0.03
# A tuning that settles is taken over the cheapest, which does not, unless it costs this many times as much.
SETTLING_ALLOWANCE = 1.5
# The same where hunting is only a risk: if the plant of an accurate predictor changes, or in the worst region.
# Should it come, the guard calms it.
CHEAP_ALLOWANCE = 1.1
# Runs that are compared by their cost hold each set point this many times as long, so that slow tunings can finish.
COMPARED_STRETCH = 2
# A speed falls to this share if only then it can be adaptive. That costs less under loads than it saves under noise.
ADAPTIVE_SPEED_SHARE = 0.75


class Tuning(NamedTuple):
    """The speed of offset correction, and the weight on the moves."""

    speed: float
    weight: float


def _damped(tuning: Tuning) -> list[Tuning]:
    """Return a tuning's speed with its own weight, and then with each higher one."""
    return [Tuning(tuning.speed, weight) for weight in MOVE_WEIGHTS if weight >= tuning.weight]


class TuningSearch:
    """Tries tunings of one predictor, and remembers their runs.

    Args:
        nominal: The best guess at the real plant.
        usual: The plants on which every loop must settle.
        steep: Plants that are wrong where the held-out errors say. There are none for an accurate predictor.
    """

    def __init__(
        self,
        rehearsal: Rehearsal,
        model: Predictor,
        *,
        nominal: StandIn,
        usual: Sequence[StandIn],
        steep: Sequence[StandIn],
    ) -> None:
        self._rehearsal = rehearsal
        self._model = model
        self._nominal = nominal
        self._usual = usual
        self._steep = steep
        self.hunts = cache(self._hunts)
        self._cost = cache(self._mean_cost)
        self._tracking_cost = cache(self._nominal_cost)

    def best(self, brisk_speed: float, *, slowest: float, fastest: float) -> Tuning:
        """Return the brisk tuning if the predictor is accurate and it settles, or else one that costs little.

        Args:
            brisk_speed: The speed that would be best if the predictor were nearly right.
            slowest, fastest: The range of the speeds that are tried otherwise.
        """
        brisk = self._quiet(brisk_speed)
        if not self._steep and self.settles(brisk):
            return brisk
        lowest = min(slowest, fastest)
        if brisk.speed < lowest:
            brisk = self._quiet(lowest)
        if self._is_stuck(brisk):
            # Costs would favour a sluggish loop, for being nearer to where the plant cannot return.
            high_gain = StandIn(self._nominal.model, HIGH_GAIN)
            return next((each for each in _damped(brisk) if not self.hunts(high_gain, each)), brisk)
        # Every second speed is enough, since the cost is flat around its least.
        others = [each for each in OFFSET_SPEEDS[1::2] if lowest <= each <= fastest]
        speeds = {brisk.speed, *(others or [max(brisk.speed / 2, lowest)])}
        tried = self._with_higher_weights([self._quiet(speed) for speed in sorted(speeds, reverse=True)])
        if self._steep:
            return self._for_inaccurate_predictor(tried, brisk)
        return self._for_accurate_predictor(tried, brisk)

    def _for_inaccurate_predictor(self, tried: list[Tuning], brisk: Tuning) -> Tuning:
        """Return a tuning that settles, and if that costs little, also where the predictor is at its worst."""
        cheap = self._by_preference(tried, brisk, CHEAP_ALLOWANCE)
        calm = (each for each in cheap if not any(self.hunts(plant, each) for plant in self._steep))
        return next(filter(self.settles, chain(calm, self._with_fallbacks(tried, brisk))), brisk)

    def _for_accurate_predictor(self, tried: list[Tuning], brisk: Tuning) -> Tuning:
        """Return a tuning that settles, unless that makes the loop clearly dearer on the plant as it is now."""
        least = min(map(self._tracking_cost, tried))

        def tracks_well(tuning: Tuning) -> bool:
            return self._tracking_cost(tuning) <= CHEAP_ALLOWANCE * least

        chosen = next(filter(self.settles, self._with_fallbacks(tried, brisk)), brisk)
        cheapest = min(filter(tracks_well, tried), key=self._cost)
        too_dear = not tracks_well(chosen) or self._cost(chosen) > CHEAP_ALLOWANCE * self._cost(cheapest)
        return cheapest if too_dear and not self.hunts(self._nominal, cheapest) else chosen

    def _with_higher_weights(self, tunings: list[Tuning]) -> list[Tuning]:
        """Add higher weights at the cheapest speed, for as long as they gain or the cheapest tuning still hunts."""
        for weight in MOVE_WEIGHTS:
            cheapest = min(tunings, key=self._cost)
            if weight > cheapest.weight:
                tunings = [*tunings, Tuning(cheapest.speed, weight)]
                if self._cost(tunings[-1]) > self._cost(cheapest) and self.settles(cheapest):
                    break
        return tunings

    def _by_preference(self, tried: list[Tuning], brisk: Tuning, allowance: float) -> list[Tuning]:
        """Return the nearly cheapest tunings, and then those that cost at most `allowance` times the least."""
        by_cost = sorted(tried, key=self._cost)
        least = self._cost(by_cost[0])
        nearly_cheapest = [each for each in by_cost if self._cost(each) <= (1 + BRISKNESS_ALLOWANCE) * least]
        nearly_cheapest.sort(key=lambda each: abs(each.speed - brisk.speed))
        return nearly_cheapest + [each for each in by_cost if self._cost(each) <= allowance * least]

    def _with_fallbacks(self, tried: list[Tuning], brisk: Tuning) -> list[Tuning]:
        """Return the tunings by preference, and then the brisk speed with rising weights."""
        return self._by_preference(tried, brisk, SETTLING_ALLOWANCE) + _damped(brisk)

    def _is_stuck(self, tuning: Tuning) -> bool:
        """Tell whether a loop that is calm on the nominal plant cannot follow the rehearsed set points."""
        trial = self._rehearsal.run(self._model, self._nominal, tuning.speed, noisy=False, move_weight=tuning.weight)
        return trial.is_stuck and trial.hunting <= SETTLED_HUNTING

    def settles(self, tuning: Tuning) -> bool:
        """Tell whether a loop settles on all the usual plants."""
        return not any(self.hunts(plant, tuning) for plant in self._usual)

    def adaptive(self, tuning: Tuning, slowest: float) -> Tuning | None:
        """Return the tuning, or else one a little slower, if offset correction may be adaptive with it."""
        if self._may_slow_down(tuning, slowest):
            return tuning
        slower = tuning._replace(speed=round(ADAPTIVE_SPEED_SHARE * tuning.speed, 3))
        return slower if self._may_slow_down(slower, slowest) and self.settles(slower) else None

    def _may_slow_down(self, tuning: Tuning, slowest: float) -> bool:
        """Tell whether a loop settles with adaptive offset correction wherever it does at a fixed speed.

        A speed that rises and falls with a poorly damped swing can keep that swing going.
        """
        settled = (plant for plant in self._usual if not self.hunts(plant, tuning))
        # Below the lowest speed that is ever chosen, the error left by a step lasts for hundreds of samples.
        is_fast_enough = QUIET_SHARE * tuning.speed >= max(slowest, OFFSET_SPEEDS[0])
        return is_fast_enough and not any(self._hunts(plant, tuning, adaptive=True) for plant in settled)

    def _hunts(self, plant: StandIn, tuning: Tuning, *, adaptive: bool = False) -> bool:
        hunting = self._rehearsal.hunting(
            self._model, plant, tuning.speed, move_weight=tuning.weight, adaptive=adaptive
        )
        return hunting > SETTLED_HUNTING

    def _quiet(self, speed: float) -> Tuning:
        """Return a speed with the least weight that keeps the input quiet under noise."""
        for weight in MOVE_WEIGHTS[: MOVE_WEIGHTS.index(MOST_WEIGHT_FOR_NOISE)]:
            if self._rehearsal.run(self._model, self._nominal, speed, move_weight=weight).late_move < QUIET_MOVE:
                return Tuning(speed, weight)
        return Tuning(speed, MOST_WEIGHT_FOR_NOISE)

    def _nominal_cost(self, tuning: Tuning) -> float:
        """Return the cost of following set points on the nominal plant. Without noise it shows sluggishness alone."""
        trial = self._rehearsal.run(self._model, self._nominal, tuning.speed, noisy=False, move_weight=tuning.weight)
        return trial.lasting_cost

    def _mean_cost(self, tuning: Tuning) -> float:
        """Return the geometric mean cost over the wrong plants, and the nominal one under loads."""
        costs = []
        for plant in (self._nominal, *self._usual, *self._steep):
            trial = self._rehearsal.run(
                self._model,
                plant,
                tuning.speed,
                move_weight=tuning.weight,
                loads=plant is self._nominal,
                stretch=COMPARED_STRETCH,
            )
            costs.append(trial.lasting_cost)
        # A plant on which every tuning is bad must not decide alone.
        return geometric_mean(costs)
