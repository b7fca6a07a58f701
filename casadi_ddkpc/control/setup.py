"""What a loop is built from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..model.predictor import Predictor
from ..online.adaptation import Adaptation
from ..online.settings import Online
from ..problem.problem import Problem
from ..solvers.base import Solver
from ..support.archive import optional_array
from ..support.checks import Array
from ..support.errors import SettingError
from .alertness import chance_surprise
from .flat_sensors import reading_leeway
from .forms import form_for
from .guard import ATTENUATIONS, Guard
from .intermittent import Estimator
from .offsets import OffsetFilter
from .options import Options


@dataclass
class Setup:
    """The parts that follow from a controller's settings. Only online learning changes them while a loop runs."""

    solver: Solver
    offset_filter: OffsetFilter
    adaptation: Adaptation | None
    options: Options

    @classmethod
    def build(
        cls,
        problem: Problem,
        options: Options,
        *,
        method: type[Solver],
        solver_options: Mapping[str, Any],
        online: Online | None,
    ) -> "Setup":
        """Choose the form of the problem's fitted model, and set up all that depends on it."""
        if online and options.intermittent:
            raise SettingError(
                "Online learning needs every output at every sample, or it would learn from its own predictions. "
                "Leave online out, and fit again now and then on the log of the run."
            )
        predictor = form_for(problem.model, problem.g_weight, solver_options, online)
        adaptation = Adaptation(predictor, online) if online else None
        if adaptation:
            predictor = adaptation.initial
        solver = method(problem.with_model(predictor), solver_options, options.time_limit, options.search)
        speed = options.offset_speed or predictor.offset_speed
        offset_filter = OffsetFilter(predictor.mapping, speed, reading_leeway(predictor))
        return cls(solver, offset_filter, adaptation, options)

    @property
    def predictor(self) -> Predictor:
        """The one in use."""
        return self.solver.problem.model

    @property
    def patience(self) -> Array | None:
        """For each output, the most samples between two readings, or 0 if it is not intermittent. None if none is."""
        given = self.options.intermittent
        return np.array([given.get(each, 0) for each in self.predictor.output_names], float) if given else None

    @cached_property
    def estimator(self) -> Estimator | None:
        """What stands in for the missing readings of intermittent outputs, if there are any."""
        if not self.options.intermittent:
            return None
        return self.offset_filter.estimator(self.calming_levels if self.options.offset_free else 0)

    @cached_property
    def chance_surprise(self) -> Array | None:
        """What adaptive offset correction takes for noise, or None if correction has one speed."""
        is_adaptive = self.options.offset_adaptive and not self.options.intermittent
        return chance_surprise(self.predictor) if is_adaptive else None

    @property
    def calming_levels(self) -> int:
        """How many levels of calming there are, with that of none."""
        return len(ATTENUATIONS) if self.options.hunting_guard else 1

    def new_guard(self) -> Guard:
        """Return a guard against hunting. It judges by the predictor that a run starts with."""
        first = self.adaptation.initial if self.adaptation else self.predictor
        return Guard(self.solver.problem, first.mapping)

    def changed(self, problem: Problem, options: Options, *, retune: bool) -> "Setup":
        """Return the setup for other settings with the same form. It goes on with what was learned online.

        `retune` sets the offset's filter anew, for the speed in the options and the predictor in use.
        """
        solver = self.solver
        effort = (options.time_limit, options.search)
        if problem is not solver.problem or effort != (self.options.time_limit, self.options.search):
            solver = solver.rebuilt(problem, effort)
        offset_filter = self.offset_filter
        if retune or not options.offset_free:
            speed = options.offset_speed or self.predictor.offset_speed
            offset_filter = OffsetFilter(offset_filter.form, speed, offset_filter.leeway)
        return Setup(solver, offset_filter, self.adaptation, options)

    def use(self, snapshot: Predictor) -> None:
        """Go on with another snapshot. If that fails, nothing has changed."""
        solver = self.solver.rebuilt(self.solver.problem.with_model(snapshot))
        self.offset_filter.follow(snapshot.mapping)
        self.solver = solver

    def forget_learning(self) -> None:
        """Go back to the predictor that online learning began with."""
        if self.adaptation:
            self.adaptation.restart()
            if self.predictor is not self.adaptation.initial:
                self.offset_filter.tune_later(None)
                self.use(self.adaptation.initial)

    def learning_state(self) -> dict[str, Any]:
        """Return what online learning has changed, as plain data."""
        if self.adaptation is None:
            return {"tuned": None, "online": None}
        return {"tuned": self.offset_filter.tuned, "online": self.adaptation.state()}

    def resume_learning(self, state: Mapping[str, Any]) -> None:
        """Undo `learning_state`."""
        if self.adaptation:
            self.adaptation.resume(state["online"])
            self.offset_filter.tune_later(None)
            self.use(self.adaptation.in_use)
            slopes = self.offset_filter.form.typical_slopes
            self.offset_filter.tune_later(optional_array(state.get("tuned"), *slopes.shape))
