"""Rehearsal: closing the loop around fitted predictors in simulation, to see what held-out errors do not show."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...control.controller import Controller
from ...model.predictor import Predictor
from ...model.responses import horizon_step_responses
from ...problem.settings import growing_moves
from ...support.checks import Array
from ...support.errors import MissingPackage, SettingError
from ..identification.candidate import Candidate
from ..identification.progress import Progress
from .stand_ins import Simulation, StandIn
from .trial import DIVERGED_ERROR, REHEARSAL_MOVE_WEIGHT, SET_POINTS, SETTLED_HUNTING, Trial

# Each set point is held for the shorter of these: so many horizons, or so many horizons plus so many samples.
HORIZONS_PER_HOLD = 2.5
LONG_HOLD_HORIZONS = 1.25
LONG_HOLD_SAMPLES = 25
# In samples: the range of that time. A shorter one would not show hunting, and a longer one is dear.
HOLD_BOUNDS = (30, 400)
# So many dead times are added. A loop corrects itself once in each, and it takes several to tell whether that ends.
HOLD_DEAD_TIMES = 3
# In standard deviations of the input: the load that comes and goes after the set points.
LOAD_STEP = 0.3
# In radians per sample. Offset correction this slow upsets no usual loop, so faster ones are compared with it.
SLOW_OFFSET_SPEED = 0.05
# Within a region the steps are this share of the usual ones, so that they stay in it.
REGIONAL_STEP_SHARE = 0.4
# Output limits lie at this share of the way to the outer set points, so that the loop presses on them.
LIMITED_SHARE = 0.6
# A loop that seems to hunt may just be slow, and is run again for this many times as long.
PATIENCE = 3
# A plan has few moves and is solved roughly, which closes nearly the same loop in a fraction of the time.
REHEARSAL_MOVES = 8
ROUGH_SOLVES = {"max_iterations": 10, "tolerance": 2e-2}


class Rehearsal:
    """Closed loops with the same set points and noise, on the scales of the candidate with the best score.

    Args:
        tracked: For each output, whether it follows them.

    Attributes:
        hold: The samples at each set point.
    """

    def __init__(self, best: Candidate, progress: Progress, tracked: np.ndarray | bool = True) -> None:
        scaling, layout = best.model.scaling, best.model.layout
        inputs, outputs = slice(layout.inputs), slice(layout.drivers, None)
        self._progress = progress
        self._tracked = tracked
        self._u_unit = scaling.unit[inputs]
        self._u_min, self._u_max = scaling.low[inputs], scaling.high[inputs]
        self._y_mean, self._y_unit = scaling.mean[outputs], scaling.unit[outputs]
        hold = min(HORIZONS_PER_HOLD * layout.horizon, LONG_HOLD_HORIZONS * layout.horizon + LONG_HOLD_SAMPLES)
        dead_time = max(best.model.delays[inputs])
        self.hold = int(np.clip(hold, *HOLD_BOUNDS)) + HOLD_DEAD_TIMES * dead_time
        # The last two stretches are those in which the load comes and goes.
        self._steps = np.outer([*SET_POINTS, 0, 0], self._y_unit * _reach(best.model))
        shocks = np.random.default_rng(0).standard_normal((PATIENCE * len(self._steps) * self.hold, layout.outputs))
        self._noise = best.noise * shocks
        self._baseline_costs: dict[tuple[Predictor, StandIn], float] = {}
        self._needs_search: dict[Predictor, bool] = {}

    def run(
        self,
        model: Predictor,
        plant: StandIn,
        speed: float | None,
        *,
        noisy: bool = True,
        loads: bool = False,
        adaptive: bool = False,
        stretch: int = 1,
        move_weight: float = REHEARSAL_MOVE_WEIGHT,
        limit_weight: float | None = None,
    ) -> Trial:
        """Control `plant` with `model`.

        Args:
            speed: That of offset correction, or None for none.
            loads: Whether a load comes and goes after the set points.
            adaptive: Whether offset correction is.
            stretch: Multiplies the time at each set point, by at most `PATIENCE`.
            limit_weight: If given, the outputs have limits with this weight.
        """
        self._progress()
        hold = stretch * self.hold
        steps = self._steps if loads else self._steps[: len(SET_POINTS)]
        goals = plant.region.operating_point + REGIONAL_STEP_SHARE * steps if plant.region else self._y_mean + steps
        simulated = Simulation(plant)
        first_input, y = simulated.reset()
        disturbance = simulated.disturbance
        limits = self._limits(goals, limit_weight)
        controller = self._controller(model, speed, move_weight, offset_adaptive=adaptive, **limits)
        controller.reset(first_input, y, disturbance)

        inputs = np.zeros((len(goals) * hold, len(first_input)))
        errors = np.full((len(goals) * hold, len(y)), DIVERGED_ERROR)
        # The first run of a model shows whether it needs the search.
        switched, is_first_run = False, model not in self._needs_search
        with np.errstate(all="ignore"):
            for step in range(len(inputs)):
                goal = goals[step // hold]
                u = controller.step(y + self._noise[step] if noisy else y, goal, disturbance=disturbance)
                switched = switched or (is_first_run and controller.last.switched)
                inputs[step] = (u - first_input) / self._u_unit
                y = simulated.step(u, load=LOAD_STEP if step // hold == len(SET_POINTS) else 0.0)
                error = (y - goal) / self._y_unit
                if not np.abs(error).max() < DIVERGED_ERROR:
                    break
                errors[step] = self._tracked * error
        # The search is most of a run's time. A model that did not need it once goes without.
        self._needs_search.setdefault(model, switched)
        moves = np.diff(inputs, axis=0, prepend=0.0)
        return Trial(errors.reshape(len(goals), hold, -1), moves.reshape(len(goals), hold, -1))

    def _controller(self, model: Predictor, speed: float | None, move_weight: float, **settings: Any) -> Controller:
        return fastest_controller(
            Controller,
            model,
            Q=self._tracked * self._y_unit**-2,
            R_delta=move_weight * self._u_unit**-2,
            u_min=self._u_min,
            u_max=self._u_max,
            moves=growing_moves(model.horizon, REHEARSAL_MOVES),
            offset_free=speed is not None,
            offset_speed=speed or None,
            search="auto" if self._needs_search.get(model, True) else "local",
            solver_options=ROUGH_SOLVES,
            max_failures=None,
            **settings,
        )

    def _limits(self, goals: Array, weight: float | None) -> dict[str, Array]:
        """Return the arguments for output limits that keep the loop from its outer set points."""
        if weight is None:
            return {}
        middle = goals[-1]
        width = LIMITED_SHARE * (goals[0] - middle)
        return {"y_min": middle - width, "y_max": middle + width, "y_limit_weight": weight * self._y_unit**-2}

    def hunting(self, model: Predictor, plant: StandIn, speed: float, **settings: Any) -> float:
        """Return `Trial.hunting` of a run without noise. `settings` are as for `run`."""
        run = partial(self.run, model, plant, speed, noisy=False, **settings)
        hunting = run().hunting
        return run(stretch=PATIENCE).hunting if SETTLED_HUNTING < hunting < DIVERGED_ERROR else hunting

    def relative_cost(self, model: Predictor, plant: Predictor) -> float:
        """Return the cost of controlling `plant` with `model`, over that of controlling it with itself."""
        return self.baseline_cost(model, StandIn(plant)) / self.baseline_cost(plant, StandIn(plant))

    def baseline_cost(self, model: Predictor, plant: StandIn) -> float:
        """Return the cost of a run with slow offset correction."""
        if (model, plant) not in self._baseline_costs:
            self._baseline_costs[model, plant] = self.run(model, plant, SLOW_OFFSET_SPEED).cost()
        return self._baseline_costs[model, plant]


def _reach(model: Predictor) -> Array:
    """Return for each output a standard deviation, or less if no input's can move it that far within a horizon."""
    # From a step down to a step up.
    return np.fmin(2 * np.abs(horizon_step_responses(model.mapping)).max(axis=(0, 1)), 1.0)


def fastest_controller(build: Callable[..., Controller], model: Predictor, **settings: Any) -> Controller:
    """Build a controller with the compiled Newton method, or else with the same in NumPy, which takes any kernel."""
    try:
        return build(model, solver="native", **settings)
    except (MissingPackage, SettingError):
        return build(model, solver="newton", **settings)
