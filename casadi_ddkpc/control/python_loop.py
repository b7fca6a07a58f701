"""The loop in Python: the paper's Algorithm 1, and Algorithm 2 when it is online.

ddkpc_loop.c does the same in C, without online learning.
"""

from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..online.adaptation import Adaptation
from ..solvers.base import Solver
from ..solvers.result import CONVERGED, LOST, Result, WarmStart
from ..support.checks import Array
from .failures import HELD_INPUT, LOST_MEASUREMENT, PREDICTION, SAFE_INPUT, fall_back
from .forecast import Fading
from .guard import Guard
from .loop import Loop, StepResult
from .recent import Recent
from .run_state import RunState
from .sample import Sample
from .setup import Setup
from .solution import Solution


def _copy(array: Array | None) -> Array | None:
    return None if array is None else array.copy()


class PythonLoop(Loop):
    """Takes any solver, and online learning. The solver holds the warm start."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._recent = Recent(setup.predictor.scaling, setup.patience)
        self._covariance = np.zeros((setup.estimator.size,) * 2) if setup.estimator else None
        self._offsets = setup.offset_filter.zeros()
        self._fading = Fading.of(setup.predictor, setup.options.forecast)
        self._limit_bounds = np.zeros_like(setup.solver.limit_bounds)
        self._constant_bounds = setup.solver.problem.costs.limits.bounds()
        self._held: Array | None = None
        self._failures = 0
        self._previous: tuple[Array, Array] | None = None
        self._solution: Solution | None = None

    def step(
        self,
        y: ArrayLike,
        reference: Any,
        u_ref: ArrayLike | None,
        disturbance: ArrayLike | None,
        u_applied: ArrayLike | None,
        limits: Array | None,
    ) -> StepResult:
        self.require_run()
        sample = Sample.checked(self.setup.solver.problem, y, reference, u_ref, disturbance, u_applied, limits)
        started = perf_counter()
        valid = self._take_in(sample)
        data = self._data(sample)
        self._take_limits(limits)
        result, x, fallback = self._plan(data, valid)
        u = self._input(x, data, fallback)
        self._recent.record_input(u)
        if self.guard:
            u = self._guarded(self.guard, u, data, fallback)
        self._previous = (data, x)
        seconds = perf_counter() - started
        condensed = self.setup.solver.condensed
        self._solution = Solution(condensed, data, x, result, fallback, seconds, self._calming(), limits)
        return StepResult(u, self._failures)

    def _take_limits(self, limits: Array | None) -> None:
        solver = self.setup.solver
        bounds = self._constant_bounds if limits is None else solver.problem.costs.limits.bounds(limits)
        if self.guard and limits is not None and (bounds != self._limit_bounds).any():
            # A limit that changes moves the inputs as a set point does.
            self.guard.excuse_swings()
        solver.limit_bounds[:] = self._limit_bounds = bounds

    def _calming(self) -> int:
        return self.guard.level if self.guard else 0

    def _guarded(self, guard: Guard, planned: Array, data: Array, fallback: str | None) -> Array:
        """Return the input that the plant is given for the planned one."""
        if self._recent.trusted:
            guard.watch(self._recent.rows, data)
        u = planned if fallback == SAFE_INPUT else guard.calmed(planned, hold=fallback == HELD_INPUT)
        guard.note_given(u)
        if self.setup.adaptation:
            self._recent.record_given(u)
        return u

    def _take_in(self, sample: Sample) -> bool:
        """Tell also whether nothing was lost."""
        setup = self.setup
        if self.guard and sample.u_applied is not None:
            sample = sample._replace(u_applied=self.guard.as_planned(sample.u_applied, self._recent.inputs()))
        valid = self._recent.record(sample, setup.options.y_valid, self._stand_in)
        discrete = setup.solver.variables.discrete
        if discrete and self._held is not None:
            self._held = discrete.held_after(self._held, *self._recent.rows[-3:-1, : len(self._held)])
        if setup.estimator and self._covariance is not None:
            correct = partial(setup.estimator.correct, self._covariance, calming=self._calming())
            setup.offset_filter.observe_some(
                self._offsets, self._recent, setup.predictor.dictionary, correct, offset_free=setup.options.offset_free
            )
        elif setup.options.offset_free:
            setup.offset_filter.observe(
                self._offsets, self._recent, setup.predictor.dictionary, self._calming(), setup.chance_surprise
            )
        if setup.adaptation:
            setup.adaptation.tick()
            if window := self._recent.plant_window():
                setup.adaptation.observe(*window)
            if setup.adaptation.due:
                self._rebuild(setup.adaptation)
        return valid

    def _stand_in(self, last_output: Array) -> Array:
        return self._predicted_output(self._previous, last_output)

    def _rebuild(self, adaptation: Adaptation) -> None:
        setup = self.setup
        before = setup.predictor.dictionary
        adaptation.rebuild(setup.use)
        if setup.options.offset_free:
            setup.offset_filter.drop_learned(self._offsets, self._recent, before, setup.predictor.dictionary)

    def _data(self, sample: Sample) -> Array:
        """Return the step's numbers as `Variables` lays them out."""
        variables = self.setup.solver.variables
        layout = variables.layout
        data = np.zeros(variables.data_size)
        data[: layout.past_outputs.stop] = self._recent.past()
        data[variables.reference] = sample.reference.ravel()
        data[-1] = 1.0
        if self._held is not None:
            data[variables.held] = self._held
        if sample.u_ref is not None:
            data[variables.input_reference] = sample.u_ref.ravel()
        if sample.disturbance is not None:
            data[layout.future_drivers[:, layout.inputs :]] = self._forecast(sample.disturbance)
        if self.setup.options.offset_free:
            data[variables.correction] = self.correction()
        return data

    def _forecast(self, given: Array) -> Array:
        if self._fading and len(given) == 1:
            return self._fading.forecast(self._recent.rows)
        return given

    def _plan(self, data: Array, valid: bool) -> tuple[Result, Array, str | None]:
        """Solve, count a failure, and return the result with the x to act on and the fallback that gave it."""
        solving = valid or self._controls_prediction()
        result = self.setup.solver.step(data) if solving else LOST_MEASUREMENT
        if result.status == CONVERGED and result.x is not None:
            if valid:
                self._failures = 0
                return result, result.x, None
            x, fallback = result.x, PREDICTION
        else:
            x, fallback = self._fall_back(result, data)
            self.setup.solver.start_from(WarmStart(x))
        self._failures += 1
        if not valid:
            result = replace(result, status=LOST)
        return result, x, fallback

    def _controls_prediction(self) -> bool:
        """Tell whether to solve although the measurement is lost."""
        if self.setup.options.on_failure == "hold" or self._safe_input_due() is not None:
            return False
        # The last plan still holds for a single lost sample.
        return self._failures > 0 or self._previous is None

    def _safe_input_due(self) -> Array | None:
        """Return `u_safe`, if a failure of this step calls for it."""
        options = self.setup.options
        return options.u_safe if options.too_many(self._failures + 1) else None

    def _fall_back(self, result: Result, data: Array) -> tuple[Array, str]:
        variables = self.setup.solver.variables
        u_safe = self._safe_input_due()
        if u_safe is not None:
            return variables.holding(u_safe), SAFE_INPUT
        last_x = None if self._previous is None else self._previous[1]
        return fall_back(self.setup.options.on_failure, result, variables, data, last_x)

    def _input(self, x: Array, data: Array, fallback: str | None) -> Array:
        u_safe = self.setup.options.u_safe
        if fallback == SAFE_INPUT and u_safe is not None:
            return u_safe.copy()  # It does not wait for du_max.
        return self.setup.solver.variables.first_input(x, data)

    def solution(self) -> Solution | None:
        return self._solution

    @property
    def failures(self) -> int:
        return self._failures

    def correction(self) -> Array:
        if not self.setup.options.offset_free:
            return np.zeros_like(self._offsets.remainder)
        return self.setup.offset_filter.correction(self._offsets)

    def solver(self) -> Solver:
        return self.setup.solver

    def state(self) -> RunState:
        self.require_run()
        return RunState(
            rows=self._recent.rows.copy(),
            trusted=self._recent.trusted,
            offsets=self._offsets.copy(),
            failures=self._failures,
            previous=self._previous,
            warm_start=self.setup.solver.warm_start,
            guard=self.guard.state() if self.guard else None,
            withheld=_copy(self._recent.withheld),
            heard=self._recent.heard.copy(),
            held=self._held,
            silent=None if self._covariance is None else self._recent.silent.copy(),
            covariance=None if self._covariance is None else self._covariance.flatten(),
            solution=self._solution,
        )

    def resume(self, state: RunState) -> None:
        self._recent.rows[:] = state.rows
        self._recent.trusted = state.trusted
        self._recent.heard[:] = state.heard_rows
        self._recent.withheld = _copy(state.withheld)
        if self.guard and state.guard is not None:
            self.guard.resume(state.guard)
        self._offsets = state.offsets.copy()
        self._held = state.held
        if self._covariance is not None:
            self._recent.silent[:] = state.silent
            self._covariance.ravel()[:] = state.covariance
        self._failures = state.failures
        self._previous = state.previous
        self._solution = state.solution
        self.setup.solver.start_from(state.warm_start)
        self.started = True
