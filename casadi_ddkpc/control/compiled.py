"""A loop whose whole step runs in the C runtime."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..model.predictor import Predictor
from ..model.scaling import ABSURD
from ..model.trend import with_one
from ..runtime.arrays import Fields, as_c_types, kernel_geometry, runtime_dictionary, scaling_matrix, sparse
from ..solvers.native import Native, compiled_runtime, outcome
from ..solvers.result import LOST
from .failures import LOST_MEASUREMENT, SOURCES
from .lessons import ChainLessons
from .loop import Loop
from .offsets import REMAINDER_GAIN
from .online import BIAS_GAIN, SURPRISING_BIAS, SURPRISING_ERROR, Adaptation
from .solution import Solution

_OFFSETS = ("forecast", "errors", "remainder")


def runtime_settings(loop: Loop) -> Fields:
    """Return the fields of the C struct `ddkpc_settings`, but for its two pointers."""
    model, offsets, options = loop.predictor, loop.offsets, loop.options
    scaling, layout, unit = model.scaling, model.layout, model.scaling.unit[model.layout.drivers :]
    first_query = model.mapping.window.layout.regressor_cells + (model.past - model.lags) * layout.channels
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
        "first_query": np.array([place_of[cell] for cell in first_query.tolist()]),
        "forecast_rows": len(offsets.forecast),
    }
    if options["offset_free"]:
        # Without a speed there are no one-step errors to take.
        needed = offsets.needed if offsets.speed else 10**9
        fields |= {"needed": needed, "error_cells": offsets.cells, "gain": unit[:, None] * offsets.gain / unit}
        if offsets.direct:
            response = scaling.target_unit[:, None] * offsets.response / scaling.target_unit
            fields |= {"remainder_gain": REMAINDER_GAIN, "response": response}
    return as_c_types(fields)


def can_compile(loop: Loop) -> bool:
    """Tell whether the C runtime can take a loop's steps, or with online learning those at which nothing is learned."""
    online = loop.adaptation.settings if loop.adaptation else None
    plain = not online or (loop.predictor.form == "chained" and online.policy == "adaptive" and online.max_age is None)
    return plain and isinstance(loop.solver, Native)


class _Watch:
    """The fields of the C struct `ddkpc_watch`, which tests the windows of a chain that learns online."""

    def __init__(self, adaptation: Adaptation, model: Predictor) -> None:
        lessons, window, layout = adaptation.lessons, model.mapping.window, model.layout
        assert isinstance(lessons, ChainLessons)
        # Without a kernel of its own, the active dictionary's is 1 + ζ·ζ'.
        self._to_point = kernel_geometry(model.mapping)[0] if model.kernel else np.eye(window.layout.size + 1)
        self._adaptation, count = adaptation, len(adaptation.usual_error)
        fields = {name: getattr(lessons, name) for name in ("to_load", "from_load", "unexplained")}
        fields |= {"load_steps": lessons.steps, "usual_error": adaptation.usual_error, "unit": window.target_unit}
        fields |= {
            "most_error": count * SURPRISING_ERROR**2,
            "most_bias": count * SURPRISING_BIAS**2,
            "bias_gain": BIAS_GAIN,
        }
        fields |= {"radial": int(model.kernel is not None), "level": getattr(model.kernel, "amplitude", 1.0) ** 2}
        fields |= {"cells": window.layout.regressor_cells + (model.past - model.lags) * layout.channels}
        fields |= {"point_size": len(self._to_point), "budget": adaptation.settings.budget}
        self._fixed = as_c_types(fields | sparse("to_point", self._to_point @ scaling_matrix(window)))

    def lend(self) -> tuple[int, Fields]:
        """Return how many steps may pass before a snapshot is due, and the fields as they are now."""
        adaptation, active = self._adaptation, self._adaptation.active
        self._steps = -(adaptation.step + 1) % adaptation.settings.period if adaptation.changed else 2**31 - 1
        adaptation.bias = adaptation.bias.copy()
        changing = {"centres": with_one(active.centres[: len(active)]) @ self._to_point.T, "count": len(active)}
        return self._steps, self._fixed | changing | {
            "factor": active.factor,
            "bias": adaptation.bias,
            "nu": adaptation.nu,
        }

    def take_back(self, steps_left: int) -> None:
        """Count the steps that have passed."""
        self._adaptation.step += self._steps - steps_left


class CompiledLoop:
    """The C twin of a `Loop` with the solver `native`. It borrows that one's state, and gives it back on request.

    Attributes:
        step: Takes the five arguments of `Controller.step`. It returns u; or a tuple of u if the step failed; or None,
            having done nothing, unless they are good floats or arrays of the plainest shapes, and online learning has
            nothing to do.
        solver: The one whose problem it holds.
    """

    def __init__(self, loop: Loop) -> None:
        solver = loop.solver
        assert isinstance(solver, Native)
        self._loop, self._runtime, layout = loop, compiled_runtime(), loop.predictor.layout
        fields = solver.fields, runtime_dictionary(loop.predictor.mapping), runtime_settings(loop)
        self._handle = self._runtime.bind(solver.time_limit, *fields, np.zeros(layout.inputs))
        self._arrays = {name: np.frombuffer(memory) for name, memory in self._runtime.arrays(self._handle).items()}
        self._unit = loop.predictor.scaling.unit[layout.drivers :]
        self._watch = _Watch(loop.adaptation, loop.predictor) if loop.adaptation else None
        self.solver = solver
        self.step = partial(self._runtime.step, self._handle)

    def borrow(self) -> None:
        """Copy the loop's state in."""
        loop, arrays = self._loop, self._arrays
        recent, start = loop.started(), loop.solver.warm_start
        arrays["rows"][:], arrays["correction"][:] = recent.rows.ravel(), loop.offsets.correction
        for name in _OFFSETS:
            arrays[name][:] = (getattr(loop.offsets, name).reshape(-1, len(self._unit)) * self._unit).ravel()
        if loop.previous:
            arrays["data"][:], arrays["x"][:] = loop.previous
        counts = recent.trusted, loop.failures, loop.previous is not None, start.keep_shape, *start.clock
        self._runtime.start(self._handle, *counts)
        if self._watch:
            self._runtime.watch(self._handle, *self._watch.lend())

    def give_back(self) -> None:
        """Undo `borrow`."""
        loop, arrays = self._loop, self._arrays
        recent = loop.started()
        recent.trusted, loop.failures, has_plan, steps_left, *_, report = self._runtime.counts(self._handle)
        if self._watch:
            self._watch.take_back(steps_left)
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
        *_, source, seconds, report = self._runtime.counts(self._handle)
        x, fallback = self._arrays["x"].copy(), SOURCES[source]
        result = outcome(report, x)[0]
        if fallback in ("shifted plan", "hold", "safe input"):  # x is then not where the solve ended.
            result = LOST_MEASUREMENT if result.status == LOST else replace(result, x=None)
        return Solution(self._loop.solver.condensed, self._arrays["data"].copy(), x, result, fallback, seconds)
