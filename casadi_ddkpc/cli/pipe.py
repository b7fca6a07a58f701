"""The `control` command: a controller that any program can drive through a pipe."""

import argparse
import re
import sys
from typing import Any

import numpy as np

from ..control.controller import Controller
from ..support.checks import Array, per_channel, whole_number
from ..support.errors import ControlFailure
from ..support.files import to_json
from .options import Numbers, add_controller_flags, command, controller_for


def add_commands(commands: Any) -> None:
    """Add this module's command."""
    parser = command(
        commands, control, "model.ddkpc --reference 45 --offset-free", "controller.ddkpc --save controller.ddkpc"
    )
    add_controller_flags(parser)
    parser.add_argument("--reference", action=Numbers, help="the set point until a line brings another")
    parser.add_argument("--u0", action=Numbers, help="the input before the first line (default: the log's mean)")
    parser.add_argument(
        "--max-failures", type=int, metavar="N", help="stop after N failed steps in a row (default: never)"
    )
    parser.add_argument("--save", metavar="FILE", help="write the controller, with its running state, at the end")


def control(arguments: argparse.Namespace) -> None:
    """Read a measurement per line, and answer each line with an input.

    A line holds the outputs, then any measured disturbances, then optionally a new reference. Separate them by spaces,
    commas or semicolons. A bad line gets an input within the limits, and a message on standard error.
    """
    controller = controller_for(arguments)
    pipe = _Pipe(controller, arguments.reference, arguments.u0)
    limit, failures = (
        np.inf if arguments.max_failures is None else whole_number("--max-failures", arguments.max_failures),
        0,
    )
    try:
        for number, line in enumerate(sys.stdin.buffer, start=1):
            u, trouble = pipe.answer(line.decode("utf-8-sig", errors="replace"))
            failures = failures + 1 if trouble else 0
            if trouble:
                print(f"ddkpc: line {number}: {trouble}; sent a safe input", file=sys.stderr, flush=True)
            reply = {"u": u, "success": not trouble, "status": trouble or "converged"}
            print(to_json(reply, None) if arguments.json else " ".join(map(repr, u.tolist())), flush=True)
            if not trouble and (concern := pipe.new_reference_concern()):
                print(f"ddkpc: line {number}: {concern}", file=sys.stderr, flush=True)
            if failures >= limit:
                raise ControlFailure(f"{failures} lines in a row failed, which is --max-failures. Check the sensor.")
    finally:
        if arguments.save:
            controller.save(arguments.save)


class _Pipe:
    def __init__(self, controller: Controller, reference: list[float] | None, u0: list[float] | None) -> None:
        self.controller, layout = controller, controller.model.layout
        self.reference = None if reference is None else per_channel("--reference", reference, layout.outputs)
        self.u0 = (
            controller.model.scaling.mean[: layout.inputs] if u0 is None else per_channel("--u0", u0, layout.inputs)
        )
        self.started = u0 is None and controller.running_state() is not None
        self.measured = layout.outputs + layout.disturbances
        self._checked: Array | None = None

    def new_reference_concern(self) -> str | None:
        """Check the reference of the last step, unless it is near the one that was checked last."""
        last, model = self.controller.last, self.controller.model
        near = 0.1 * model.scaling.unit[model.layout.drivers :]
        if self._checked is not None and (np.abs(last.reference[0] - self._checked) < near).all():
            return None
        self._checked = last.reference[0]
        return last.reference_concern

    def _parse(self, line: str) -> tuple[Array, str]:
        """Return the measurements, NaN where they are unusable, and what is wrong with the line."""
        lost, outputs = np.full(self.measured, np.nan), self.controller.model.layout.outputs
        try:
            values = np.array([float(word) for word in re.split(r"\s*[,;]\s*|\s+", line.strip())])
        except ValueError:
            return lost, f"{line.strip()[:40]!r} is not a list of numbers"
        if len(values) not in (self.measured, self.measured + outputs):
            return (
                lost,
                f"expected {self.measured} number(s), or {self.measured + outputs} with a reference, not {len(values)}",
            )
        if not np.isfinite(values[self.measured :]).all():
            return lost, "the reference is not finite"
        if len(values) > self.measured:
            self.reference = values[self.measured :]
        if self.reference is None:
            return lost, "there is no reference: pass --reference, or put one on the line"
        return values[: self.measured], ""

    def answer(self, line: str) -> tuple[Array, str]:
        """Return the input for one line, and what went wrong, if anything."""
        controller, (values, trouble) = self.controller, self._parse(line)
        layout = controller.model.layout
        y, d = values[: layout.outputs], values[layout.outputs :] if layout.disturbances else None
        if not self.started:
            if not controller.model.scaling.plausible(
                np.roll(values, layout.disturbances), slice(layout.inputs, None)
            ).all():
                return self.u0.clip(controller.u_min, controller.u_max), trouble or "lost measurement"
            # With no log at hand, take the plant to have been at rest.
            controller.reset(self.u0, y, d)
            self.started = True
        try:
            u = controller.step(y, 0.0 if self.reference is None else self.reference, disturbance=d)
        except ControlFailure as failure:
            u = failure.u
        return u, trouble or ("" if controller.last.success else controller.last.status)
