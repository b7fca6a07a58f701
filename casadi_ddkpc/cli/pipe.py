"""The `control` command: a controller that any program can drive through a pipe."""

import argparse
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..control.controller import Controller
from ..control.failures import LOST_MEASUREMENT, PREDICTION, SAFE_INPUT
from ..control.guard import calming_news
from ..control.intermittent import with_stand_ins
from ..control.orders import Orders
from ..control.readings import JumpGuard
from ..control.references import resting_input
from ..support.checks import Array, per_channel, whole_number
from ..support.errors import ControlFailure, DataError, SettingError
from ..support.files import check_writable, to_json
from ..support.signals import Stop, stop_on_signals
from .lines import may_have_decimal_comma, named_in, numbers_in
from .options import NamedNumbers, Numbers, add_controller_flags, command, controller_for, one_each

SENT = {
    "best iterate": "the best input found so far",
    "shifted plan": "the next input of the last plan",
    "hold": "the last input again",
    PREDICTION: "an input for the predicted output",
    SAFE_INPUT: "the safe input",
}
# A saved run goes on as it was if the first reading is within this many standard deviations of what it expects.
JOINS_UP = 0.25


def add_commands(commands: Any) -> None:
    """Add this module's command."""
    parser = command(
        commands,
        control,
        "model.ddkpc --reference 45 --y-valid -20 200 --u-safe 0",
        "controller.ddkpc --save controller.ddkpc",
    )
    add_controller_flags(parser)
    parser.add_argument(
        "--reference", action=NamedNumbers, help="the set point, or NAME=X, until a line brings another"
    )
    parser.add_argument("--u0", action=Numbers, help="the input before the first line (default: the log's mean)")
    parser.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',' in the lines that are read")
    parser.add_argument(
        "--max-failures", type=int, metavar="N", help="stop after N failed steps in a row (default: never)"
    )
    parser.add_argument("--save", metavar="FILE", help="write the controller, with its running state, at the end")


def control(arguments: argparse.Namespace) -> None:
    """Read a measurement per line, and answer each line with an input.

    A line holds the outputs, then any measured disturbances, then optionally a new reference. Separate them by spaces,
    commas or semicolons. Words such as temp=60, temp.min=20 and temp.max=70 change one set point or limit from that
    line on. An intermittent output is nan in the lines without a new reading. A bad line gets an input within
    the limits, and a message on standard error. After 20 of them in a row, or --max-failures, the input is
    --u-safe if there is one.
    """
    limit = arguments.max_failures is not None and whole_number("--max-failures", arguments.max_failures)
    controller = controller_for(arguments, **{"max_failures": limit} if limit else {})
    pipe, failures = _Pipe(controller, one_each("reference", arguments.reference), arguments.u0, arguments.decimal), 0
    if arguments.save:
        check_writable(arguments.save)
    with stop_on_signals() as stop:
        try:
            for number, line in enumerate(_lines(stop), start=1):
                u, trouble, remarks = pipe.answer(line)
                reply = {"u": u, "success": not trouble, "status": trouble or "converged"}
                with stop.interruptible():
                    print(to_json(reply, None) if arguments.json else " ".join(map(repr, u.tolist())), flush=True)
                    for remark in remarks + pipe.news():
                        print(f"ddkpc: line {number}: {remark}", file=sys.stderr, flush=True)
                failures = 0 if pipe.started and controller.last.success else failures + 1
                if failures >= (limit or np.inf):
                    raise ControlFailure(
                        f"{failures} lines in a row failed, which is --max-failures. Check the sensor."
                    )
        finally:
            if arguments.save:
                controller.save(arguments.save)


def _lines(stop: Stop) -> Iterator[str]:
    """Yield the lines of standard input. A signal ends the wait for one, but never a step."""
    while True:
        with stop.interruptible():
            line = sys.stdin.buffer.readline()
        if not line:
            return
        yield line.decode("utf-8-sig", errors="replace")


class _Pipe:
    def __init__(self, controller: Controller, reference: Any, u0: list[float] | None, decimal: str | None) -> None:
        self.controller, self.decimal, self.started = controller, decimal, False
        model, layout = controller.model, controller.model.layout
        self.orders = Orders.first(controller, reference)
        self.u0 = None if u0 is None else per_channel("--u0", u0, layout.inputs)
        if self.u0 is not None and not model.scaling.plausible(self.u0, slice(layout.inputs)).all():
            raise SettingError(f"--u0 {self.u0.tolist()} lies absurdly far outside the log. Check it.")
        self.measured = layout.outputs + layout.disturbances
        self._guard = JumpGuard(model) if controller.y_valid is None else None
        self._checked: Array | None = None
        self._calming = 0

    def answer(self, line: str) -> tuple[Array, str, list[str]]:
        """Return the input for one line, what went wrong if anything, and the messages."""
        controller, outputs, before = self.controller, self.controller.model.layout.outputs, self.orders.reference
        values, trouble = self._parse(line)
        y, d = values[:outputs], values[outputs:] if self.measured > outputs else None
        if self._guard and (np.isnan(y := self._guard(y)) > np.isnan(values[:outputs])).any():
            trouble = trouble or f"{LOST_MEASUREMENT.status}: it jumped far outside the log (see --y-valid)"
        is_blank = bool(trouble) and np.isnan(values).all()
        if is_blank and controller.intermittent:
            y = np.full(outputs, np.inf)  # NaN would only mean that no reading is new.
        if not (self.started or self._start(y, d)):
            u, sent = self._waiting_input()
            trouble = trouble or LOST_MEASUREMENT.status
            return u, trouble, [f"{trouble}; sent {sent}"]
        try:
            u = self.orders.step(y, disturbance=d)
        except ControlFailure as failure:
            u = failure.u
        last = controller.last
        if trouble := trouble or ("" if last.success else last.status):
            return u, trouble, [f"{trouble}; sent {SENT.get(last.fallback or '', 'the input for the old set point')}"]
        remarks = [concern] if (concern := self._new_reference_concern()) else []
        if may_have_decimal_comma(line, self.decimal) and not np.array_equal(before, self.orders.reference):  # type: ignore[arg-type]
            remarks.append(
                f"{line.strip()[:40]!r} was read as a measurement and the new set point {last.reference[0].tolist()}. "
                "If the comma is a decimal mark, pass --decimal ,"
            )
        return u, "", remarks

    def news(self) -> list[str]:
        """Return a message if the level of calming is not the one that was last reported."""
        before = self._calming
        if self.started:
            self._calming = self.controller.last.calming
        message = calming_news(before, self._calming)
        return [message] if message else []

    def _parse(self, line: str) -> tuple[Array, str]:
        """Take the line's reference and limits. Return the measurements, NaN where unusable, and what is wrong."""
        lost, problem = np.full(self.measured, np.nan), self.controller.problem
        try:
            numbers, named = named_in(line, self.decimal)
            values = numbers_in(numbers, self.decimal)
        except DataError as error:
            return lost, str(error)
        whole = self.measured + problem.model.layout.outputs
        if len(values) not in (self.measured, whole, self.measured + len(problem.tracked_outputs)):
            return lost, f"expected {self.measured} number(s), or {whole} with a reference, not {len(values)}"
        values, reference = np.split(values, [self.measured])
        if not np.isfinite(reference).all():
            return lost, "the reference is not finite"
        try:
            orders = self.orders.changed(reference) if len(reference) else self.orders
            self.orders = orders.changed(named) if named else orders
        except SettingError as error:
            if may_have_decimal_comma(line, self.decimal):
                return lost, f"{error} If the comma is a decimal mark, pass --decimal ,"
            return values if self.orders.reference is not None else lost, f"{error} It was refused"
        if self.orders.reference is None:
            return lost, "there is no reference: pass --reference, or put one on the line"
        return values, ""

    def _waiting_input(self) -> tuple[Array, str]:
        controller, model = self.controller, self.controller.model
        if controller.u_safe is not None:
            return controller.u_safe, SENT[SAFE_INPUT]
        u0 = model.scaling.mean[: model.layout.inputs] if self.u0 is None else self.u0
        return controller.problem.variables.nearest_input(u0), "the starting input (see --u0 and --u-safe)"

    def _start(self, y: Array, d: Array | None) -> bool:
        """Give the controller a past from the first line that can be used. Tell whether it has one."""
        controller, model, valid = self.controller, self.controller.model, self.controller.y_valid
        (known,) = with_stand_ins(y[None], model, controller.intermittent)
        values = known if d is None else np.append(d, known)
        if not model.scaling.plausible(values, slice(model.layout.inputs, None)).all() or (
            valid is not None and (known != known.clip(*valid)).any()
        ):
            return False
        if controller.running_state() is None:
            controller.reset(model.scaling.mean[: model.layout.inputs] if self.u0 is None else self.u0, y, d)
        elif self.u0 is not None:
            controller.restart(self.u0, y, d)
        elif (np.abs(y - controller.expected_output()) > JOINS_UP * model.scaling.unit[model.layout.drivers :]).any():
            controller.take_over(resting_input(controller.problem, known, d), y, d)
        controller.distrust_past()
        self.started = True
        return True

    def _new_reference_concern(self) -> str | None:
        """Check the reference of the last step, unless it is near the one that was checked last."""
        last, model = self.controller.last, self.controller.model
        near = 0.1 * model.scaling.unit[model.layout.drivers :]
        if self._checked is not None and (np.abs(last.reference[0] - self._checked) < near).all():
            return None
        self._checked = last.reference[0]
        return last.reference_concern
