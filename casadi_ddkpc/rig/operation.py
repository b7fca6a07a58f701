"""Running a controller on a rig: `operate`."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from ..control.controller import Controller
from ..control.guard import calming_news
from ..model.predictor import Predictor
from ..support.checks import Array, positive
from ..support.errors import ControlFailure, DDKPCError, LinkError, SettingError
from ..support.files import PathLike
from ..support.signals import Stop
from .description import Rig
from .desk import Desk, Order, Reference
from .latest import LatestReadings
from .monitor import Monitor
from .plausibility import Plausibility
from .reference_check import ReferenceCheck
from .saver import Saver
from .session import Readings, Session
from .suitability import controller_on
from .summary import Summary
from .switches import Switches
from .web.bridge import Bridge, Moment

USUAL_FAILURES, GOOD_TO_RESUME = 20, 3
# The loop is called too slow once this many samples, and this share of all, have overrun.
MANY_OVERRUNS, OVERRUN_SHARE = 10, 0.1
# What a sample's status can be, beside that of a solve that has failed.
OK = "ok"
MANUAL = "manual"
DISABLED = "disabled"
AWAITING = "awaiting a reading"
OVERRIDDEN = "overridden"
SAFE_INPUT = "safe input"
WRITE_FAILED = "write failed"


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
    web: int | bool = False,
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
        web: A port on which to serve the operator's page, or True for any free one. Its address is printed.
        settings: Arguments of `design`, or for a controller of its `update`.

    Raises:
        SettingError: If the model has another sample time, other channels or an unusable verdict, or if the set point
            lies far outside the log. The device has not been touched then.
        LinkError: If the device cannot be reached at the start, which leaves the plant as it is, or the safe
            inputs cannot be written at the end.
        Tripped: If a reading leaves its trip range.
        ControlFailure: If the run ended during a fault.
    """
    ordered, own = controller_on(Rig.load(rig), controller, **settings)
    files: dict[str, Any] = {"log": log, "save": save, "save_every": save_every}
    return Operation(
        ordered, own, reference, duration, **files, shadow=shadow, resume=resume, progress=progress, web=web
    ).run()


class _Row(NamedTuple):
    """A sample as it is logged, but for its inputs.

    Attributes:
        estimated: `sensed`, with an estimate for each intermittent output.
        figures: The set points, and in a shadow run the proposed inputs.
        changes: What was changed on the page.
    """

    seconds: float
    sensed: Array
    estimated: Array
    figures: list[float]
    status: str
    changes: list[str]


class Operation(Session):
    """The run behind `operate`. The rig's channels are in the model's order.

    Attributes:
        source: Gives a new order for the seconds since the start, or None.
    """

    def __init__(
        self,
        rig: Rig,
        controller: Controller,
        reference: Reference,
        duration: float | None,
        *,
        log: PathLike | None,
        save: PathLike | None,
        save_every: float,
        shadow: bool,
        resume: bool,
        progress: bool | None,
        web: int | bool,
    ) -> None:
        self.controller = controller
        self._tracked = sorted(controller.problem.tracked_outputs)
        self._desk = Desk(rig, controller)
        self._page = None if web is False else Bridge(rig, controller, self._desk, web, shadow=shadow)
        columns = [f"{rig.outputs[each].name} reference" for each in self._tracked]
        columns += [f"{each.name} proposed" for each in rig.inputs if shadow]
        super().__init__(rig, log, [*columns, "status", *["change"] * bool(self._page)], progress, writes=not shadow)
        self.source: Callable[[float], Order | None] | None = reference if callable(reference) else None
        if reference is not None and not callable(reference):
            self._desk.order(reference)
        self._referenced = _referenced_outputs(rig, self._tracked)
        self._device_references = np.full(len(rig.references), np.nan)
        self._end = math.inf if duration is None else positive("duration", duration) / rig.dt - 1 - 1e-6
        self._resume = resume
        self._outputs = slice(len(rig.disturbances), None)

        names = controller.model.names[len(rig.inputs) :]
        patience = {names.index(name): most for name, most in controller.intermittent.items()}
        self._latest = LatestReadings(rig.sensors, patience)
        self._plausibility = Plausibility(rig, controller, self.fault)
        self._switches = Switches(rig.inputs, rig.low, rig.high)
        self._saver = None if save is None else Saver(controller, save, positive("save_every", save_every))
        self._monitor = Monitor(controller.model)
        self._reference_check = ReferenceCheck(controller.model, self.say)

        self._bad_samples = self._good_samples = self._calming = 0
        self._waits_for_fault = self._was_called_slow = False
        self._needs_start = self._is_written = True
        self._line = "starting"
        self._refused: str | None = None
        self._row: _Row | None = None

    def prepare(self, stack: ExitStack, stop: Stop) -> None:
        if page := self._page:
            stack.callback(lambda: page.close(self.summary, owed_safe_inputs=self.owes_safe_inputs))
            self.say(f"The operator's page is at {page.open(stop, self.say, self.summary)}")

    def begin(self, first: Readings) -> None:
        self._plausibility.refuse_start(first.sensed)
        if np.isnan(first.applied).any():
            if not self.writes:
                raise LinkError("A shadow run must read the plant's inputs, but the device does not give them.")
            self.say("The device does not give its inputs, so they are taken to be the safe ones.")
        if self.controller.model.verdict != "good":
            self.say(self.controller.model.verdict_text())
        self._applied_before = np.where(np.isnan(first.applied), self.rig.safe, first.applied)
        self._sensed_before = first.sensed
        self._take_readings(first.sensed, missed=0)

    def _take_readings(self, sensed: Array, missed: int) -> None:
        self._latest.take(sensed, missed)
        if self._latest.complete:
            self._desk.hold(self._latest.values[self._outputs])

    def step(self, missed: int) -> bool:
        if self.source:
            self._try_order(lambda: self.source and self.source(self.pace.time))
        read_back, sensed, references = self.read()
        if missed:
            self._monitor.interrupt()
        # After a write that failed, the input before it is the best guess.
        applied = np.where(np.isnan(read_back) & self.writes, self._applied_before, read_back)
        sensed = self._plausibility.kept(sensed)
        self._take_readings(sensed, missed)
        self._follow_device(references)
        self._switches.note(applied)
        changes = (
            self._page.take_changes(self._switches.nearest(applied.clip(self.rig.low, self.rig.high)))
            if self._page
            else []
        )

        u, status = self._decide(applied, sensed, missed)
        if not self.enabled:
            self.stand_by(read_back)
        elif self.writes:
            self._is_written = self.write(u)
        if not self._is_written:
            self._good_samples, status = 0, WRITE_FAILED
        self._record(u, sensed, status, changes)
        self._applied_before, self._sensed_before = applied, sensed
        return self.pace.sample < self._end

    def _try_order(self, ask: Callable[[], Any]) -> None:
        try:
            if (given := ask()) is not None:
                self._desk.order(given)
                self._refused = None
        except DDKPCError as error:
            if str(error) != self._refused:
                self.say(f"Refused, and the old set point stays: {error}")
            self._refused = str(error)

    def _follow_device(self, references: Array) -> None:
        """Take each set point from the device when it changes there."""
        if self._desk.orders.reference is None:
            return
        for place in np.flatnonzero(np.isfinite(references) & (references != self._device_references)):
            self._device_references[place] = references[place]
            self._try_order({self._referenced[place]: references[place]}.copy)

    def _decide(self, applied: Array, sensed: Array, missed: int) -> tuple[Array, str]:
        """Return the inputs, and the sample's status."""
        is_usable = self._latest.complete
        self._count_recovery(is_usable)
        if self._needs_start or missed > self.controller.past + self.controller.horizon:
            self._needs_start, missed = not (is_usable and self._take_over(applied)), 0
        if self._desk.manual is not None or not self.enabled:
            self._desk.follow(self._latest.values[self._outputs])

        if self._latest.awaited and not self._waits_for_fault:
            u, status = applied, AWAITING
        elif self._waits_for_fault or self._needs_start:
            u, status = self.rig.safe, SAFE_INPUT
        else:
            u, status = self._control(applied, sensed, missed)
        if not self.enabled:
            self._bad_samples, self._is_written = 0, True
            if self._desk.manual is not None:
                self._desk.manual = self._switches.nearest(applied.clip(self.rig.low, self.rig.high))
            return applied if self.writes else u, DISABLED
        if self._desk.manual is not None and status != SAFE_INPUT:
            u, status = self._switches.allowed(self._desk.manual), MANUAL if is_usable else status

        is_good = status in (OK, MANUAL, AWAITING) and self._is_written
        self._bad_samples = 0 if is_good else self._bad_samples + 1 + missed * (not is_usable)
        if self._bad_samples >= (self.controller.max_failures or USUAL_FAILURES) and not self._waits_for_fault:
            self._give_up(status if self._is_written else "the inputs could not be written")
            return self.rig.safe, SAFE_INPUT
        return u, status

    def _count_recovery(self, is_usable: bool) -> None:
        if self._waits_for_fault:
            self._good_samples = self._good_samples + 1 if is_usable else 0
            if self._good_samples > GOOD_TO_RESUME:
                self._waits_for_fault, self._needs_start, self._bad_samples = False, True, 0
                self.say("The fault has passed, and control goes on.")

    def _signals(self, sensed: Array) -> tuple[Array, Array | None]:
        return sensed[self._outputs], sensed[: self._outputs.start] if self.rig.disturbances else None

    def _take_over(self, applied: Array) -> bool:
        if is_known := bool(np.isfinite(applied).all()):
            self.controller.take_over(applied, *self._signals(self._latest.values))
        return is_known

    def _control(self, applied: Array, sensed: Array, missed: int) -> tuple[Array, str]:
        controller = self.controller
        for share in np.arange(1, missed + 1) / (missed + 1):
            y, d = self._signals(self._sensed_before + share * (sensed - self._sensed_before))
            controller.observe(y, disturbance=d, u_applied=applied)
            controller.distrust_past()
        y, d = self._signals(sensed)
        try:
            u = self._desk.next_orders().step(y, disturbance=d, u_applied=applied)
        except ControlFailure as failure:
            u = failure.u
        if not controller.last.success and self._latest.complete:
            self.fault("solving", controller.last.status)
        for channel, value in zip(self.rig.sensors, self._latest.values, strict=True):
            if channel.intermittent and np.isnan(value):
                self.fault(f"reading '{channel.name}'", "a new reading is overdue")
        return u, OK if controller.last.success else controller.last.status

    def _give_up(self, cause: str) -> None:
        what = f"{self._bad_samples} samples in a row failed ({cause})"
        if not self._resume:
            raise ControlFailure(f"{what}, so the run has ended. Check the sensor and the link.", self.rig.safe)
        self.say(f"{what}: {'giving the safe inputs' if self.writes else 'waiting'} until that has passed.")
        self._waits_for_fault, self._good_samples = True, 0

    def _record(self, u: Array, sensed: Array, status: str, changes: list[str]) -> None:
        """Keep the sample for the log and do the chores, now that the plant has its input."""
        summary, goal = self.summary, self._desk.orders.reference
        if goal is None:
            goal = np.full(len(self.rig.outputs), np.nan)
        summary.samples += 1
        summary.lost += not (self._is_written and (self._latest.complete or self._latest.awaited))
        solution = self.controller.last if status == OK else None
        estimated = self._latest.values.copy()
        if solution:
            status = self._note_calming(solution.calming)
            self._reference_check.take(goal, solution)
            self._note_overruns()
            if self.controller.intermittent:
                estimated[self._outputs] = solution.estimate
        figures = goal[self._tracked].tolist() + ([] if self.writes else u.tolist())
        self._row = _Row(self.pace.time, sensed, estimated, figures, status, changes)

        shown = "shadow, " * (not self.writes) + (OVERRIDDEN if self.overridden else status)
        self._line = self._status_line(u, estimated[self._outputs], goal, shown)
        if self._page:
            self._page.show(
                Moment(self.pace.time, estimated[self._outputs], goal, u, shown, self.pace.overruns, solution)
            )
        if self._saver and (error := self._saver.tick()):
            self.fault("saving", error)

    def _status_line(self, u: Array, y: Array, goal: Array, status: str) -> str:
        parts = [f"{each.name} {value:.5g}" for each, value in zip(self.rig.outputs, y, strict=True)]
        for output in self._tracked:
            parts[output] += f" (set {goal[output]:.5g})"
        parts += [f"{each.name} {value:.4g}" for each, value in zip(self.rig.inputs, u, strict=True)]
        return f"{self.pace.time:.1f} s | {', '.join(parts)} | {status} | {self.pace.overruns} overruns"

    def _note_calming(self, level: int) -> str:
        """Report what the guard against hunting did in a step that succeeded. Return that sample's status."""
        if message := calming_news(self._calming, level):
            self.say(message)
        self._calming = level
        self.summary.calmed += bool(level)
        return f"calming {level}" if level else OK

    def _note_overruns(self) -> None:
        if not self._was_called_slow and self.pace.overruns > max(MANY_OVERRUNS, OVERRUN_SHARE * self.summary.samples):
            self._was_called_slow = True
            self.say("The loop often overruns. Use the solver 'native' or fewer moves, or check the link's speed.")

    def finish_row(self, applied: Array) -> None:
        row, self._row = self._row, None
        if row is None:
            return
        notes = [OVERRIDDEN if self.overridden else row.status]
        if self._page:
            notes.append("; ".join(row.changes + self._page.take_stop()))
            self._page.show_applied(applied)
        if error := self.log(row.seconds, applied, row.sensed, *row.figures, *notes):
            self.fault("logging", f"{error} Control goes on.")
        if self._monitor.grown(np.append(applied, row.estimated), self.controller.predictor) and not self.summary.refit:
            self.summary.refit = True
            self.say(
                f"The prediction error has grown to {self._monitor.ratio.max():.1f} times the held-out one, so the "
                "plant or its load has changed. Refit the model on a fresh log."
            )

    def status(self) -> str:
        return self._line

    def end(self) -> None:
        self._reference_check.close()
        if self._saver:
            self._saver.close()

    def run(self) -> Summary:
        summary = super().run()
        if self._waits_for_fault:
            raise ControlFailure("The run ended during a fault. Check the sensor and the link.", self.rig.safe)
        return summary


def _referenced_outputs(rig: Rig, tracked: list[int]) -> list[int]:
    """Return the output of each of the rig's `references`."""
    names = [each.name for each in rig.outputs]
    for name in rig.references:
        if names.index(name) not in tracked:
            raise SettingError(f"The rig file reads a set point for '{name}', which the controller does not track.")
    return [names.index(each) for each in rig.references]
