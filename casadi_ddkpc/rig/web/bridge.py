"""The loop's side of the page: lines of JSON to and from its server. The loop itself only touches two queues."""

import json
import secrets
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...control.controller import Controller
from ...control.goals import limit_rows
from ...control.solution import Solution
from ...support.checks import Array, whole_number
from ...support.errors import DDKPCError, SettingError, optional_import
from ...support.files import to_json
from ...support.signals import Stop
from ..description import Rig
from ..desk import Desk
from ..summary import Summary
from .view import ENDED_ASIDE, ENDED_SAFE, ENDED_UNSAFE

# The samples that a page shows. No more wait for a server that has stalled.
SHOWN_SAMPLES = 600
SHOWN_MESSAGES = 8
MOST_WAITING_CHANGES = 50
UPDATE_SECONDS = 0.25
RESTART_SECONDS = 1.0
# In seconds: how long the server may take to show the end of the run to the pages.
CLOSING_SECONDS = 3.0


class Moment(NamedTuple):
    """One sample of the loop. `solution` is None unless the controller's plan is acted on."""

    seconds: float
    y: Array
    reference: Array
    u: Array
    status: str
    overruns: int
    solution: Solution | None


class Bridge:
    """Starts the server, keeps it informed, and starts it again if it dies.

    Args:
        port: On loopback. True takes any that is free.
    """

    def __init__(self, rig: Rig, controller: Controller, desk: Desk, port: int | bool, *, shadow: bool) -> None:
        self._rig = rig
        self._controller = controller
        self._desk = desk
        self._shadow = shadow
        self._port = 0 if port is True else whole_number("The page's port", port, 0, 65535)
        self._token = secrets.token_urlsafe(24)
        self._unsent: deque[Moment] = deque(maxlen=SHOWN_SAMPLES)
        self._latest: Moment | None = None
        self._changes: deque[dict[str, Any]] = deque(maxlen=MOST_WAITING_CHANGES)
        self._closing = threading.Event()
        self._ending: str | None = None
        self._unlogged_stop: list[str] = []
        self._server: subprocess.Popen[str] | None = None
        self._sender = threading.Thread(target=self._keep_informed, daemon=True)

    def open(self, stop: Stop, say: Callable[[str], None], summary: Summary) -> str:
        """Start the server, and return the page's address with its token."""
        optional_import("dash", "web")
        self._stop, self._say, self._summary = stop, say, summary
        self._start_server()
        self._sender.start()
        return f"http://127.0.0.1:{self._port}/{self._token}/"

    def _start_server(self) -> None:
        # In a group of its own it does not get the terminal's Ctrl-C, and can show that the run has ended.
        apart: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        command = [sys.executable, "-m", f"{__package__}.server"]
        server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, **apart)
        self._server = server
        assert server.stdout
        with suppress(OSError):
            self._send(self._description())
        greeting = json.loads(server.stdout.readline() or '{"error": "its server has ended"}')
        if "error" in greeting:
            server.stdout.close()
            self._end_server()
            raise SettingError(f"Cannot serve the page on port {self._port}: {greeting['error']}. Choose another port.")
        self._port = greeting["port"]
        threading.Thread(target=self._listen, args=[server], daemon=True).start()

    def _description(self) -> dict[str, Any]:
        """Return what does not change. The token goes this way, since other users can read a command line."""
        rig, model = self._rig, self._controller.model
        return {
            "port": self._port,
            "token": self._token,
            "dt": rig.dt,
            "shown_samples": SHOWN_SAMPLES,
            "shadow": self._shadow,
            "inputs": [{"name": each.name, "limits": each.limits} for each in rig.inputs],
            "outputs": [each.name for each in rig.outputs],
            "tracked": self._controller.problem.tracked_outputs,
            "verdict": model.verdict,
            "concerns": [str(each) for each in model.concerns],
        }

    def _send(self, message: dict[str, Any]) -> None:
        assert self._server
        print(to_json(message, None), file=self._server.stdin, flush=True)

    def _listen(self, server: "subprocess.Popen[str]") -> None:
        assert server.stdout
        with server.stdout, suppress(ValueError):  # A server that dies may leave half a line.
            for line in server.stdout:
                change = json.loads(line)
                if change["kind"] == "stop":  # This one does not wait for the next sample.
                    self._say("From the page: stop.")
                    self._unlogged_stop = ["stop"]
                    self._stop.is_asked = True
                else:
                    self._changes.append(change)

    def _keep_informed(self) -> None:
        while not self._closing.wait(UPDATE_SECONDS):
            try:
                self._send(self._update())
            except (OSError, ValueError):
                self._restart_server()
        with suppress(OSError, ValueError):
            self._send(self._update())

    def _restart_server(self) -> None:
        self._say("The page's server has ended, and is started again. Control goes on.")
        self._end_server()
        while not self._closing.wait(RESTART_SECONDS):
            with suppress(SettingError, OSError):
                self._start_server()
                return

    def _update(self) -> dict[str, Any]:
        finished = [self._unsent.popleft() for _ in range(len(self._unsent))]
        update: dict[str, Any] = {
            "rows": [[each.seconds, each.y, each.reference, each.u] for each in finished],
            "messages": [each for each in self._summary.messages[-SHOWN_MESSAGES:] if self._token not in each],
            "ending": self._ending,
        }
        latest, desk = self._latest, self._desk
        if latest:
            limits = desk.orders.limits
            update["now"] = {
                **{name: getattr(latest, name) for name in ("seconds", "y", "reference", "u", "status", "overruns")},
                "limits": limit_rows(self._controller.problem, limits.get("y_min"), limits.get("y_max"))[:, 0],
                "prediction": latest.solution and latest.solution.prediction,
                "plan": latest.solution and latest.solution.plan,
                "manual": desk.manual is not None,
                "pace": desk.pace,
            }
        return update

    def show(self, moment: Moment) -> None:
        """Take the newest sample."""
        self._latest = moment

    def show_applied(self, applied: Array) -> None:
        """Complete the newest sample with the inputs that the plant turns out to have had."""
        if self._latest:
            self._unsent.append(self._latest._replace(u=applied, solution=None))

    def take_changes(self, present: Array) -> list[str]:
        """Make the changes that were asked for, if they pass the checks. Return each in words.

        `present` are the inputs from which manual mode starts.
        """
        made = []
        while self._changes:
            try:
                made.append(self._make(self._changes.popleft(), present))
            except DDKPCError as error:
                made.append(f"refused: {error}".removesuffix("."))
            self._say(f"From the page: {made[-1]}.")
        return made

    def take_stop(self) -> list[str]:
        """Return the word for a stop that has been asked for, once."""
        return [self._unlogged_stop.pop()] if self._unlogged_stop else []

    def _make(self, change: dict[str, Any], present: Array) -> str:
        desk, kind, place = self._desk, change["kind"], change["place"]
        if kind == "reference":
            desk.order({place: (value := _number(change["text"]))})
            return f"set point {value:g} for '{self._rig.outputs[place].name}'"
        if kind == "pace":
            desk.set_pace(_number(change["text"]))
            return f"pace {desk.pace:g}"
        if kind == "automatic":
            desk.manual = None
            return "automatic"
        if self._shadow:
            raise SettingError("A shadow run writes nothing, and so has no manual mode.")
        if kind == "manual":
            desk.set_manual(present if desk.manual is None else desk.manual)
            return "manual"
        if desk.manual is None:
            raise SettingError("An input can be set only in manual mode. Switch to that first.")
        desk.set_manual(np.where(np.arange(len(present)) == place, _number(change["text"]), desk.manual))
        return f"manual value {desk.manual[place]:g} for '{self._rig.inputs[place].name}'"

    def close(self, summary: Summary, *, owed_safe_inputs: bool) -> None:
        """Tell the pages how the run has ended, and end the server."""
        if latest := self._latest:
            self._latest = latest._replace(u=self._rig.safe if summary.safe else latest.u, solution=None)
        if summary.safe:
            self._ending = ENDED_SAFE
        else:
            self._ending = ENDED_UNSAFE if owed_safe_inputs else ENDED_ASIDE
        self._closing.set()
        if self._sender.is_alive():
            self._sender.join(CLOSING_SECONDS)
        if self._server and self._sender.is_alive():
            self._server.kill()
        self._end_server()

    def _end_server(self) -> None:
        """It ends by itself once its input is closed."""
        if self._server and self._server.stdin:
            with suppress(OSError):
                self._server.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                self._server.wait(CLOSING_SECONDS)
            self._server.kill()
            self._server.wait()


def _number(text: str) -> float:
    """Read a number that was typed into the page. A field holds only one, so a comma is its decimal mark."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise SettingError(f"{text[:40]!r} is not a number.") from None
