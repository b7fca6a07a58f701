"""The controller that users hold: its arguments, its changes between steps, and its storage."""

import copy
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..data.channels import Selection
from ..model.predictor import Predictor
from ..model.state import State
from ..online.adaptation import Adaptation
from ..online.settings import Online
from ..problem.problem import Problem
from ..problem.settings import Constraint
from ..solvers import SOLVERS
from ..solvers.base import Solver
from ..solvers.description import Description
from ..solvers.native import Native
from ..solvers.nlp_parts import Symbols
from ..support.archive import write_archive
from ..support.checks import Array, all_finite, as_floats, rows, sample, whole_number
from ..support.errors import ControlFailure, DataError, SettingError, UsageError, unknown_choice
from ..support.files import PathLike
from .compiled_loop import CompiledLoop
from .failures import GREATEST_COUNT
from .forms import form_name
from .goals import limit_rows
from .intermittent import with_stand_ins
from .loop import Loop, StepResult
from .options import OPTION_NAMES, Options, one_of
from .python_loop import PythonLoop
from .run_state import RunState
from .sample import Sample
from .setup import Setup
from .solution import Solution

# Numbers for all outputs, or for some by their names or indexes.
PerOutput: TypeAlias = ArrayLike | Mapping[Any, Any]

_FIXED = {"model", "online", "moves", "robust", "penalize_first_move", "extra_cost", "extra_constraints"}
_FIXED |= {"intermittent", "tracked", "u_levels", "solver", "solver_options", "adaptation", "history"}


def _loop_for(setup: Setup) -> Loop:
    """Return the fastest loop that can run a setup."""
    if isinstance(setup.solver, Native) and setup.adaptation is None:
        return CompiledLoop(setup)
    return PythonLoop(setup)


class _Setting:
    """A weight, limit or option that can be read from the controller, and assigned to between steps."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, controller: "Controller | None", owner: type) -> Any:
        if controller is None:
            return self
        holder = controller._loop.setup.options if self.name in OPTION_NAMES else controller.problem
        return getattr(holder, self.name)

    def __set__(self, controller: "Controller", value: Any) -> None:
        controller.update(**{self.name: value})


def _rested(values: ArrayLike, past: int, channels: int) -> Array:
    """Repeat a single row into a whole past. Leave anything else to the check of its shape."""
    array = as_floats("The past", values, DataError)
    one_row = array.shape in ((channels,), (1, channels), ()) and array.size == channels
    return np.tile(array, (past, 1)) if one_row else array


def _refuse_implausible(model: Predictor, past: Array) -> None:
    plausible = model.scaling.plausible(past, slice(None))
    if not plausible.all():
        row, channel = np.argwhere(~plausible)[0]
        raise DataError(
            f"{past[row, channel]:g} cannot be a value of '{model.names[channel]}', which went from "
            f"{model.scaling.low[channel]:.4g} to {model.scaling.high[channel]:.4g} in the log. It may be an "
            "instrument's error code. Start from readings of a sensor that works."
        )


class Controller:
    """A predictive controller around a fitted predictor. Use each from one thread at a time.

    The cost is the sum over the horizon of ‖ȳ - r‖²_Q + ‖u - u_ref‖²_R + ‖Δu‖²_R_delta + ‖h‖²_h_weight + price·u,
    plus g_weight ‖g‖². Weights are a scalar, one value per channel or a matrix, and all is in the user's units.

    Args:
        model: What `fit` or `load` returned.
        Q, R, R_delta: The weights on the tracking error, the input and the input's moves.
        u_min, u_max, du_max: Hard limits on the input, and on its move per sample.
        u_levels: The only values that a discrete input can take, such as {"pump": [0, 1]}.
        min_hold: The least samples between two switches of such an input, such as {"pump": 4}.
        y_min, y_max: Soft limits on the prediction, from the first step in which an input has a clear effect.
        tracked: The outputs that have a set point, by name or index. The rest have only their limits. By default all.
        limit_margin: How far the plan keeps from y_min and y_max: a scalar, (outputs,) or (horizon, outputs). "auto"
            takes what the held-out errors call for. This, y_min and y_max may also be dicts by the outputs' names.
        limit_horizon: For how many steps y_min and y_max act. By default they do to the end of the horizon.
        solver: "ipopt", "ipopt-exact", "newton", "native", "gd", "fastgd", "nesterov" or "lbfgsb".
        solver_options: `tolerance` and `max_iterations`; `warm_start` and `ipopt` (a dict of IPOPT's own) for the
            IPOPT solvers; `newton_guess` for "ipopt"; `lambda_k` for the relaxed ones; `M` for "fastgd".
        offset_free: Whether to correct the prediction by its recent errors, which rejects loads and removes offsets.
        offset_speed: How fast, from above 0 to 2: about the share of a new load that is taken up per sample.
            By default it is the speed that `fit` chose in rehearsal.
        offset_adaptive: Whether that speed falls to a fifth while noise explains the readings. It stays as it is with
            intermittent outputs, and for a predictor without held-out errors.
        search: "auto" also looks for a lower minimum away from the warm start. "local" does not, as in the paper.
        moves: The samples for which each planned input is held, such as [1, 1, 2, 6]. The last is held to the end of
            the horizon. A number n means n inputs of one sample each.
        terminal_weight: A weight on the last predicted error, in addition to Q.
        price: A cost per unit of input and sample: a scalar, (inputs,) or (horizon, inputs).
        intermittent: Outputs that are measured only now and then, by name or index. NaN there is no failure until the
            reading is overdue. A dict gives the most samples between two readings. By default as in the log.
        online: An `Online`, to keep learning from the running plant.
        h_weight: The weight on the slack h between the prediction and the outputs ȳ that the cost sees: the paper's
            λ_h/d̄. None holds h at zero. See also `paper_weights`.
        g_weight: The weight on g, which combines the dictionary's entries into the prediction: the paper's λ_g d̄.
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
        u_safe: The input that leaves the plant safe. It must lie within the limits, and waits for neither `du_max`
            nor `min_hold`.
        time_limit: Seconds after which a solve is cut short, at the end of its current iteration.
        history: How many of the latest solutions to keep in `controller.history`.
        hunting_guard: Whether to calm the loop while it hunts. `last.calming` says when it does.
        forecast: What a disturbance that is given without a forecast does next. "hold" keeps it. "fade" lets it die
            away as it did in the log, unless it has stayed where it is for longer than that.

    Attributes:
        model: The predictor as it was fitted.
        history: The latest solutions, as many as asked for.

    Raises:
        SettingError: If an argument has a bad value, or the solver cannot take it.
        MissingPackage: If the solver is "native", and was not compiled.

    Example:
        >>> import casadi_ddkpc as ddkpc
        >>> from casadi_ddkpc import plants, studies
        >>> plant = plants.Pendulum()
        >>> model = ddkpc.fit(studies.record(plant, ddkpc.excitation.levels(300, -5, 5)), past=2, horizon=10)
        >>> controller = ddkpc.Controller(model, Q=10, R_delta=0.01, u_min=-5, u_max=5)
        >>> controller.reset(u_past=0.0, y_past=(y := plant.reset()))
        >>> for _ in range(40):
        ...     y = plant.step(controller.step(y, reference=0.3))
        >>> controller.last.success, y.round(2)
        (True, array([0.3]))
    """

    Q, R, R_delta, h_weight, g_weight, y_limit_weight = (_Setting() for _ in range(6))
    u_min, u_max, du_max, y_min, y_max = (_Setting() for _ in range(5))
    terminal_weight, price, limit_margin, limit_horizon, min_hold = (_Setting() for _ in range(5))
    offset_free, search, time_limit, on_failure, max_failures, y_valid, u_safe = (_Setting() for _ in range(7))
    hunting_guard, forecast, offset_adaptive = (_Setting() for _ in range(3))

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
        y_min: PerOutput | None = None,
        y_max: PerOutput | None = None,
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
        hunting_guard: bool = False,
        forecast: str = "hold",
        tracked: Selection | None = None,
        limit_margin: PerOutput | str = 0.0,
        limit_horizon: int | None = None,
        u_levels: Mapping[Any, ArrayLike] | Sequence[Any] | None = None,
        min_hold: Mapping[Any, int] | Sequence[int] | int | None = None,
        intermittent: Selection | Mapping[Any, int] | None = None,
        offset_adaptive: bool = False,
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
            tracked=tracked,
            limit_margin=limit_margin,
            limit_horizon=limit_horizon,
            u_levels=u_levels,
            min_hold=min_hold,
            extra_cost=extra_cost,
            extra_constraints=extra_constraints,
        )
        options = Options.checked(
            problem,
            offset_free=offset_free,
            offset_speed=offset_speed,
            search=search,
            time_limit=time_limit,
            on_failure=on_failure,
            max_failures=max_failures,
            y_valid=y_valid,
            u_safe=u_safe,
            hunting_guard=hunting_guard,
            forecast=forecast,
            intermittent=intermittent,
            offset_adaptive=offset_adaptive,
        )
        method = SOLVERS[one_of(SOLVERS)("solver", solver)]
        if not (online is None or isinstance(online, Online)):
            raise SettingError(f"online must be None or an Online(budget=..., period=...), but is {online!r}.")
        if not isinstance(solver_options, Mapping | None):
            raise SettingError(f"solver_options must be a dict, but is {solver_options!r}.")
        self.model = model
        self.online = online
        self.history: deque[Solution] = deque(maxlen=whole_number("history", history, 0))
        setup = Setup.build(problem, options, method=method, solver_options=solver_options or {}, online=online)
        self._loop = _loop_for(setup)

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse an assignment that would have no effect. A subclass may add attributes of its own."""
        if name[0] != "_" and "_loop" in self.__dict__:
            if name in _FIXED:
                raise SettingError(f"{name} is fixed when a controller is built. Build a new one with that argument.")
            if type(self) is Controller and not hasattr(Controller, name):
                raise unknown_choice("attribute", name, self._changeable())
        super().__setattr__(name, value)

    @staticmethod
    def _changeable() -> list[str]:
        members = vars(Controller).items()
        return [name for name, member in members if isinstance(member, _Setting) or name == "offset_speed"]

    def __repr__(self) -> str:
        return f"Controller({self.predictor!r}, solver={self.solver.name!r}, online={self.online})"

    @property
    def past(self) -> int:
        """How many rows `reset` takes."""
        return self.model.past

    @property
    def horizon(self) -> int:
        """How many samples are planned, and so how many rows a preview of the reference has."""
        return self.model.horizon

    @property
    def solver(self) -> Solver:
        """The solver object, which Jupyter shows as `describe` does. Those of IPOPT have `symbols`, `nlp`, `nlpsol`."""
        solver = self._loop.solver()
        solver.serve(self._loop.situation)
        return solver

    def describe(self) -> Description:
        """Return the problem that is being solved, in symbols, with the values of the latest step.

        Jupyter typesets it, and `print` gives plain text. Its `plot` draws the sparsity and the iterations.
        """
        return self.solver.describe()

    @property
    def tracked(self) -> list[str]:
        """The names of the outputs that have a set point."""
        return [self.model.output_names[each] for each in self.problem.tracked_outputs]

    @property
    def intermittent(self) -> dict[str, int]:
        """The outputs that are measured only now and then, by name, with the most samples between two readings."""
        return dict(self._loop.setup.options.intermittent)

    @property
    def u_levels(self) -> dict[str, Array]:
        """The levels of each discrete input, by its name."""
        levels = zip(self.model.input_names, self.problem.u_levels or (), strict=False)
        return {name: each.copy() for name, each in levels if each is not None}

    @property
    def adaptation(self) -> Adaptation | None:
        """With `online`, the active dictionary and the record of its changes."""
        return self._loop.setup.adaptation

    @property
    def problem(self) -> Problem:
        """The problem that is being solved."""
        return self._loop.setup.solver.problem

    @property
    def predictor(self) -> Predictor:
        """The predictor in use: `model`, or with `online` the latest snapshot."""
        return self.problem.model

    @property
    def offset_speed(self) -> float:
        """The speed of offset correction that is in use, unless the guard calms the loop."""
        return self._loop.setup.offset_filter.speed

    @offset_speed.setter
    def offset_speed(self, value: float | None) -> None:
        self.update(offset_speed=value)

    @property
    def correction(self) -> Array:
        """With `offset_free`, what is added at each step of the prediction, stacked over the horizon.

        An output with a static curve is corrected behind that curve, and so in its straightened unit.
        """
        return self._loop.correction()

    @property
    def failures(self) -> int:
        """How many steps in a row have failed."""
        return self._loop.failures

    @failures.setter
    def failures(self, count: int) -> None:
        count = whole_number("failures", count, 0, GREATEST_COUNT)
        if self._loop.started:
            self._loop.amend(failures=count)

    @property
    def last(self) -> Solution:
        """The `Solution` of the latest step."""
        solution = self._loop.solution()
        if solution is None:
            raise UsageError("There is no solution yet. Call step first.")
        return solution

    def reset(self, u_past: ArrayLike, y_past: ArrayLike, d_past: ArrayLike | None = None) -> None:
        """Start a run from the last `past` rows of a log, oldest first, each of shape (past, channels).

        One row stands for a plant that has been resting there. The warm start, the offset and what was learned online
        are forgotten, so that runs repeat exactly. An intermittent output may be NaN: its newest reading stands in, or
        without any its mean in the log.

        Raises:
            DataError: If the rows have another shape, or hold a value that `step` would call lost.
        """
        self.restart(u_past, y_past, d_past)
        self._loop.setup.forget_learning()

    def restart(self, u_past: ArrayLike, y_past: ArrayLike, d_past: ArrayLike | None = None) -> None:
        """Go on after a pause: like `reset`, but what was learned online stays. No window spans the pause."""
        layout = self.model.layout
        u_past = _rested(u_past, layout.past, layout.inputs)
        y_past = _rested(y_past, layout.past, layout.outputs)
        d_past = None if d_past is None else _rested(d_past, layout.past, layout.disturbances)
        drivers = self.model.drivers("past", u_past, d_past, layout.past)
        if self.intermittent and y_past.size == layout.past * layout.outputs:
            y_past = with_stand_ins(y_past.reshape(-1, layout.outputs), self.model, self.intermittent).reshape(
                y_past.shape
            )
        y_past = rows("y_past", y_past, layout.past, layout.outputs)
        if self.y_valid is not None and (y_past != y_past.clip(*self.y_valid)).any():
            raise DataError("y_past holds a reading outside y_valid. Start from readings of a sensor that works.")
        past = np.hstack([drivers, y_past])
        _refuse_implausible(self.model, past)
        self._loop.restart(past)
        self.history.clear()

    def take_over(self, u: ArrayLike, y: ArrayLike, d: ArrayLike | None = None) -> None:
        """Like `restart` from a plant that is taken to rest at one sample, but without a bump.

        With `offset_free`, the offset starts at the value that explains that rest. Online learning waits for real rows.
        Give an intermittent output its latest reading: with NaN there, no offset can be told.
        """
        layout = self.model.layout
        y = sample("y", y, layout.outputs)
        self.restart(sample("u", u, layout.inputs), y, d)
        if self.offset_free and all_finite(y):
            self._loop.assume_rest()
        self.distrust_past()

    def distrust_past(self) -> None:
        """Keep online learning from the rows so far, as when they do not join up with the next."""
        if self.online:
            self._loop.amend(trusted=0, heard=None)

    def expected_output(self) -> Array:
        """Return the y that the next step should see: what the last step predicted, or else the last output."""
        return self._loop.expected_output()

    def update(self, **changes: Any) -> None:
        """Change weights, limits or options between steps, keeping the running state.

        Turning `g_weight` on or off changes the form of a chained model, which restarts the offset and online learning.

        Raises:
            SettingError: If a name is unknown or a value is bad. Nothing has changed then.
        """
        for name in changes:
            if name not in self._changeable():
                raise unknown_choice("weight, limit or option", name, self._changeable())
        self._change(**changes)

    def make_room_for(self, limits: Array) -> None:
        """Build the problem anew if some limits are on an output that has had none."""
        limited = np.isfinite(limits).any(axis=(0, 1))
        if (limited & ~self.problem.has_limit).any():
            self._change(step_limited=tuple(np.flatnonzero(limited | self.problem.has_limit).tolist()))

    def _change(self, **changes: Any) -> None:
        setup = self._loop.setup
        new_options = {name: changes.pop(name) for name in OPTION_NAMES if name in changes}
        problem = self.problem.changed(**changes) if changes else self.problem
        options = Options.checked(problem, **vars(setup.options) | new_options)
        solver = setup.solver
        if self.predictor.form == form_name(self.model, problem.g_weight, solver.options, self.online):
            setup = setup.changed(problem, options, retune="offset_speed" in new_options)
        else:
            problem = problem.with_model(self.model)
            setup = Setup.build(
                problem, options, method=type(solver), solver_options=solver.options, online=self.online
            )
        loop = _loop_for(setup)
        loop.carry_on_from(self._loop)
        self._loop = loop

    def step(
        self,
        y: ArrayLike,
        reference: PerOutput | None,
        *,
        u_ref: ArrayLike | None = None,
        disturbance: ArrayLike | None = None,
        u_applied: ArrayLike | None = None,
        y_min: PerOutput | None = None,
        y_max: PerOutput | None = None,
    ) -> Array:
        """Take the measurement y[t] and return the input u[t], shape (inputs,).

        Args:
            y: Shape (outputs,). NaN or infinity marks a lost sample, which `on_failure` deals with. For an
                intermittent output, NaN means that there is no new reading.
            reference: A scalar, (outputs,), or (horizon, outputs) for a preview of y[t+1..t+L]. Or the same for the
                tracked outputs alone, or a dict with a value or a preview for each of them.
            u_ref: What R pulls the input towards, zero by default: a scalar, (inputs,) or (horizon, inputs).
            disturbance: The measured d[t], which goes on as `forecast` says, or (horizon, disturbances) from d[t] on.
            u_applied: The u[t-1] that really reached the plant, if it is not what the last step returned.
            y_min, y_max: Limits for this step alone, in the place of the controller's: a scalar, (outputs,),
                (horizon, outputs), or a dict for some outputs. None within them means no limit.

        Raises:
            DataError: If an argument has a wrong shape, or a reference is not finite. Nothing has changed then.
            SettingError: If limits are given, and the solver cannot take them.
            UsageError: If `reset` has not been called.
            ControlFailure: As `on_failure` and `max_failures` say.
        """
        limits = None
        if y_min is not None or y_max is not None:
            limits = limit_rows(self.problem, y_min, y_max)
            self.make_room_for(limits)
        result = self._loop.step(y, reference, u_ref, disturbance, u_applied, limits)
        if self.history.maxlen:
            self.history.append(self.last)
        if result.failures:
            self._raise_if_asked(result)
        return result.u

    def _raise_if_asked(self, failed: StepResult) -> None:
        options = self._loop.setup.options
        gave_up = options.u_safe is None and options.too_many(failed.failures)
        if options.on_failure == "raise" or gave_up:
            raise ControlFailure(
                f"{failed.failures} step(s) in a row failed, the last with status {self.last.status!r}. Check the "
                "sensor, the limits and time_limit. The error's `u` is within the limits. step may be called again.",
                failed.u,
            )

    def observe(
        self, y: ArrayLike, *, disturbance: ArrayLike | None = None, u_applied: ArrayLike | None = None
    ) -> None:
        """Take in a sample for which there is no time to solve. The input counts as held. See `step`."""
        self._loop.observe(Sample.checked(self.problem, y, reference=0.0, disturbance=disturbance, u_applied=u_applied))

    def running_state(self) -> dict[str, Any] | None:
        """Return what has changed since the controller was built, as plain data; None before `reset`."""
        if not self._loop.started:
            return None
        return copy.deepcopy(self._loop.state().plain() | self._loop.setup.learning_state())

    def resume(self, state: Mapping[str, Any]) -> None:
        """Carry on from a `running_state` of a controller with the same model and settings."""
        setup = self._loop.setup
        run = RunState.from_plain(state, setup)
        setup.resume_learning(state)
        self._loop.adopt(replace(run, solution=self._loop.solution()))

    def state(self) -> State:
        """Return the settings and the running state as plain data, without the model."""
        settings = self.problem.settings | {
            "solver": self.solver.name,
            "solver_options": copy.deepcopy(self.solver.options),
            "online": self.online and asdict(self.online),
            "history": self.history.maxlen,
        }
        return {"settings": settings | vars(self._loop.setup.options), "running": self.running_state()}

    @classmethod
    def from_state(cls, state: State, model: Predictor) -> "Controller":
        """Undo `state`."""
        online = state["settings"]["online"]
        # A subclass's own __init__ may take other arguments.
        controller = cls.__new__(cls)
        Controller.__init__(controller, model, **state["settings"] | {"online": online and Online(**online)})
        if state["running"]:
            controller.resume(state["running"])
        return controller

    def __reduce__(self) -> tuple[Any, ...]:
        # CasADi's buffers cannot be copied, so a copy builds its own solver.
        of_subclass = {name: each for name, each in vars(self).items() if name not in _FIXED | {"_loop"}}
        return type(self).from_state, (self.state(), self.model), of_subclass

    def save(self, path: PathLike) -> None:
        """Write the controller, with its running state, to one file that `load` opens.

        Raises:
            DataError: If the file cannot be written. An older one is then left as it was.
        """
        write_archive(path, self.archive())

    def archive(self) -> State:
        """Return what `save` writes."""
        if self.problem.extra_cost or self.problem.extra_constraints:
            raise UsageError(
                "extra_cost and extra_constraints are code, which a file does not hold. "
                "Save controller.model, and build the controller from it again."
            )
        return {"predictor": self.model.state(), "controller": self.state()}
