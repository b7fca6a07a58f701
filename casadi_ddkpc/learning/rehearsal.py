"""Closing the loop around fitted predictors, to see what their held-out errors do not show."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from ..control.controller import Controller
from ..model.plant import ModelPlant
from ..model.predictor import Predictor
from ..problem.settings import growing_moves
from ..support.checks import Array
from ..support.errors import MissingPackage, SettingError
from .candidate import Candidate

# On the input's moves, with all in standard deviations. Users' loops are often brisker than the commands' default.
MOVE_WEIGHT = 0.05
SET_POINTS = (0.7, -0.7, 0.0)
UNLOADED, LOADED = slice(len(SET_POINTS)), slice(len(SET_POINTS), None)
SHORTEST_HOLD, LONGEST_HOLD = 30, 400
# In standard deviations of the input: a load, and how far the input may go to and fro in a loop that has settled.
LOAD, RESTLESS = 0.3, 0.1
# A rival's score lies within this of the best. A loop around it may cost this many times the rival's own.
RIVAL_GAP, FRAGILE = 0.35, 1.5
CALM_SPEED = 0.05
SPEEDS, USUAL_SPEED = (0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.27, 0.36, 0.48, 0.64, 0.85, 1.1, 1.5), 0.48
# What offset correction may add to the cost of following set points, on the model itself and on plants that differ.
NOISE_ALLOWANCE, MISMATCH_ALLOWANCE = 0.035, 0.1
GAIN_ERROR = 1.3
# The samples between set points for which the noise is weighed.
USUAL_HOLD = 75
RUNAWAY = 30.0


@dataclass(frozen=True)
class Trial:
    """What a loop did, in standard deviations. Both arrays have the shape (set points, samples of each, channels).

    A loop that ran away has errors that are far too large, from there on.
    """

    errors: Array
    moves: Array

    def cost(self, held: slice = UNLOADED) -> float:
        """Return the cost over some of the set points: by default those without a load."""
        return float(np.sum(self.errors[held] ** 2) + MOVE_WEIGHT * np.sum(self.moves[held] ** 2) + 1e-12)

    def __sub__(self, other: "Trial") -> "Trial":
        return Trial(self.errors[: len(other.errors)] - other.errors, self.moves[: len(other.moves)] - other.moves)

    @property
    def restlessness(self) -> float:
        """The most that an input goes to and fro in the last third at a set point, unless that is dying away."""
        _, middle, late = (
            np.abs(each).sum(axis=1) - np.abs(each.sum(axis=1)) for each in np.array_split(self.moves, 3, axis=1)
        )
        return RUNAWAY if self.errors[-1, -1, 0] == RUNAWAY else float(np.max(late * (late > 0.5 * middle)))


class Rehearsal:
    """Closed loops with the same set points and noise, on the scales of the candidate with the best score."""

    def __init__(self, best: Candidate, tick: Callable[[], object]) -> None:
        model, self.tick = best.model, tick
        scaling, layout = model.scaling, model.layout
        self.u_mean, self.u_unit = scaling.mean[: layout.inputs], scaling.unit[: layout.inputs]
        self.y_mean, self.y_unit = scaling.mean[layout.drivers :], scaling.unit[layout.drivers :]
        self.hold = int(np.clip(2.5 * layout.horizon, SHORTEST_HOLD, LONGEST_HOLD))
        self.settings: dict[str, Any] = {
            "Q": self.y_unit**-2,
            "R_delta": MOVE_WEIGHT * self.u_unit**-2,
            "u_min": scaling.low[: layout.inputs],
            "u_max": scaling.high[: layout.inputs],
            "moves": growing_moves(layout.horizon, 8),
            "solver_options": {"max_iterations": 10, "tolerance": 2e-2},
            "max_failures": None,
        }
        self._calm_costs: dict[tuple[Predictor, Predictor, float], float] = {}
        self._searching: dict[Predictor, bool] = {}
        self.goals = self.y_mean + np.outer([*SET_POINTS, 0, 0], self._reach(model))
        self.noise = best.noise * np.random.default_rng(0).standard_normal(
            (len(self.goals) * self.hold, layout.outputs)
        )

    def _reach(self, model: Predictor) -> Array:
        """Return for each output a standard deviation, or less if the inputs cannot move it that far in a horizon."""
        layout, changes = model.layout, np.zeros((2, model.layout.inputs, model.layout.size))
        for channel in range(layout.inputs):
            changes[:, channel, layout.future_drivers[:, channel]] = [[1.0], [-1.0]]
        rest, sizes = model.scaling.per_entry(model.scaling.mean), model.scaling.per_entry(model.scaling.unit)
        up, down = (model.mapping.predict(model.scaling.regressors(rest + sizes * each)) for each in changes)
        reach = np.abs(up - down).reshape(-1, layout.outputs).max(axis=0)
        return self.y_unit * np.fmin(reach, 1.0)

    def run(
        self,
        model: Predictor,
        plant: Predictor,
        speed: float | None,
        *,
        gain: float = 1.0,
        noisy: bool = True,
        loads: bool = False,
        stretch: int = 1,
    ) -> Trial:
        """Control `plant` with `model`.

        Args:
            speed: That of offset correction, or None for none.
            gain: Multiplies the inputs' effect.
            loads: Whether a load comes and goes after the set points.
            stretch: Multiplies the time at each set point, in a run without noise.
        """
        self.tick()
        controller, stand_in, hold = self._controller(model, speed), ModelPlant(plant), stretch * self.hold
        y, goals = stand_in.reset(), self.goals if loads else self.goals[: len(SET_POINTS)]
        measured, low, high = getattr(stand_in, "disturbance", None), self.settings["u_min"], self.settings["u_max"]
        controller.reset(*(np.tile(each, (model.past, 1)) for each in (self.u_mean, y, measured) if each is not None))
        inputs, errors = np.zeros((len(goals) * hold, len(low))), np.full((len(goals) * hold, len(y)), RUNAWAY)
        switched = False
        with np.errstate(all="ignore"):
            for step in range(len(inputs)):
                goal, load = goals[step // hold], LOAD * (step // hold == len(SET_POINTS))
                u = controller.step(y + self.noise[step] if noisy else y, goal, disturbance=measured)
                switched |= controller.last.switched
                inputs[step] = (u - self.u_mean) / self.u_unit
                # Outside the log the stand-in says nothing of the real plant.
                y = stand_in.step((self.u_mean + self.u_unit * (gain * inputs[step] + load)).clip(low, high))
                if not np.abs(error := (y - goal) / self.y_unit).max() < RUNAWAY:
                    break
                errors[step] = error
        # The search is most of a run's time. A model that did not need it once goes without.
        self._searching.setdefault(model, switched)
        return Trial(*(each.reshape(len(goals), hold, -1) for each in (errors, np.diff(inputs, axis=0, prepend=0.0))))

    def _controller(self, model: Predictor, speed: float | None) -> Controller:
        settings = self.settings | {"offset_free": speed is not None, "offset_speed": speed or None}
        settings["search"] = "auto" if self._searching.get(model, True) else "local"
        try:
            return Controller(model, solver="native", **settings)
        except (MissingPackage, SettingError):  # The same method, for any kernel and with no compiler.
            return Controller(model, solver="newton", **settings)

    def choose(self, candidates: Sequence[Candidate]) -> Candidate:
        """Return the first that settles against itself and copes with a rival, unless it predicts far worse.

        Each fault counts by its logarithm, against twice the score.
        """
        marks = []
        for candidate in candidates:
            model, fragility = candidate.model, 0.0
            for rival in rivals(candidate, candidates):
                if (fragility := self.relative_cost(model, rival.model) / FRAGILE) <= 1:
                    break
            fault = max(fragility, self.run(model, model, None, noisy=False, stretch=2).restlessness / RESTLESS, 1.0)
            marks.append(np.log(fault) + 2 * candidate.score)
            if fault == 1:
                break
        return candidates[int(np.argmin(marks))]

    def offset_speed(self, model: Predictor, plants: Sequence[Predictor], fastest: float) -> float:
        """Return the speed that rejects loads best, of those that cost little without a load.

        Args:
            plants: The best guess at the real one, and then its rivals.
            fastest: The log's bandwidth. Beyond it they may all be wrong alike.
        """
        trial = cache(lambda speed: self.run(model, plants[0], speed, loads=True))
        allowed = self._harmless(model, plants, trial)

        speeds = [each for each in SPEEDS if each <= max(fastest, CALM_SPEED)]

        def load_cost(place: int) -> float:
            return trial(speeds[place]).cost(LOADED)

        # Walk down the load's cost from a usual speed, then slow down until the speed is allowed.
        place = min(len(speeds) - 1, SPEEDS.index(USUAL_SPEED))
        for way in (-1, 1):
            while 0 <= place + way < len(speeds) and load_cost(place + way) < load_cost(place):
                place += way
        # The steps grow, since a speed that is far too high is common, and runs are dear.
        slower = [speeds[place - fewer] for fewer in (0, 1, 3, 5, 7, 9, 11) if fewer <= place]
        for refused, speed in pairwise([None, *slower]):
            if allowed(speed):
                between = round(math.sqrt(speed * refused), 3) if refused else speed
                return between if allowed(between) else speed
        return SPEEDS[0] if model.form == "chained" else 0.0

    def safe_speed(self, model: Predictor, plant: Predictor, fastest: float) -> float:
        """Return a speed up to `fastest` that costs a direct predictor little without a load, in few runs."""
        allowed = self._harmless(model, [plant], lambda speed: self.run(model, plant, speed))
        return next(filter(allowed, (fastest, fastest / 2, fastest / 4)), 0.0)

    def _harmless(
        self, model: Predictor, plants: Sequence[Predictor], trial: Callable[[float], Trial]
    ) -> Callable[[float], bool]:
        """Return a test of whether a speed costs little: on the first plant, on that with too high a gain, on the rest.

        `trial` gives the run on the first.
        """
        cases = [(plants[0], GAIN_ERROR), *((each, 1.0) for each in plants[1:])]
        uncorrected = self.run(model, plants[0], None)
        # A chain makes no error on itself. So all that a noisy run differs by is due to the noise, with no luck in it.
        exact = model.form == "chained" and model is plants[0]
        clean = self.run(model, model, None, noisy=False) if exact else None

        def added_cost(corrected: Trial) -> float:
            if clean is None:
                return corrected.cost() - uncorrected.cost()
            return ((corrected - clean).cost() - (uncorrected - clean).cost()) * max(1, USUAL_HOLD / self.hold)

        @cache
        def allowed(speed: float) -> bool:
            return added_cost(trial(speed)) <= NOISE_ALLOWANCE * uncorrected.cost() and all(
                self.run(model, plant, speed, gain=gain).cost()
                <= (1 + MISMATCH_ALLOWANCE) * self._calm_cost(model, plant, gain)
                for plant, gain in cases
            )

        return allowed

    def relative_cost(self, model: Predictor, chosen: Predictor) -> float:
        """Return the cost of controlling `chosen` with `model`, over that of controlling it with itself."""
        return self._calm_cost(model, chosen) / self._calm_cost(chosen, chosen)

    def _calm_cost(self, model: Predictor, plant: Predictor, gain: float = 1.0) -> float:
        if (key := (model, plant, gain)) not in self._calm_costs:
            self._calm_costs[key] = self.run(model, plant, CALM_SPEED, gain=gain).cost()
        return self._calm_costs[key]


def rivals(candidate: Candidate, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the two best other chains that predict about as well as the best, to stand in for the real plant."""
    best = min(each.score for each in candidates)
    near = [each for each in candidates if each.model.form == "chained" and each.score < best + RIVAL_GAP]
    return sorted((each for each in near if each is not candidate), key=lambda each: each.score)[:2]
