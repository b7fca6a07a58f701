"""A loop whose whole step runs in the C runtime."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..model.scaling import ABSURD
from ..problem.chained import ChainedCondensed
from ..runtime.arrays import Fields, as_c_types, runtime_dictionary
from ..solvers.base import Solver
from ..solvers.native import Native, compiled_runtime, outcome, runtime_fields
from ..solvers.result import LOST
from .compiled_learning import Learner
from .failures import LOST_MEASUREMENT, SOURCES
from .loop import Loop
from .offsets import REMAINDER_GAIN
from .solution import Solution

_OFFSETS = ("forecast", "errors", "remainder")


def runtime_settings(loop: Loop) -> Fields:
    """Return the fields of the C struct `ddkpc_settings`, but for its two pointers."""
    model, offsets, options = loop.predictor, loop.offsets, loop.options
    scaling, layout, unit = model.scaling, model.layout, model.scaling.unit[model.layout.drivers :]
    place_of = {cell: place for place, cell in enumerate(layout.regressor_cells.tolist())}
    fields = {
        **{name: getattr(layout, name) for name in ("past", "horizon", "disturbances", "output_lead")},
        **{name: options[name] for name in ("y_valid", "u_safe") if options[name] is not None},
        "chained": int(model.form == "chained"),
        "offset_free": int(options["offset_free"]),
        "hold_on_failure": int(options["on_failure"] == "hold"),
        "max_failures": min(options["max_failures"] or 0, 10**9),
        "usual": scaling.mean,
        "absurd": ABSURD * scaling.unit,
        "slack_unit": unit,
        "spread": loop.solver.variables.spread,
        "first_query": np.array([place_of[cell] for cell in model.mapping.first_cells.tolist()]),
        "forecast_rows": len(offsets.forecast),
    }
    if options["offset_free"]:
        # Without a speed there are no one-step errors to take.
        needed = offsets.needed if offsets.speed else 10**9
        fields |= {"needed": needed, "error_cells": offsets.cells, "gain": offsets.raw_gain}
        if offsets.direct:
            response = scaling.target_unit[:, None] * offsets.response / scaling.target_unit
            fields |= {"remainder_gain": REMAINDER_GAIN, "response": response}
    return as_c_types(fields)


def can_compile(loop: Loop) -> bool:
    """Tell whether the C runtime can take a loop's steps. It learns online only on a chain."""
    return isinstance(loop.solver, Native) and (not loop.adaptation or loop.predictor.form == "chained")


class CompiledLoop:
    """The C twin of a `Loop` with the solver `native`. It borrows that one's state, and gives it back on request.

    Attributes:
        step: Takes the five arguments of `Controller.step`. It returns u; or a tuple of u if the step failed; or None,
            having done nothing, unless they are good floats or arrays of the plainest shapes. It also returns
            None when it has taken in the sample, but online learning needs Python before the step can go on.
        solver: The one whose problem it holds.
    """

    def __init__(self, loop: Loop) -> None:
        solver = loop.solver
        assert isinstance(solver, Native)
        self._loop, self._runtime, layout = loop, compiled_runtime(), loop.predictor.layout
        dictionary, settings, self._learner = runtime_dictionary(loop.predictor.mapping), runtime_settings(loop), None
        if loop.adaptation:
            # A linear chain that is multiplied out has no coefficients to overwrite.
            condensed = solver.condensed if loop.predictor.kernel else ChainedCondensed(solver.problem, stepwise=True)
            problem = runtime_fields(solver, condensed)
            problem |= {name: problem[name].copy() for name in ("weights", "linear", "offset")}
            self._learner = Learner(loop.adaptation, loop.offsets, condensed, (problem, dictionary, settings))
        else:
            problem = runtime_fields(solver)
        self._handle = self._runtime.bind(solver.time_limit, problem, dictionary, settings, np.zeros(layout.inputs))
        self._arrays = {name: np.frombuffer(memory) for name, memory in self._runtime.arrays(self._handle).items()}
        self._unit = loop.predictor.scaling.unit[layout.drivers :]
        self.solver: Solver = solver
        self.step = partial(self._runtime.step, self._handle)

    def borrow(self, spent: float | None = None) -> None:
        """Copy the loop's state in. With `spent`, the next step has taken in its sample and that many seconds."""
        loop, arrays = self._loop, self._arrays
        recent, start = loop.started(), loop.solver.warm_start
        arrays["rows"][:], arrays["correction"][:] = recent.rows.ravel(), loop.offsets.correction
        for name in _OFFSETS:
            arrays[name][:] = (getattr(loop.offsets, name).reshape(-1, len(self._unit)) * self._unit).ravel()
        if loop.previous:
            arrays["data"][:], arrays["x"][:] = loop.previous
        counts = recent.trusted, loop.failures, loop.previous is not None, start.keep_shape, *start.clock
        self._runtime.start(self._handle, *counts, -1.0 if spent is None else spent)
        if self._learner:
            self._runtime.learn(self._handle, self._learner.lend(), self._learner.retune)

    def catch_up(self) -> None:
        """Give the loop the snapshot that the runtime uses. Python builds its own problem only when it needs one."""
        if self._learner and (snapshot := self._learner.new_snapshot()):
            self._loop.use(replace(self._loop.predictor, dictionary=snapshot), retune=False)
            self.solver = self._loop.solver

    def give_back(self) -> None:
        """Undo `borrow`."""
        loop, arrays = self._loop, self._arrays
        recent = loop.started()
        recent.trusted, loop.failures, has_plan, *_, report = self._runtime.counts(self._handle)
        self.catch_up()
        recent.rows = arrays["rows"].reshape(recent.rows.shape).copy()
        if loop.options["offset_free"]:
            scaled = {name: arrays[name].reshape(-1, len(self._unit)) / self._unit for name in _OFFSETS}
            loop.offsets.resume(scaled | {"remainder": scaled["remainder"].ravel()})
        if has_plan:
            loop.previous = arrays["data"].copy(), arrays["x"].copy()
            loop.solver.start_from(outcome(report, loop.previous[1])[1])

    def failures(self) -> int:
        """Return how many steps in a row have failed."""
        return int(self._runtime.counts(self._handle)[1])

    def solution(self) -> Solution:
        """Return what the latest step did."""
        self.catch_up()
        *_, source, seconds, report = self._runtime.counts(self._handle)
        x, fallback = self._arrays["x"].copy(), SOURCES[source]
        result = outcome(report, x)[0]
        if fallback in ("shifted plan", "hold", "safe input"):  # x is then not where the solve ended.
            result = LOST_MEASUREMENT if result.status == LOST else replace(result, x=None)
        return Solution(self._loop.solver.condensed, self._arrays["data"].copy(), x, result, fallback, seconds)
