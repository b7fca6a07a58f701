"""The receding-horizon loop: the paper's Algorithm 1, and Algorithm 2 when it is online."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.predictor import Predictor
from ..model.state import State
from ..problem.problem import Problem
from ..problem.settings import Constraint
from ..solvers import SOLVERS
from ..solvers.base import Solver
from ..solvers.nlp_parts import Symbols
from ..solvers.result import CONVERGED, Result, WarmStart
from ..support.archive import write_archive
from ..support.checks import Array, as_floats, over_horizon, rows, sample, whole_number
from ..support.errors import ControlFailure, DataError, SettingError, UsageError, unknown_choice
from ..support.files import PathLike
from .failures import LOST_MEASUREMENT, PREDICTION, SAFE_INPUT, fall_back
from .forms import form_for, form_name
from .offsets import Offsets
from .online import Adaptation, Online
from .options import CHECKS, checked_options, one_of, with_guards
from .recent import Recent
from .solution import Solution

# What the controller itself assigns to. Anything else is a user's slip of the pen.
_OWN = ("solver", "adaptation", "offsets", "options", "failures", "history")
_FIXED = (
    "model",
    "online",
    "moves",
    "robust",
    "penalize_first_move",
    "extra_cost",
    "extra_constraints",
    "solver_options",
)


class _Setting:
    """A weight, limit or option that can be read from the controller, and assigned to between steps."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, controller: "Controller | None", owner: type) -> Any:
        if controller is None:
            return self
        return controller.options[self.name] if self.name in CHECKS else getattr(controller.problem, self.name)

    def __set__(self, controller: "Controller", value: Any) -> None:
        controller.update(**{self.name: value})


def _rested(values: ArrayLike, past: int, channels: int) -> Array:
    """Repeat a single row into a whole past. Leave anything else to the check of its shape."""
    array = as_floats("The past", values, DataError)
    return (
        np.tile(array, (past, 1))
        if array.shape in ((channels,), (1, channels), ()) and array.size == channels
        else array
    )


class Controller:
    """A predictive controller around a fitted predictor. Use each from one thread at a time.

    The cost is the sum over the horizon of |ȳ - r|²_Q + |u - u_ref|²_R + |Δu|²_R_delta + |h|²_h_weight + price·u,
    plus g_weight |g|². Weights are a scalar, one value per channel or a matrix, and all is in the user's units.

    Args:
        model: What `fit` or `load` returned.
        Q, R, R_delta: The weights on the tracking error, the input and the input's moves.
        u_min, u_max, du_max: Hard limits on the input, and on its move per sample.
        y_min, y_max: Soft limits on the prediction.
        solver: "ipopt", "ipopt-exact", "newton", "native", "gd", "fastgd" or "lbfgsb".
        solver_options: `tolerance` and `max_iterations`; `warm_start` and `ipopt` (a dict of IPOPT's own) for the
            IPOPT solvers; `lambda_k` for the relaxed ones.
        offset_free: Whether to correct the prediction by its recent errors, which rejects loads and removes offsets.
        offset_speed: How fast, from above 0 to 2: about the share of a new load that is taken up per sample.
            By default it is the speed that `fit` chose in rehearsal.
        search: "auto" also looks for a lower minimum away from the warm start. "local" does not, as in the paper.
        moves: The samples for which each planned input is held, such as [1, 1, 2, 6]. The last is held to the end of
            the horizon. A number n means n inputs of one sample each.
        terminal_weight: A weight on the last predicted error, in addition to Q.
        price: A cost per unit of input and sample: a scalar, (inputs,) or (horizon, inputs).
        online: An `Online`, to keep learning from the running plant.
        h_weight: The paper's λ_h/d̄. None holds h at zero. See also `paper_weights`.
        g_weight: The paper's λ_g d̄.
        robust: Whether the past outputs get a slack too, weighted by `h_weight`.
        penalize_first_move: Whether Δu includes the move from the input last applied. The paper's does not.
        y_limit_weight: The weight on the squared excess over y_min or y_max. By default a thousand times Q.
        extra_cost: For the IPOPT solvers, a function from `Symbols` to a scalar expression to add to the cost.
        extra_constraints: Likewise, a function from `Symbols` to a list of (lower, expression, upper).
        on_failure: What to do when a solve fails or a measurement is lost. "fallback" uses the best feasible
            iterate, else the shifted last plan, else the last input; "hold" uses the last input; "raise" raises.
            While a measurement stays lost, "fallback" goes on controlling the prediction.
        max_failures: After this many failures in a row `step` gives `u_safe`, or without one raises `ControlFailure`.
        y_valid: (low, high), each a scalar or one per output. A reading outside is lost.
        u_safe: The input that leaves the plant safe. It must lie within the limits, and does not wait for `du_max`.
        time_limit: Seconds after which a solve is cut short, at the end of its current iteration.
        history: How many of the latest solutions to keep in `controller.history`.

    Attributes:
        last: The `Solution` of the latest step.
        solver: The solver object. Those of IPOPT expose `symbols`, `nlp` and `nlpsol`.
        adaptation: With `online`, the active dictionary and the record of its changes.
    """

    Q, R, R_delta, h_weight, g_weight, y_limit_weight = (_Setting() for _ in range(6))
    u_min, u_max, du_max, y_min, y_max = (_Setting() for _ in range(5))
    terminal_weight, price = (_Setting() for _ in range(2))
    offset_free, search, time_limit, on_failure, max_failures, y_valid, u_safe = (_Setting() for _ in range(7))

    def __init__(
        self,
        model: Predictor,
        Q: ArrayLike = 1.0,
        R: ArrayLike = 0.0,
        R_delta: ArrayLike = 0.01,
        *,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        solver: str = "ipopt",
        solver_options: Mapping[str, Any] | None = None,
        offset_free: bool = False,
        online: Online | None = None,
        h_weight: ArrayLike | None = None,
        g_weight: float = 0.0,
        robust: bool = False,
        penalize_first_move: bool = True,
        y_limit_weight: ArrayLike | None = None,
        extra_cost: Callable[[Symbols], Any] | None = None,
        extra_constraints: Callable[[Symbols], Sequence[Constraint]] | None = None,
        on_failure: str = "fallback",
        max_failures: int | None = 20,
        time_limit: float | None = None,
        history: int = 0,
        search: str = "auto",
        moves: int | Sequence[int] | None = None,
        terminal_weight: ArrayLike | None = None,
        price: ArrayLike | None = None,
        offset_speed: float | None = None,
        y_valid: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        u_safe: ArrayLike | None = None,
    ) -> None:
        problem = Problem.checked(
            model,
            Q=Q,
            R=R,
            R_delta=R_delta,
            u_min=u_min,
            u_max=u_max,
            du_max=du_max,
            y_min=y_min,
            y_max=y_max,
            h_weight=h_weight,
            g_weight=g_weight,
            robust=robust,
            penalize_first_move=penalize_first_move,
            y_limit_weight=y_limit_weight,
            moves=moves,
            terminal_weight=terminal_weight,
            price=price,
            extra_cost=extra_cost,
            extra_constraints=extra_constraints,
        )
        options = checked_options(
            offset_free=offset_free,
            offset_speed=offset_speed,
            search=search,
            time_limit=time_limit,
            on_failure=on_failure,
            max_failures=max_failures,
            y_valid=y_valid,
            u_safe=u_safe,
        )
        self.options = with_guards(options, problem)
        method = SOLVERS[one_of(SOLVERS)("solver", solver)]
        if not (online is None or isinstance(online, Online)):
            raise SettingError(f"online must be None or an Online(budget=..., period=...), but is {online!r}.")
        if not isinstance(solver_options, Mapping | None):
            raise SettingError(f"solver_options must be a dict, but is {solver_options!r}.")
        self.model, self.online = model, online
        self.history: deque[Solution] = deque(maxlen=whole_number("history", history, 0))
        self._build(problem, method, solver_options or {}, self.options)
        self._recent: Recent | None = None
        self._forget()

    def _build(self, problem: Problem, method: type[Solver], own: Mapping[str, Any], options: dict[str, Any]) -> None:
        """Set up all that depends on the predictor's form. Nothing changes if a part of it is refused.

        `own` are the solver's options, and `options` the controller's.
        """
        form = form_for(self.model, problem.g_weight, own, self.online)
        adaptation = self.online and Adaptation(form, self.online)
        problem = problem.with_model(adaptation.initial if adaptation else form)
        self.solver: Solver = method(problem, own, options["time_limit"], options["search"])
        self.adaptation, self.offsets = adaptation, Offsets(form, options["offset_speed"] or form.offset_speed)

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse an assignment that would have no effect. A subclass may add attributes of its own."""
        if name[0] != "_" and "_last" in self.__dict__:
            if name in _FIXED or (name in _OWN and isinstance(value, str | int) != (name == "failures")):
                raise SettingError(f"{name} is fixed when a controller is built. Build a new one with that argument.")
            if name not in _OWN and type(self) is Controller and not hasattr(Controller, name):
                raise unknown_choice("attribute", name, self._changeable())
        super().__setattr__(name, value)

    @staticmethod
    def _changeable() -> list[str]:
        return [name for name, member in vars(Controller).items() if isinstance(member, _Setting) or name in CHECKS]

    def __repr__(self) -> str:
        return f"Controller({self.predictor!r}, solver={self.solver.name!r}, online={self.online})"

    @property
    def past(self) -> int:
        """The rows that `reset` takes."""
        return self.model.past

    @property
    def horizon(self) -> int:
        """The rows of a reference preview."""
        return self.model.horizon

    @property
    def problem(self) -> Problem:
        """The problem that is being solved."""
        return self.solver.problem

    @property
    def predictor(self) -> Predictor:
        """The predictor in use: `model`, or with `online` the latest snapshot."""
        return self.problem.model

    @property
    def offset_speed(self) -> float:
        """The speed of offset correction that is in use."""
        return self.offsets.speed

    @offset_speed.setter
    def offset_speed(self, value: float | None) -> None:
        self.update(offset_speed=value)

    @property
    def correction(self) -> Array:
        """With `offset_free`, what is added at each step of the prediction, stacked over the horizon."""
        return self.offsets.correction

    @property
    def last(self) -> Solution:
        """The `Solution` of the latest step."""
        if self._last is None:
            raise UsageError("There is no solution yet. Call step first.")
        return self._last

    def _forget(self) -> None:
        self.offsets.restart()
        self.failures = 0
        self.solver.start_from(WarmStart())
        self.history.clear()
        self._last: Solution | None = None
        # The data and the x of the latest step.
        self._previous: tuple[Array, Array] | None = None

    def reset(self, u_past: ArrayLike, y_past: ArrayLike, d_past: ArrayLike | None = None) -> None:
        """Start a run from the last `past` rows of a log, oldest first, each of shape (past, channels).

        One row stands for a plant that has been resting there.

        The warm start, the offset and what was learned online are forgotten, so that runs repeat exactly.
        """
        self.restart(u_past, y_past, d_past)
        if self.adaptation:
            self.adaptation.restart()
            if self.predictor is not self.adaptation.initial:
                self._use(self.adaptation.initial)

    def restart(self, u_past: ArrayLike, y_past: ArrayLike, d_past: ArrayLike | None = None) -> None:
        """Go on after a pause: like `reset`, but what was learned online stays. No window spans the pause."""
        layout = self.model.layout
        u_past, y_past = _rested(u_past, layout.past, layout.inputs), _rested(y_past, layout.past, layout.outputs)
        d_past = None if d_past is None else _rested(d_past, layout.past, layout.disturbances)
        drivers = self.model.drivers("past", u_past, d_past, layout.past)
        y_past = rows("y_past", y_past, layout.past, layout.outputs)
        if self.y_valid is not None and (y_past != y_past.clip(*self.y_valid)).any():
            raise DataError("y_past holds a reading outside y_valid. Start from readings of a sensor that works.")
        self._recent = Recent(self.model.scaling)
        self._recent.rows[-layout.past :] = np.hstack([drivers, y_past])
        self._forget()

    def take_over(self, u: ArrayLike, y: ArrayLike, d: ArrayLike | None = None) -> None:
        """Like `restart` from a plant that is taken to rest at one sample, but without a bump.

        With `offset_free`, the offset starts at the value that explains that rest. Online learning waits for real rows.
        """
        layout = self.model.layout
        self.restart(sample("u", u, layout.inputs), sample("y", y, layout.outputs), d)
        assert self._recent is not None
        if self.offset_free:
            self.offsets.assume_rest(self._recent.rows[-1], self.predictor.dictionary)
        self.distrust_past()

    def distrust_past(self) -> None:
        """Keep online learning from the rows so far, as when they do not join up with the next."""
        if self.adaptation and self._recent:
            self._recent.trusted = 0

    def expected_output(self) -> Array:
        """Return the y that the next step should see: what the last step predicted, or else the last output."""
        return self._expected_output(self._started().rows[-1, self.model.layout.drivers :].copy())

    def _started(self) -> Recent:
        if self._recent is None:
            raise UsageError(f"step was called before reset. Call reset with the last {self.past} rows of a log.")
        return self._recent

    def update(self, **changes: Any) -> None:
        """Change weights, limits or options between steps, keeping the running state. A refused change changes nothing.

        Turning `g_weight` on or off changes the form of a chained model, which restarts the offset and online learning.
        """
        for name in changes:
            if name not in self._changeable():
                raise unknown_choice("weight, limit or option", name, self._changeable())
        given = {name: changes.pop(name) for name in CHECKS if name in changes}
        options, solver = self.options | checked_options(**given), self.solver
        problem = Problem.checked(self.predictor, **self.problem.settings | changes) if changes else self.problem
        options = with_guards(options, problem)
        if self.predictor.form != form_name(self.model, problem.g_weight, solver.options, self.online):
            self._build(problem, type(solver), solver.options, options)
            self.solver.start_from(WarmStart(solver.warm_start.x))
        elif changes or {"time_limit", "search"} & set(given):
            self.solver = solver.rebuilt(problem, (options["time_limit"], options["search"]))
        if "offset_speed" in given:
            self.offsets.set_speed(options["offset_speed"] or self.predictor.offset_speed)
        if not options["offset_free"]:
            self.offsets.restart()
        self.options = options

    def _use(self, predictor: Predictor) -> None:
        self.solver = self.solver.rebuilt(self.problem.with_model(predictor))

    def step(
        self,
        y: ArrayLike,
        reference: ArrayLike,
        *,
        u_ref: ArrayLike | None = None,
        disturbance: ArrayLike | None = None,
        u_applied: ArrayLike | None = None,
    ) -> Array:
        """Take the measurement y[t] and return the input u[t], shape (inputs,).

        Args:
            y: Shape (outputs,). NaN or infinity marks a lost sample, which `on_failure` deals with.
            reference: A scalar, (outputs,), or (horizon, outputs) for a preview of y[t+1..t+L].
            u_ref: What R pulls the input towards, zero by default: a scalar, (inputs,) or (horizon, inputs).
            disturbance: The measured d[t], which is then held, or (horizon, disturbances) for a forecast from d[t] on.
            u_applied: The u[t-1] that really reached the plant, if it is not what the last step returned.
        """
        started, recent, layout = perf_counter(), self._started(), self.model.layout
        y = sample("y", y, layout.outputs)
        applied = None if u_applied is None else sample("u_applied", u_applied, layout.inputs)
        data, forecast = self._step_data(reference, u_ref, disturbance)

        # Nothing below fails on the caller's arguments, so a refused call has changed nothing.
        valid = self._take_in(recent, y, applied, forecast)
        solver = self.solver
        variables = solver.variables
        data[: layout.past_outputs.stop] = recent.past()
        if forecast is not None:
            data[layout.future_drivers[:, layout.inputs :]] = forecast
        if self.options["offset_free"]:
            data[variables.correction] = self.offsets.correction

        result, x, fallback = self._plan(data, valid)
        u = self.u_safe.copy() if fallback == SAFE_INPUT else variables.first_input(x, data)
        recent.rows[-1, : layout.inputs] = u
        last_step = Solution(solver.condensed, data, x, result, fallback, perf_counter() - started)
        # This goes round __setattr__, which would take a tenth of a fast step.
        self.__dict__.update(_previous=(data, x), _last=last_step)
        self.history.append(last_step)
        if fallback:
            self._raise_if_due(result.status, u)
        return u

    def observe(
        self, y: ArrayLike, *, disturbance: ArrayLike | None = None, u_applied: ArrayLike | None = None
    ) -> None:
        """Take in a sample for which there is no time to solve. The input counts as held. See `step`."""
        recent, layout = self._started(), self.model.layout
        y = sample("y", y, layout.outputs)
        applied = None if u_applied is None else sample("u_applied", u_applied, layout.inputs)
        self._take_in(recent, y, applied, self._step_data(0.0, None, disturbance)[1])
        self._previous = None

    def _take_in(self, recent: Recent, y: Array, applied: Array | None, forecast: Array | None) -> bool:
        """Log a sample and learn from it. Tell whether nothing was lost."""
        valid = recent.record(y, applied, forecast, self.options["y_valid"], self._expected_output)
        if self.options["offset_free"]:
            self.offsets.observe(recent, self.predictor.dictionary)
        if self.adaptation:
            self._adapt(self.adaptation, recent)
        return valid

    def _plan(self, data: Array, valid: bool) -> tuple[Result, Array, str | None]:
        """Solve, count a failure, and return the result with the x to act on and the fallback that gave it."""
        solver, last = self.solver, None if self._previous is None else self._previous[1]
        giving_up = self.options["u_safe"] is not None and self.failures + 1 >= (self.max_failures or np.inf)
        # The last plan still holds for a single lost sample.
        solving = valid or (self.on_failure != "hold" and not giving_up and (self.failures > 0 or last is None))
        result = solver.step(data) if solving else LOST_MEASUREMENT
        if result.status == CONVERGED and result.x is not None:
            if valid:
                if self.failures:
                    self.failures = 0
                return result, result.x, None
            x, fallback = result.x, PREDICTION
        else:
            x, fallback = fall_back(self.on_failure, result, solver.variables, data, last)
            if giving_up:
                x, fallback = solver.variables.holding(self.u_safe), SAFE_INPUT
            solver.start_from(WarmStart(x))
        self.failures += 1
        return result if valid else replace(result, status=LOST_MEASUREMENT.status), x, fallback

    def _raise_if_due(self, status: str, u: Array) -> None:
        if self.on_failure == "raise" or (self.u_safe is None and self.failures >= (self.max_failures or np.inf)):
            raise ControlFailure(
                f"{self.failures} step(s) in a row failed, the last with status {status!r}. Check the sensor, "
                "the limits and time_limit. The error's `u` is within the limits, and step may be called again.",
                u,
            )

    def _step_data(
        self, reference: ArrayLike, u_ref: ArrayLike | None, disturbance: ArrayLike | None
    ) -> tuple[Array, Array | None]:
        """Return the solver's data with the references filled in, and the forecast of the disturbances."""
        variables, layout = self.solver.variables, self.model.layout
        data = np.zeros(variables.data_size)
        data[-1] = 1.0
        over_horizon("reference", reference, data[variables.reference].reshape(layout.horizon, -1))
        if u_ref is not None:
            over_horizon("u_ref", u_ref, data[variables.input_reference].reshape(layout.horizon, -1))
        if not math.isfinite(sum(data[variables.reference.start :].tolist())):
            raise DataError(
                "reference or u_ref holds NaN or an infinite value. To leave an output free, set its Q to 0."
            )
        if (disturbance is None) == bool(layout.disturbances):
            raise DataError(
                f"disturbance is {'missing' if disturbance is None else 'given'}, "
                f"but the model's measured disturbances are {list(self.model.disturbance_names)}."
            )
        if disturbance is None:
            return data, None
        forecast = np.empty((layout.horizon, layout.disturbances))
        over_horizon("disturbance", disturbance, forecast)
        return data, forecast

    def _expected_output(self, last_output: Array) -> Array:
        """Return what the previous step predicted for this sample, or else the last output."""
        if self._previous is None:
            return last_output
        layout = self.model.layout
        prediction = Solution(self.solver.condensed, *self._previous, LOST_MEASUREMENT, None, 0.0).prediction
        expected = prediction[layout.next_output]
        return np.where(self.model.scaling.plausible(expected, slice(layout.drivers, None)), expected, last_output)

    def _adapt(self, adaptation: Adaptation, recent: Recent) -> None:
        """Offer the newest complete window to the dictionary, and rebuild the problem when it is due."""
        adaptation.tick()
        if window := recent.completed_window():
            adaptation.observe(self.predictor, *window)
        if adaptation.due:
            before = self.predictor.dictionary
            adaptation.rebuild(self._use)
            if self.offset_free:
                self.offsets.hand_over(before, self.predictor.dictionary)

    def running_state(self) -> dict[str, Any] | None:
        """Return what has changed since the controller was built, as plain data; None before `reset`."""
        if self._recent is None:
            return None
        return {
            "rows": self._recent.rows,
            "trusted": self._recent.trusted,
            "offsets": self.offsets.state(),
            "failures": self.failures,
            "previous": self._previous,
            "warm_start": self.solver.warm_start.state(),
            "online": self.adaptation and self.adaptation.state(self.predictor),
        }

    def resume(self, state: Mapping[str, Any]) -> None:
        """Carry on from a `running_state` of a controller with the same model and settings."""
        self._recent = Recent(self.model.scaling)
        self._recent.rows[:], self._recent.trusted = state["rows"], state["trusted"]
        self.failures = state["failures"]
        self.offsets.resume(state["offsets"])
        self._previous = state["previous"] and tuple(state["previous"])
        if self.adaptation:
            self._use(self.adaptation.resume(state["online"]))
        self.solver.start_from(WarmStart.from_state(state["warm_start"]))

    def state(self) -> State:
        """Return the settings and the running state as plain data, without the model."""
        settings = self.problem.settings | {
            "solver": self.solver.name,
            "solver_options": self.solver.options,
            "online": self.online and asdict(self.online),
            "history": self.history.maxlen,
        }
        return {"settings": settings | self.options, "running": self.running_state()}

    @classmethod
    def from_state(cls, state: State, model: Predictor) -> "Controller":
        """Undo `state`."""
        online = state["settings"]["online"]
        controller = cls(model, **state["settings"] | {"online": online and Online(**online)})
        if state["running"]:
            controller.resume(state["running"])
        return controller

    def __reduce__(self) -> tuple[Any, ...]:
        # CasADi's buffers cannot be copied, so a copy builds its own solver.
        return Controller.from_state, (self.state(), self.model)

    def save(self, path: PathLike) -> None:
        """Write the controller, with its running state, to one file that `load` opens."""
        write_archive(path, self.archive())

    def archive(self) -> State:
        """Return what `save` writes."""
        if self.problem.extra_cost or self.problem.extra_constraints:
            raise UsageError(
                "extra_cost and extra_constraints are code, which a file does not hold. "
                "Save controller.model, and build the controller from it again."
            )
        return {"predictor": self.model.state(), "controller": self.state()}
