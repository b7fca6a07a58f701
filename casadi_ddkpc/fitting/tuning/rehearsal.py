"""Closing the loop around fitted predictors, to see what their held-out errors do not show."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...control.controller import Controller
from ...model.plant import ModelPlant
from ...model.predictor import Predictor
from ...problem.settings import growing_moves
from ...support.checks import Array
from ...support.errors import MissingPackage, SettingError
from ..identification.candidate import Candidate

# On the input's moves, with all in standard deviations. Users' loops are often brisker than the commands' default.
MOVE_WEIGHT = 0.05
SET_POINTS = (0.7, -0.7, 0.0)
UNLOADED, LOADED = slice(len(SET_POINTS)), slice(len(SET_POINTS), None)
SHORTEST_HOLD, LONGEST_HOLD = 30, 400
# In standard deviations of the input.
LOAD = 0.3
CALM_SPEED = 0.05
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
        self.hold = int(np.clip(min(2.5 * layout.horizon, 1.25 * layout.horizon + 25), SHORTEST_HOLD, LONGEST_HOLD))
        self.settings: dict[str, Any] = {
            "Q": self.y_unit**-2,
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
        move_weight: float = MOVE_WEIGHT,
    ) -> Trial:
        """Control `plant` with `model`.

        Args:
            speed: That of offset correction, or None for none.
            gain: Multiplies the inputs' effect.
            loads: Whether a load comes and goes after the set points.
            stretch: Multiplies the time at each set point, in a run without noise.
        """
        self.tick()
        controller, stand_in, hold = self._controller(model, speed, move_weight), ModelPlant(plant), stretch * self.hold
        y, goals = stand_in.reset(), self.goals if loads else self.goals[: len(SET_POINTS)]
        measured, low, high = getattr(stand_in, "disturbance", None), self.settings["u_min"], self.settings["u_max"]
        controller.reset(self.u_mean, y, measured)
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

    def _controller(self, model: Predictor, speed: float | None, move_weight: float) -> Controller:
        settings = self.settings | {"offset_free": speed is not None, "offset_speed": speed or None}
        settings["R_delta"] = move_weight * self.u_unit**-2
        settings["search"] = "auto" if self._searching.get(model, True) else "local"
        return fastest_controller(Controller, model, **settings)

    def relative_cost(self, model: Predictor, chosen: Predictor) -> float:
        """Return the cost of controlling `chosen` with `model`, over that of controlling it with itself."""
        return self.calm_cost(model, chosen) / self.calm_cost(chosen, chosen)

    def calm_cost(self, model: Predictor, plant: Predictor, gain: float = 1.0) -> float:
        """Return the cost of a run with slow offset correction."""
        if (key := (model, plant, gain)) not in self._calm_costs:
            self._calm_costs[key] = self.run(model, plant, CALM_SPEED, gain=gain).cost()
        return self._calm_costs[key]


def fastest_controller(build: Callable[..., Controller], model: Predictor, **settings: Any) -> Controller:
    """Build a controller with the compiled Newton method, or else with the same in NumPy, which takes any kernel."""
    try:
        return build(model, solver="native", **settings)
    except (MissingPackage, SettingError):
        return build(model, solver="newton", **settings)
