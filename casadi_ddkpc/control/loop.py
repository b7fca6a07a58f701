"""The receding-horizon loop as `Controller` sees it. `PythonLoop` and `CompiledLoop` implement it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..problem.problem import Problem
from ..solvers.base import Solver
from ..solvers.description import Situation
from ..solvers.result import WarmStart
from ..support.checks import Array
from ..support.errors import UsageError
from .failures import LOST_MEASUREMENT
from .intermittent import Estimator
from .recent import empty_rows
from .run_state import RunState
from .sample import Sample
from .setup import Setup
from .solution import Solution


class StepResult(NamedTuple):
    """The input u[t], and how many steps in a row have failed. That is 0 if u is the optimal input."""

    u: Array
    failures: int


def _differ(first: Problem, second: Problem) -> bool:
    return first is not second and not all(map(np.array_equal, first.settings.values(), second.settings.values()))


def _estimator_state(state: RunState, estimator: Estimator) -> dict[str, Any]:
    """Return `silent` and `covariance`. If new settings have changed the latter's size, it starts afresh."""
    fits = state.covariance is not None and state.covariance.size == estimator.size**2
    return {
        "silent": np.zeros(estimator.outputs) if state.silent is None else state.silent,
        "covariance": state.covariance if fits else np.zeros(estimator.size**2),
    }


class Loop(ABC):
    """One run of a controller with fixed settings.

    An implementation keeps the run's state in its own way, and does what happens at every sample. What happens seldom
    is written once, here, in terms of `state` and `resume`.

    Attributes:
        started: Whether there is a run. `resume` begins one.
        guard: The guard against hunting, if it is on. Only in `PythonLoop` does it also hold the run's state.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.started = False
        self.guard = setup.new_guard() if setup.options.hunting_guard else None

    @abstractmethod
    def step(
        self,
        y: ArrayLike,
        reference: Any,
        u_ref: ArrayLike | None,
        disturbance: ArrayLike | None,
        u_applied: ArrayLike | None,
        limits: Array | None,
    ) -> StepResult:
        """Take in a sample and plan. It checks its arguments, but for `limits`, which come from `limit_rows`."""

    @abstractmethod
    def _take_in(self, sample: Sample) -> object:
        """Do the first half of a step: log the sample, and update the offsets and what is learned online."""

    @abstractmethod
    def solution(self) -> Solution | None:
        """Return what the latest step did, if the run has had one."""

    @abstractmethod
    def state(self) -> RunState:
        """Return the state of the run. Later steps leave it as it is."""

    @abstractmethod
    def resume(self, state: RunState) -> None:
        """Carry on from a state, which may be that of another kind of loop."""

    @property
    @abstractmethod
    def failures(self) -> int:
        """How many steps in a row have failed."""

    @abstractmethod
    def correction(self) -> Array:
        """Return what the offsets add to the prediction, in the outputs' units."""

    @abstractmethod
    def solver(self) -> Solver:
        """Return the solver, with the warm start for the next step."""

    def situation(self) -> Situation:
        """Return what a description of the problem needs to know of the loop."""
        adaptation = self.setup.adaptation
        period = adaptation.settings.period if adaptation else None
        return Situation(self.solution(), corrected=self.setup.options.offset_free, period=period)

    def require_run(self) -> None:
        """Raise a `UsageError` unless there is a run."""
        if not self.started:
            past = self.setup.predictor.past
            raise UsageError(f"step was called before reset. Call reset with the last {past} rows of a log.")

    def amend(self, **changes: Any) -> None:
        """Change some fields of the run's state."""
        self.resume(replace(self.state(), **changes))

    def restart(self, past: Array) -> None:
        """Begin a run from some rows of a log."""
        rows = empty_rows(self.setup.predictor.layout)
        rows[:] = past[0]
        rows[-len(past) :] = past
        self.adopt(RunState(rows, trusted=len(past), offsets=self.setup.offset_filter.zeros()))

    def adopt(self, state: RunState) -> None:
        """Like `resume`, for a state that may have no guard where this loop has one, or the reverse."""
        inputs = slice(self.setup.predictor.layout.inputs)
        if self.guard and state.guard is None:
            self.guard.start(state.rows[-1, inputs])
            state = replace(state, guard=self.guard.state())
        elif not self.guard and state.guard is not None:
            # The next move must start from the input that the plant has.
            rows = state.rows.copy()
            if state.withheld is not None:
                rows[:, inputs] -= state.withheld
            former = self.setup.new_guard()
            former.resume(state.guard)
            rows[-1, inputs] = former.given
            state = replace(state, rows=rows, guard=None, withheld=None)
        discrete = self.setup.solver.variables.discrete
        if discrete and state.held is None:
            state = replace(state, held=discrete.held_in(state.rows[:-1, inputs]))
        if estimator := self.setup.estimator:
            state = replace(state, **_estimator_state(state, estimator))
        self.resume(state)

    def assume_rest(self) -> None:
        """Set the offsets to those under which the predictor stays at the newest row."""
        newest = self.state().rows[-1]
        self.amend(offsets=self.setup.offset_filter.at_rest(newest, self.setup.predictor.dictionary))

    def observe(self, sample: Sample) -> None:
        """Take in a sample without planning. The last plan lapses."""
        self.require_run()
        self._take_in(sample)
        self.amend(previous=None, warm_start=WarmStart())

    def carry_on_from(self, other: "Loop") -> None:
        """Continue the run, if any, of a loop with other settings."""
        if not other.started:
            return
        state = other.state()
        same_form = self.setup.predictor.form == other.setup.predictor.form
        if not same_form:
            state = replace(state, warm_start=WarmStart(state.warm_start.x))
        if not (same_form and self.setup.options.offset_free):
            state = replace(state, offsets=self.setup.offset_filter.zeros())
        if other.guard and state.guard is not None and _differ(self.setup.solver.problem, other.setup.solver.problem):
            # A limit or a price that keeps changing moves the inputs as a set point does.
            other.guard.resume(state.guard)
            other.guard.excuse_swings()
            state = replace(state, guard=other.guard.state())
        self.adopt(state)

    def expected_output(self) -> Array:
        """Return what the latest step predicted for the next sample, or else the last output."""
        state = self.state()
        last_output = state.rows[-1, self.setup.predictor.layout.drivers :]
        return self._predicted_output(state.previous, last_output)

    def _predicted_output(self, previous: tuple[Array, Array] | None, last_output: Array) -> Array:
        if previous is None:
            return last_output
        data, x = previous
        plan = Solution(self.setup.solver.condensed, data, x, LOST_MEASUREMENT, fallback=None, seconds=0.0)
        scaling = self.setup.predictor.scaling
        predicted = plan.prediction[scaling.layout.next_output]
        plausible = scaling.plausible(predicted, slice(scaling.layout.drivers, None))
        return np.where(plausible, predicted, last_output)
