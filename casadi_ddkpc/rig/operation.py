"""Running a controller on a rig: `operate`."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..control.controller import Controller
from ..control.guard import calming_news
from ..control.orders import Orders
from ..control.readings import JumpGuard
from ..model.predictor import Predictor
from ..support.checks import Array, positive
from ..support.errors import ControlFailure, DDKPCError, LinkError, SettingError
from ..support.files import PathLike
from .channels import Channel
from .description import Rig
from .latest import LatestReadings
from .monitor import Monitor
from .saver import Saver
from .session import Session, Summary
from .suitability import controller_on

Order = ArrayLike | Mapping[Any, float]
Reference = Order | Callable[[float], Order | None] | None
USUAL_FAILURES, GOOD_TO_RESUME, SETTLED_HORIZONS = 20, 3, 3
AWAITING = "awaiting a reading"
# The loop is called too slow once this many samples, and this share of all, have overrun.
MANY_OVERRUNS, OVERRUN_SHARE = 10, 0.1


def operate(
    rig: Rig | PathLike,
    controller: Controller | Predictor | PathLike,
    reference: Reference = None,
    *,
    duration: float | None = None,
    log: PathLike | None = None,
    save: PathLike | None = None,
    save_every: float = 60.0,
    shadow: bool = False,
    resume: bool = True,
    progress: bool | None = None,
    **settings: Any,
) -> Summary:
    """Control a rig at its fixed rate, until the time is up or a signal comes. It ends with the safe inputs.

    After `max_failures` bad samples in a row it gives the safe inputs too, and waits for the fault to pass.

    Args:
        rig: A `Rig`, or the path of a rig file.
        controller: A controller, whose limits are narrowed to the rig's; a predictor for `design`; or a saved one.
        reference: The set point, or a function of the seconds since the start that returns it, or None for no
            change. Without one, the outputs are held where they start. A dict such as {"temp": 60, "temp.max": 70}
            changes single set points and limits.
        duration: In seconds. None has no end.
        log: A CSV file that gets each row as it comes. One with the same columns is continued.
        save: A file for the controller, written every `save_every` seconds and at the end.
        shadow: Whether to write nothing, and only log what the controller would do.
        resume: Whether control goes on when a fault has passed. If not, the fault ends the run.
        progress: Whether to show a status line. By default a terminal does.
        settings: Arguments of `design`, or for a controller of its `update`.

    Raises:
        SettingError: If the model has another sample time, other channels or an unusable verdict, or if the set point
            lies far outside the log. The device has not been touched then.
        LinkError: If the device cannot be reached at the start, or the safe inputs cannot be written at the end.
        Tripped: If a reading leaves its trip range.
        ControlFailure: If the run ended during a fault.
    """
    ordered, own = controller_on(Rig.load(rig), controller, **settings)
    return Operation(ordered, own, reference, duration, log, save, save_every, shadow, resume, progress).run()


class Operation(Session):
    """The run behind `operate`. The rig's channels are in the model's order."""

    def __init__(
        self,
        rig: Rig,
        controller: Controller,
        reference: Reference,
        duration: float | None,
        log: PathLike | None,
        save: PathLike | None,
        save_every: float,
        shadow: bool,
        resume: bool,
        progress: bool | None,
    ) -> None:
        self._tracked = sorted(controller.problem.tracked_outputs)
        columns = [f"{rig.outputs[each].name} reference" for each in self._tracked]
        columns += [f"{each.name} proposed" for each in rig.inputs if shadow]
        super().__init__(rig, log, [*columns, "status"], progress, writes=not shadow)
        self.controller, self._resume, self._outputs = controller, resume, slice(len(rig.disturbances), None)
        self.source = reference if callable(reference) else None
        self._orders = Orders.first(controller, None)
        if reference is not None and not callable(reference):
            self._orders = self.checked_orders(reference)
        self._end = math.inf if duration is None else positive("duration", duration) / rig.dt - 1 - 1e-6
        self._saver = None if save is None else Saver(controller, save, positive("save_every", save_every))
        self._monitor, self._guard = Monitor(controller.model), JumpGuard(controller.model)
        names = controller.model.names[len(rig.inputs) :]
        self._latest = LatestReadings(
            rig.sensors, {names.index(name): n for name, n in controller.intermittent.items()}
        )
        self._unguarded = np.array([np.isfinite(each.valid).any() for each in rig.outputs])
        self._bad, self._good, self._waiting, self._slow, self._line = 0, 0, False, False, "starting"
        self._written, self._goal_age = True, 0
        self._calming = 0
        self._judging: threading.Thread | None = None
        self._refused: str | None = None
        self._judged: Array | None = None
        self._row: tuple[Any, ...] | None = None

    def checked_orders(self, given: Order) -> Orders:
        """Return the orders after a change, or raise a `SettingError` if the set point must not be used."""
        orders = self._orders.changed(given)
        if orders.reference is None:
            return orders
        for output in self._tracked:
            channel, value = self.rig.outputs[output], orders.reference[output]
            low, high = max(channel.trip[0], channel.valid[0]), min(channel.trip[1], channel.valid[1])
            if not low < value < high:
                raise SettingError(f"The set point {value:g} for '{channel.name}' must lie within {low:g} to {high:g}.")
        return orders

    def begin(self, u: Array, sensed: Array) -> None:
        inputs = len(self.rig.inputs)
        plausible = self.controller.model.scaling.plausible(np.append(u, sensed), slice(None))
        for channel, value, usable in zip(self.rig.sensors, sensed, plausible[inputs:], strict=True):
            if not (usable or np.isnan(value)):
                raise LinkError(f"Cannot start, because '{channel.name}' reads {value:g}. Check the sensor.")
        u = np.where(plausible[:inputs], u, np.nan)
        if np.isnan(u).any():
            if not self.writes:
                raise LinkError("A shadow run must read the plant's inputs, but the device does not give them.")
            self.say("The device does not give its inputs, so they are taken to be the safe ones.")
        if self.controller.model.verdict != "good":
            self.say(self.controller.model.verdict_text())
        self.connection.applied = np.where(np.isnan(u), self.rig.safe, u)
        self._latest.take(sensed)
        self._hold_what_is_read()
        self._before, self._fresh = sensed, True

    def _hold_what_is_read(self) -> None:
        """Make the first whole reading the set point, unless there is one."""
        if self._orders.reference is None and self._latest.complete:
            self._orders = replace(self._orders, reference=self._latest.values[self._outputs])

    def step(self, missed: int) -> bool:
        self._follow_reference()
        applied, sensed = self._sample()
        self._finish_row(applied, missed)
        self._latest.take(sensed, missed)
        self._hold_what_is_read()
        usable = self._latest.complete
        if self._waiting:
            self._good = self._good + 1 if usable else 0
            if self._good > GOOD_TO_RESUME:
                self._waiting, self._fresh, self._bad = False, True, 0
                self.say("The fault has passed, and control goes on.")
        if self._fresh or missed > self.controller.past + self.controller.horizon:
            self._fresh, missed = not (usable and self._take_over(applied, self._latest.values)), 0
        if self._latest.awaited and not self._waiting:
            u, status = applied, AWAITING
        elif self._waiting or self._fresh:
            u, status = self.rig.safe, "safe input"
        else:
            u, status = self._control(applied, sensed, missed)
        self._bad = 0 if status in ("ok", AWAITING) and self._written else self._bad + 1 + missed * (not usable)
        if self._bad >= (self.controller.max_failures or USUAL_FAILURES) and not self._waiting:
            self._give_up(status if self._written else "the inputs could not be written")
            u, status = self.rig.safe, "safe input"
        self._written = not self.writes or self.write(u)
        if not self._written:
            self._good, status = 0, "write failed"
        self._record(u, sensed, status)
        self._before = sensed
        return self.pace.sample < self._end

    def _sample(self) -> tuple[Array, Array]:
        """Return the inputs that were on the plant, and the readings."""
        also = [] if self.writes else self.rig.inputs
        read, sensed = np.split(self._plausible_readings(also), [len(also)])
        y, valid = sensed[self._outputs], self.controller.y_valid
        kept = (
            np.where(self._unguarded, y, self._guard(y)) if valid is None else np.where(y == y.clip(*valid), y, np.nan)
        )
        for channel, value, lost in zip(self.rig.outputs, y, np.isnan(kept) > np.isnan(y), strict=True):
            if lost:
                self.fault(f"reading '{channel.name}'", f"{value:g} cannot be right")
        y[:] = kept
        return self.connection.applied if self.writes else read, sensed

    def _plausible_readings(self, inputs: list[Channel]) -> Array:
        """Read all inputs or none, and the sensors. Return NaN for what no controller takes for a value."""
        values = self.read(inputs)
        plausible = self.controller.model.scaling.plausible(values, slice(-len(values), None))
        for channel, value, usable in zip([*inputs, *self.rig.sensors], values, plausible, strict=True):
            if not (usable or np.isnan(value)):
                self.fault(f"reading '{channel.name}'", f"{value:g} cannot be right")
        return np.where(plausible, values, np.nan)

    def _signals(self, sensed: Array) -> tuple[Array, Array | None]:
        return sensed[self._outputs], sensed[: self._outputs.start] if self.rig.disturbances else None

    def _take_over(self, applied: Array, sensed: Array) -> bool:
        if usable := bool(np.isfinite(applied).all()):
            self.controller.take_over(applied, *self._signals(sensed))
        return usable

    def _control(self, applied: Array, sensed: Array, missed: int) -> tuple[Array, str]:
        controller = self.controller
        for share in np.arange(1, missed + 1) / (missed + 1):
            y, d = self._signals(self._before + share * (sensed - self._before))
            controller.observe(y, disturbance=d, u_applied=applied)
            controller.distrust_past()
        y, d = self._signals(sensed)
        try:
            u = self._orders.step(y, disturbance=d, u_applied=applied)
        except ControlFailure as failure:
            u = failure.u
        if not controller.last.success and self._latest.complete:
            self.fault("solving", controller.last.status)
        for channel, value in zip(self.rig.sensors, self._latest.values, strict=True):
            if channel.intermittent and np.isnan(value):
                self.fault(f"reading '{channel.name}'", "a new reading is overdue")
        return u, "ok" if controller.last.success else controller.last.status

    def _give_up(self, cause: str) -> None:
        what = f"{self._bad} samples in a row failed ({cause})"
        if not self._resume:
            raise ControlFailure(f"{what}, so the run has ended. Check the sensor and the link.", self.rig.safe)
        self.say(f"{what}: {'giving the safe inputs' if self.writes else 'waiting'} until that has passed.")
        self._waiting, self._good = True, 0

    def _follow_reference(self) -> None:
        try:
            if self.source and (given := self.source(self.pace.time)) is not None:
                self._orders, self._refused = self.checked_orders(given), None
        except DDKPCError as error:
            if str(error) != self._refused:
                self.say(f"Refused, and the old set point stays: {error}")
            self._refused = str(error)

    def _record(self, u: Array, sensed: Array, status: str) -> None:
        """Log the sample and do the chores, now that the plant has its input."""
        summary, goal = self.summary, self._orders.reference
        if goal is None:
            goal = np.full(len(self.rig.outputs), np.nan)
        summary.samples += 1
        summary.lost += not (self._written and (self._latest.complete or self._latest.awaited))
        self._estimated = self._latest.values.copy()
        if status == "ok" and self.controller.intermittent:
            self._estimated[self._outputs] = self.controller.last.estimate
        shown = self._note_calming() if status == "ok" else status
        self._row = (self.pace.time, sensed, *goal[self._tracked].tolist(), *([] if self.writes else u.tolist()), shown)
        if self.writes:
            self._finish_row(self.connection.applied + (0 if self._written else np.nan), 0)
        parts = [
            f"{each.name} {value:.5g}"
            for each, value in zip(self.rig.outputs, self._estimated[self._outputs], strict=True)
        ]
        for output in self._tracked:
            parts[output] += f" (set {goal[output]:.5g})"
        parts += [f"{each.name} {value:.4g}" for each, value in zip(self.rig.inputs, u, strict=True)]
        shadow = "shadow, " * (not self.writes)
        self._line = f"{self.pace.time:.1f} s | {', '.join(parts)} | {shadow}{shown} | {self.pace.overruns} overruns"
        if status == "ok":
            self._judge_reference(goal)
        if self._saver and (error := self._saver.tick()):
            self.fault("saving", error)
        if (
            not self._slow
            and self.pace.overruns > max(MANY_OVERRUNS, OVERRUN_SHARE * summary.samples)
            and status == "ok"
        ):
            self._slow = True
            self.say("The loop often overruns. Use the solver 'native' or fewer moves, or check the link's speed.")

    def _note_calming(self) -> str:
        """Report what the guard against hunting did in a step that succeeded. Return that sample's status."""
        before = self._calming
        self._calming = self.controller.last.calming
        if message := calming_news(before, self._calming):
            self.say(message)
        if not self._calming:
            return "ok"
        self.summary.calmed += 1
        return f"calming {self._calming}"

    def _judge_reference(self, goal: Array) -> None:
        """Say if a new set point is unfamiliar, and once the offset has settled, if it is out of reach."""
        model, last = self.controller.model, self.controller.last
        if (
            self._judged is None
            or (np.abs(goal - self._judged) > 0.1 * model.scaling.unit[model.layout.drivers :]).any()
        ):
            self._judged, self._goal_age = goal, 0
        if self._goal_age in (0, SETTLED_HORIZONS * model.horizon):
            if self._judging and self._judging.is_alive():
                return
            flag = "reference_unreachable" if self._goal_age else "reference_unfamiliar"

            def judge() -> None:
                if getattr(last, flag):
                    self.say(last.reference_concern or "")

            # It can take many samples' time.
            self._judging = threading.Thread(target=judge)
            self._judging.start()
        self._goal_age += 1

    def _finish_row(self, applied: Array, missed: int) -> None:
        """Write the pending row. In a shadow run, its input shows only at the next sample."""
        if self._row:
            (seconds, sensed, *more), self._row = self._row, None
            if error := self.log(seconds, applied, sensed, *more):
                self.fault("logging", f"{error} Control goes on.")
            if (
                self._monitor.grown(np.append(applied, self._estimated), self.controller.predictor)
                and not self.summary.refit
            ):
                self.summary.refit = True
                self.say(
                    f"The prediction error has grown to {self._monitor.ratio.max():.1f} times the held-out one, so the "
                    "plant or its load has changed. Refit the model on a fresh log."
                )
        if missed:
            self._monitor.interrupt()

    def status(self) -> str:
        return self._line

    def end(self) -> None:
        if self._judging:
            self._judging.join()
        if self._saver:
            self._saver.close()

    def run(self) -> Summary:
        summary = super().run()
        if self._waiting:
            raise ControlFailure("The run ended during a fault. Check the sensor and the link.", self.rig.safe)
        return summary
