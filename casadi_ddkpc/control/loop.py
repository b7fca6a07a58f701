"""One run of the receding-horizon loop: the paper's Algorithm 1, and Algorithm 2 when it is online.

ddkpc_loop.c does the same in C.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..model.predictor import Predictor
from ..solvers.base import Solver
from ..solvers.result import CONVERGED, LOST, Result, WarmStart
from ..support.checks import Array, over_horizon, sample
from ..support.errors import DataError, UsageError
from .failures import LOST_MEASUREMENT, PREDICTION, SAFE_INPUT, fall_back
from .offsets import Offsets
from .online import Adaptation
from .recent import Recent
from .solution import Solution


class Sample(NamedTuple):
    """The arguments of `Controller.step`, checked, and with a row for each step of the horizon where they have one."""

    y: Array
    reference: Array
    u_ref: Array | None
    disturbance: Array | None
    u_applied: Array | None

    @classmethod
    def checked(
        cls,
        model: Predictor,
        y: ArrayLike,
        reference: ArrayLike,
        u_ref: ArrayLike | None,
        disturbance: ArrayLike | None,
        u_applied: ArrayLike | None,
    ) -> "Sample":
        """Convert the user's arguments, or raise a `DataError`."""
        layout = model.layout

        def ahead(name: str, value: ArrayLike, channels: int) -> Array:
            over_horizon(name, value, rows := np.empty((layout.horizon, channels)))
            return rows

        y = np.ascontiguousarray(sample("y", y, layout.outputs))
        applied = None if u_applied is None else np.ascontiguousarray(sample("u_applied", u_applied, layout.inputs))
        goals = ahead("reference", reference, layout.outputs)
        pull = None if u_ref is None else ahead("u_ref", u_ref, layout.inputs)
        if not math.isfinite(sum(goals.ravel().tolist()) + (0 if pull is None else pull.sum())):
            raise DataError(
                "reference or u_ref holds NaN or an infinite value. To leave an output free, set its Q to 0."
            )
        if (disturbance is None) == bool(layout.disturbances):
            raise DataError(
                f"disturbance is {'missing' if disturbance is None else 'given'}, "
                f"but the model's measured disturbances are {list(model.disturbance_names)}."
            )
        forecast = None if disturbance is None else ahead("disturbance", disturbance, layout.disturbances)
        return cls(y, goals, pull, forecast, applied)


class Loop:
    """All that changes from step to step.

    Attributes:
        options: The controller's, checked.
        recent: None until a run has been started.
        previous: The data and the x of the latest step.
    """

    def __init__(
        self, solver: Solver, offsets: Offsets, adaptation: Adaptation | None, options: dict[str, Any]
    ) -> None:
        self.solver, self.offsets, self.adaptation, self.options = solver, offsets, adaptation, options
        self.recent: Recent | None = None
        self.previous: tuple[Array, Array] | None = None
        self.failures = 0

    @property
    def predictor(self) -> Predictor:
        """The one in use."""
        return self.solver.problem.model

    def started(self) -> Recent:
        """Return `recent`, or say that there is no run."""
        if self.recent is None:
            past = self.predictor.past
            raise UsageError(f"step was called before reset. Call reset with the last {past} rows of a log.")
        return self.recent

    def restart(self, past: Array) -> None:
        """Begin from some rows of a log."""
        self.recent, self.previous, self.failures = Recent(self.predictor.scaling), None, 0
        self.recent.rows[-len(past) :] = past
        self.offsets.restart()
        self.solver.start_from(WarmStart())

    def use(self, predictor: Predictor, *, retune: bool = True) -> None:
        """Go on with another snapshot. Without `retune`, the offset's filter stays as it is."""
        solver = self.solver.rebuilt(self.solver.problem.with_model(predictor))
        if retune:
            self.offsets.follow(predictor.mapping)
        if not self.offsets.direct:
            self.offsets.form = predictor.mapping
        self.solver = solver

    def unlearn(self) -> None:
        """Forget what was learned online."""
        if self.adaptation:
            self.adaptation.restart()
            if self.predictor is not self.adaptation.initial:
                self.offsets.tune(None)
                self.use(self.adaptation.initial)

    def step(self, given: Sample) -> tuple[Array, Solution]:
        """Return u[t], and what the step did."""
        started, recent, valid = perf_counter(), self.started(), self.take_in(given)
        solver = self.solver
        variables, layout = solver.variables, solver.variables.layout
        data = np.zeros(variables.data_size)
        data[: layout.past_outputs.stop], data[variables.reference], data[-1] = (
            recent.past(),
            given.reference.ravel(),
            1.0,
        )
        if given.u_ref is not None:
            data[variables.input_reference] = given.u_ref.ravel()
        if given.disturbance is not None:
            data[layout.future_drivers[:, layout.inputs :]] = given.disturbance
        if self.options["offset_free"]:
            data[variables.correction] = self.offsets.correction
        result, x, fallback = self._plan(data, valid)
        u = self.options["u_safe"].copy() if fallback == SAFE_INPUT else variables.first_input(x, data)
        recent.rows[-1, : layout.inputs], self.previous = u, (data, x)
        return u, Solution(solver.condensed, data, x, result, fallback, perf_counter() - started)

    def take_in(self, given: Sample) -> bool:
        """Log a sample and learn from it. Tell whether nothing was lost."""
        recent = self.started()
        valid = recent.record(
            given.y, given.u_applied, given.disturbance, self.options["y_valid"], self.expected_output
        )
        if self.options["offset_free"]:
            self.offsets.observe(recent, self.predictor.dictionary)
        if self.adaptation:
            self.adaptation.tick()
            if window := recent.completed_window():
                self.adaptation.observe(self.predictor, *window)
            self._renew()
        return valid

    def _plan(self, data: Array, valid: bool) -> tuple[Result, Array, str | None]:
        """Solve, count a failure, and return the result with the x to act on and the fallback that gave it."""
        solver, options, last = self.solver, self.options, None if self.previous is None else self.previous[1]
        giving_up = options["u_safe"] is not None and self.failures + 1 >= (options["max_failures"] or np.inf)
        # The last plan still holds for a single lost sample.
        solving = valid or (options["on_failure"] != "hold" and not giving_up and (self.failures > 0 or last is None))
        result = solver.step(data) if solving else LOST_MEASUREMENT
        if result.status == CONVERGED and result.x is not None:
            if valid:
                self.failures = 0
                return result, result.x, None
            x, fallback = result.x, PREDICTION
        else:
            x, fallback = fall_back(options["on_failure"], result, solver.variables, data, last)
            if giving_up:
                x, fallback = solver.variables.holding(options["u_safe"]), SAFE_INPUT
            solver.start_from(WarmStart(x))
        self.failures += 1
        return result if valid else replace(result, status=LOST), x, fallback

    def expected_output(self, last_output: Array) -> Array:
        """Return what the previous step predicted for this sample, or else the last output."""
        if self.previous is None:
            return last_output
        scaling = self.predictor.scaling
        prediction = Solution(self.solver.condensed, *self.previous, LOST_MEASUREMENT, None, 0.0).prediction
        expected = prediction[scaling.layout.next_output]
        return np.where(scaling.plausible(expected, slice(scaling.layout.drivers, None)), expected, last_output)

    def keep_up(self) -> None:
        """Do what the C runtime leaves to Python after it has taken in a sample."""
        if self.adaptation:
            self.adaptation.active.verify()
            self._renew()

    def _renew(self) -> None:
        """Rebuild the problem if a snapshot is due."""
        if self.adaptation and self.adaptation.due:
            before = self.predictor
            self.adaptation.rebuild(before, self.use)
            if self.options["offset_free"]:
                self.offsets.hand_over(self.started(), before.dictionary, self.predictor.dictionary)

    def state(self) -> dict[str, Any] | None:
        """Return the run as plain data, or None if there is none."""
        if self.recent is None:
            return None
        return {
            "rows": self.recent.rows,
            "trusted": self.recent.trusted,
            "offsets": self.offsets.state(),
            "tuned": self.adaptation and self.offsets.tuned,
            "failures": self.failures,
            "previous": self.previous,
            "warm_start": self.solver.warm_start.state(),
            "online": self.adaptation and self.adaptation.state(self.predictor),
        }

    def resume(self, state: Mapping[str, Any]) -> None:
        """Undo `state`."""
        self.recent = Recent(self.predictor.scaling)
        self.recent.rows[:], self.recent.trusted = state["rows"], state["trusted"]
        self.failures, self.previous = state["failures"], state["previous"] and tuple(state["previous"])
        self.offsets.resume(state["offsets"])
        if self.adaptation:
            self.offsets.tune(state.get("tuned"))
            self.use(self.adaptation.resume(state["online"]), retune=False)
        self.solver.start_from(WarmStart.from_state(state["warm_start"]))
