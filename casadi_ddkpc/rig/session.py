"""What the step test and the control loop share: the pace, the trips, the log, and a safe end whatever happens."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.log import Log
from ..model.predictor import Predictor
from ..support.checks import Array
from ..support.errors import DataError, LinkError, Tripped
from ..support.files import PathLike
from ..support.signals import Stop, stop_on_signals
from ..support.threads import single_threaded
from .channels import Channel
from .connection import Connection
from .console import Console
from .description import Rig
from .journal import Journal
from .pace import Pace

FIRST_TRIES, MOST_MESSAGES = 5, 1000
# A fault is over once it has not come for this many samples. So one that comes and goes is not reported each time.
QUIET_SAMPLES = 20


@dataclass
class Summary:
    """What happened in a run on a rig.

    Attributes:
        samples: Those that were run. Of these, `lost` had a lost reading or a write that failed.
        overruns, missed: How often a sample's work took too long, and the samples left out for that.
        jitter_ms: How late the samples began: the "median", the 99th percentile "p99", and the "worst".
        safe: Whether the device confirmed the safe inputs at the end.
        refit: From `operate`, whether the prediction error grew enough to fit again.
        calmed: From `operate`, the samples in which the guard against hunting calmed the loop.
        messages: The latest that were shown.
        log, model: From `experiment`, the rows of this run, and the predictor that was fitted to check them.
    """

    samples: int = 0
    lost: int = 0
    overruns: int = 0
    missed: int = 0
    reconnections: int = 0
    jitter_ms: dict[str, float] = field(default_factory=dict)
    safe: bool = False
    refit: bool = False
    messages: list[str] = field(default_factory=list)
    log: Log | None = None
    model: Predictor | None = None
    calmed: int = 0

    def __str__(self) -> str:
        jitter = ", ".join(f"{name} {value:.2f}" for name, value in self.jitter_ms.items())
        return (
            f"{self.samples} samples: {self.lost} lost, {self.overruns} overruns, {self.missed} missed, "
            f"{self.reconnections} reconnections. Jitter in ms: {jitter}."
            + (f" The loop hunted, and was calmed for {self.calmed} samples." if self.calmed else "")
            + " The safe inputs were written." * self.safe
        )


class Session(ABC):
    """One run on a rig. A subclass says what to do at each sample.

    Args:
        path: Of the log, if there is to be one.
        columns: The log's columns after the time and the channels.
        writes: False for a run that must write nothing to the plant.
    """

    def __init__(
        self, rig: Rig, path: PathLike | None, columns: Sequence[str], progress: bool | None, *, writes: bool = True
    ) -> None:
        self.rig, self.summary, self.writes, self._path, self._progress = rig, Summary(), writes, path, progress
        self._columns = [*(each.name for each in rig.inputs + rig.sensors), *columns]
        self.connection, self.pace = Connection(rig), Pace(rig.dt, Stop())
        self._journal: Journal | None = None
        self._faults: dict[str, int] = {}
        self.link_is_up = True

    @abstractmethod
    def begin(self, u: Array, sensed: Array) -> None:
        """Start from the plant's present inputs and readings."""

    @abstractmethod
    def step(self, missed: int) -> bool:
        """Do one sample's work, and tell whether to go on."""

    @abstractmethod
    def status(self) -> str:
        """Return the status line. Another thread calls this."""

    def end(self) -> None:  # noqa: B027
        """Tidy up, once the plant is safe."""

    def run(self) -> Summary:
        """Run to the end. Whatever ends it once the device is reached, the safe inputs are written first.

        A signal is raised only after that.
        """
        with stop_on_signals() as stop, single_threaded(), ExitStack() as stack:
            self._console = Console(self.status, self._progress)
            stack.callback(self._console.close)
            if self._path is not None:
                self._journal = Journal(self._path, self._columns, self.rig.dt)
                stack.callback(self._journal.close)
            stack.callback(self.connection.close)
            self.connection.open()
            stack.callback(self.end)
            stack.callback(self._finish)
            self.pace = Pace(self.rig.dt, stop)
            # A second signal breaks into a device's driver that hangs.
            with stop.interruptible(signals=2):
                self.begin(*self._first_readings(stop))
                while self.step(self.pace.wait()):
                    self._clear_faults()
        return self.summary

    def _finish(self) -> None:
        summary, pace = self.summary, self.pace
        try:
            if self.writes:
                self.connection.make_safe()
                summary.safe = True
        finally:
            summary.overruns, summary.missed, summary.jitter_ms = pace.overruns, pace.missed, pace.jitter()
            summary.reconnections = self.connection.reconnections

    def _first_readings(self, stop: Stop) -> tuple[Array, Array]:
        """Return the inputs, NaN where the device does not give them, and the readings."""
        cause, channels = "", self.rig.inputs + self.rig.sensors
        for _ in range(FIRST_TRIES):
            stop.check()
            try:
                u, sensed = np.split(self.connection.read(channels), [len(self.rig.inputs)])
                faulty = [each.name for each in self.rig.sensors if each.name in self.connection.faults]
                if not faulty:
                    self._check_trips(sensed)
                    return u, sensed
                cause = f"'{faulty[0]}' gives no reading: {self.connection.faults[faulty[0]]}"
            except LinkError as error:
                cause = str(error)
        raise LinkError(f"Cannot start, because {cause}. Check the sensor, and its keys in the rig file.")

    def say(self, message: str) -> None:
        """Show a message with its time, and keep it."""
        line = f"{max(self.pace.time, 0):.6g} s: {message}"
        self.summary.messages[:] = [*self.summary.messages[1 - MOST_MESSAGES :], line]
        self._console.say(f"ddkpc: {line}")

    def fault(self, what: str, why: object) -> None:
        """Report a fault when it begins."""
        if what not in self._faults:
            self.say(f"{what} failed: {why}")
        self._faults[what] = self.summary.samples

    def _clear_faults(self) -> None:
        for what in [each for each, last in self._faults.items() if self.summary.samples > last + QUIET_SAMPLES]:
            del self._faults[what]
            self.say(f"{what} works again")

    def read(self, also: Sequence[Channel] = ()) -> Array:
        """Return the values of `also`, the disturbances and the outputs, with NaN for what is lost.

        Raises:
            Tripped: If a valid reading lies outside its trip range.
        """
        channels = [*also, *self.rig.sensors]
        try:
            values, self.link_is_up = self.connection.read(channels), True
        except LinkError as error:
            self.fault("the link", error)
            self.link_is_up = False
            return np.full(len(channels), np.nan)
        for name, why in self.connection.faults.items():
            self.fault(f"reading '{name}'", why)
        self._check_trips(values[len(also) :])
        return values

    def _check_trips(self, sensed: Array) -> None:
        for channel, value in zip(self.rig.sensors, sensed.tolist(), strict=True):
            if value < channel.trip[0] or value > channel.trip[1]:
                raise Tripped(
                    f"Trip: '{channel.name}' is {value:g}, outside {channel.trip[0]:g} to {channel.trip[1]:g}. "
                    "Find the cause before you start again.",
                    self.rig.safe,
                )

    def write(self, u: Array) -> bool:
        """Write the inputs, and tell whether the device confirmed them."""
        try:
            self.connection.write(u)
        except LinkError as error:
            self.fault("the link", error)
            return False
        return True

    def log(self, seconds: float, u: Array, sensed: Array, *more: Any) -> DataError | None:
        """Write a row, and return the error if the disk does not take it."""
        try:
            if self._journal:
                self._journal.add(seconds, [*u.tolist(), *sensed.tolist(), *more])
        except DataError as error:
            return error
        return None
