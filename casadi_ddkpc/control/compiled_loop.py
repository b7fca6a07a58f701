"""The loop whose whole step runs in the C runtime."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import runtime_dictionary
from ..solvers.base import Solver
from ..solvers.native import compiled_runtime, result_of, runtime_fields
from ..solvers.result import LOST, WarmStart
from ..solvers.search import Clock
from ..support.checks import Array
from .failures import HELD_INPUT, LOST_MEASUREMENT, SAFE_INPUT, SHIFTED_PLAN, SOURCES
from .guard import level_in
from .loop import Loop, StepResult
from .offsets import Offsets
from .recent import empty_rows
from .run_state import RunState
from .runtime_settings import guard_settings, runtime_settings
from .sample import Sample
from .setup import Setup
from .solution import Solution

# The parts of a run's state that only some settings have. They go by the same names in C.
OPTIONAL_ARRAYS = ("held", "silent", "covariance")


class CompiledLoop(Loop):
    """Takes the solver `native` without online learning. The run's state lies in the runtime's memory."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        model = setup.predictor
        self._runtime = compiled_runtime()
        self._handle = self._runtime.bind_loop(
            setup.solver.time_limit,
            runtime_fields(setup.solver),
            runtime_dictionary(model.mapping),
            runtime_settings(setup),
            guard_settings(self.guard),
            np.zeros(model.layout.inputs),
            # C reads floats and arrays of the plainest shapes by itself, and has all other arguments checked.
            partial(Sample.checked, setup.solver.problem),
            StepResult,
        )
        self._arrays = {name: np.frombuffer(memory) for name, memory in self._runtime.arrays(self._handle).items()}
        self._rows = self._arrays["rows"].reshape(empty_rows(model.layout).shape)
        self._output_unit = model.scaling.unit[model.layout.drivers :]
        self._limits: Array | None = None
        self._solution: Solution | None = None
        self._solution_outdated = False

    def step(
        self,
        y: ArrayLike,
        reference: Any,
        u_ref: ArrayLike | None,
        disturbance: ArrayLike | None,
        u_applied: ArrayLike | None,
        limits: Array | None,
    ) -> StepResult:
        if not self.started:
            self.require_run()
        result: StepResult = self._runtime.step(self._handle, y, reference, u_ref, disturbance, u_applied, limits)
        self._limits = limits
        self._solution_outdated = True
        return result

    def _take_in(self, sample: Sample) -> None:
        self._runtime.take_in(self._handle, *sample)

    def solution(self) -> Solution | None:
        """It is built on request, since that takes half as long as a step."""
        if self._solution_outdated:
            self._solution = self._read_solution()
            self._solution_outdated = False
        return self._solution

    def _read_solution(self) -> Solution:
        source, seconds, report = self._runtime.last_step(self._handle)
        fallback = SOURCES[source]
        x = self._arrays["x"].copy()
        result = result_of(report, x)
        if fallback in (SHIFTED_PLAN, HELD_INPUT, SAFE_INPUT):  # x is then not where the solve ended.
            result = LOST_MEASUREMENT if result.status == LOST else replace(result, x=None)
        calming = level_in(self._arrays["guard_state"]) if self.guard else 0
        data = self._arrays["data"].copy()
        return Solution(self.setup.solver.condensed, data, x, result, fallback, seconds, calming, self._limits)

    @property
    def failures(self) -> int:
        return int(self._runtime.counters(self._handle)["failures"])

    def correction(self) -> Array:
        return self._arrays["correction"].copy()

    def solver(self) -> Solver:
        self.setup.solver.start_from(self._warm_start())
        return self.setup.solver

    def _warm_start(self) -> WarmStart:
        counters = self._runtime.counters(self._handle)
        if not counters["has_plan"]:
            return WarmStart()
        clock = Clock(counters["age"], counters["last_cost"])
        return WarmStart(self._arrays["x"].copy(), bool(counters["keep_shape"]), clock=clock)

    def state(self) -> RunState:
        self.require_run()
        counters = self._runtime.counters(self._handle)
        warm_start = self._warm_start()
        offsets = self._read_offsets()
        # The change of units rounds. Going on from the rounded values keeps this loop and a copy of it bit for bit.
        self._write_offsets(offsets)
        # Likewise, a copy starts without the last solve's factor.
        self._runtime.set_counters(self._handle, counters | {"has_factor": False})
        return RunState(
            rows=self._rows.copy(),
            trusted=counters["trusted"],
            offsets=offsets,
            failures=counters["failures"],
            previous=None if warm_start.x is None else (self._arrays["data"].copy(), warm_start.x),
            warm_start=warm_start,
            guard=self._arrays["guard_state"].copy() if self.guard else None,
            heard=self._arrays["heard"].copy(),
            **{name: self._arrays[name].copy() if self._arrays[name].size else None for name in OPTIONAL_ARRAYS},
            solution=self.solution(),
        )

    def resume(self, state: RunState) -> None:
        self._rows[:] = state.rows
        self._arrays["heard"][:] = state.heard_rows
        self._write_offsets(state.offsets)
        if self.setup.options.offset_free:
            self._arrays["correction"][:] = self.setup.offset_filter.correction(state.offsets)
        for name in OPTIONAL_ARRAYS:
            if self._arrays[name].size:
                self._arrays[name][:] = getattr(state, name)
        if state.guard is not None:
            self._arrays["guard_state"][:] = state.guard
        if state.previous:
            self._arrays["data"][:], self._arrays["x"][:] = state.previous
        counters = {
            "trusted": state.trusted,
            "failures": state.failures,
            "has_plan": state.previous is not None,
            "keep_shape": state.warm_start.keep_shape,
            "has_factor": False,
            "age": state.warm_start.clock.age,
            "last_cost": state.warm_start.clock.cost,
        }
        self._runtime.set_counters(self._handle, counters)
        self._solution = state.solution
        self._solution_outdated = False
        self.started = True

    def _by_output(self, values: Array) -> Array:
        """Return a view with one column per output."""
        return values.reshape(-1, len(self._output_unit))

    def _read_offsets(self) -> Offsets:
        offsets = self.setup.offset_filter.zeros()
        for name, part in offsets._asdict().items():
            self._by_output(part)[:] = self._by_output(self._arrays[name]) / self._output_unit
        return offsets

    def _write_offsets(self, offsets: Offsets) -> None:
        for name, part in offsets._asdict().items():
            self._by_output(self._arrays[name])[:] = self._by_output(part) * self._output_unit
