"""What the step test and the control loop share: the pace, the trips, the log, and a safe end whatever happens."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from ..support import clock
from ..support.checks import Array
from ..support.errors import DataError, LinkError, Tripped
from ..support.files import PathLike
from ..support.signals import Stop, stop_on_signals
from ..support.threads import single_threaded
from .connection import Connection
from .console import Console
from .description import Rig
from .journal import Journal
from .links.base import NOT_GIVEN
from .pace import Pace
from .summary import Summary

FIRST_TRIES, MOST_MESSAGES = 5, 1000
# A fault is over once it has not come for this many samples. So one that comes and goes is not reported each time.
QUIET_SAMPLES = 20


class Readings(NamedTuple):
    """What the device gives at a sample, with NaN for what is lost.

    Attributes:
        applied: The inputs since the last sample: as they were read back, or else as their write was confirmed.
        sensed: The disturbances, and then the outputs.
        references: The set points of the rig's `references`.
    """

    applied: Array
    sensed: Array
    references: Array


class Session(ABC):
    """One run on a rig. A subclass says what to do at each sample.

    Args:
        path: Of the log, if there is to be one.
        columns: The log's columns after the time and the channels.
        writes: False for a run that must write nothing to the plant.

    Attributes:
        enabled: False while [enable] says that the plant's own control is in charge.
        overridden: Whether the device has had other inputs since the last sample than those that it confirmed.
    """

    def __init__(
        self, rig: Rig, path: PathLike | None, columns: Sequence[str], progress: bool | None, *, writes: bool = True
    ) -> None:
        self.rig = rig
        self.writes = writes
        self.summary = Summary()
        self.connection = Connection(rig)
        self.pace = Pace(rig.dt, Stop())
        self.enabled = True
        self.overridden = False
        self._path = path
        self._progress = progress
        self._columns = [*(each.name for each in rig.inputs + rig.sensors), *columns]
        self._journal: Journal | None = None
        self._faults: dict[str, int] = {}
        self._is_confirmed = False
        self._is_responsible = False
        self._overrides = np.full(len(rig.inputs), np.nan)

    @abstractmethod
    def begin(self, first: Readings) -> None:
        """Start from the plant's present inputs and readings."""

    @abstractmethod
    def step(self, missed: int) -> bool:
        """Do one sample's work, and tell whether to go on."""

    @abstractmethod
    def finish_row(self, applied: Array) -> None:
        """Log the latest sample, if that is still to be done. Its inputs show only at the next one."""

    @abstractmethod
    def status(self) -> str:
        """Return the status line. Another thread calls this."""

    def prepare(self, stack: ExitStack, stop: Stop) -> None:  # noqa: B027
        """Set up what must not fail once the device is reached. `stack` closes it after all else."""

    def end(self) -> None:  # noqa: B027
        """Tidy up, once the plant is safe."""

    def run(self) -> Summary:
        """Run to the end. Whatever ends it once an input has been written, the safe inputs are written first.

        A signal is raised only after that.
        """
        clock.choose()
        with stop_on_signals() as stop, single_threaded(), ExitStack() as stack:
            self._console = Console(self.status, self._progress)
            stack.callback(self._console.close)
            self.pace = Pace(self.rig.dt, stop)
            self.prepare(stack, stop)
            if self._path is not None:
                self._journal = Journal(self._path, self._columns, self.rig.dt)
                stack.callback(self._journal.close)
            stack.callback(self.connection.close)
            self.connection.open()
            stack.callback(self.end)
            stack.callback(self._finish)
            # A second signal breaks into a device's driver that hangs.
            with stop.interruptible(signals=2):
                self.begin(self._first_readings(stop))
                while (missed := self.pace.wait()) is not None and self.step(missed):
                    self._clear_faults()
        return self.summary

    @property
    def owes_safe_inputs(self) -> bool:
        """Whether the plant is ours to make safe. It is not before the first write, or under its own control."""
        return self._is_responsible and self.enabled

    def _finish(self) -> None:
        summary, pace = self.summary, self.pace
        last_applied = self._applied(self._overrides)
        try:
            if self.owes_safe_inputs:
                self.connection.make_safe()
                summary.safe = True
        finally:
            summary.overruns, summary.missed, summary.jitter_ms = pace.overruns, pace.missed, pace.jitter()
            summary.reconnections = self.connection.reconnections
            self.finish_row(last_applied)

    def _first_readings(self, stop: Stop) -> Readings:
        """Return them once every channel is what the rig file says. The plant stays as it is."""
        for _ in range(FIRST_TRIES):
            stop.check()
            try:
                first = self._readings(self.connection.read(self.rig.read_channels))
                cause = self._missing_reading() or (self.writes and self.connection.refusal_to_write())
            except LinkError as error:
                cause = str(error)
            if not cause:
                self._check_trips(first.sensed)
                return first
        raise LinkError(f"Cannot start, because {cause}. Check the device, and the channel's keys in the rig file.")

    def _missing_reading(self) -> str | None:
        for channel in self.rig.read_channels:
            why = self.connection.faults.get(channel.name)
            may_lack = channel.written and (channel.read_from is channel or why == NOT_GIVEN)
            if why and not may_lack:
                return f"'{channel.name}' gives no reading: {why}"
        return None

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

    def read(self) -> Readings:
        """Read all channels, and log the last sample with the inputs that it turns out to have had.

        Raises:
            Tripped: If a valid reading lies outside its trip range.
        """
        channels = self.rig.read_channels
        try:
            values = self.connection.read(channels)
            for channel in channels:
                why = self.connection.faults.get(channel.name)
                if why and not (channel.written and self.writes):
                    self.fault(f"reading '{channel.name}'", why)
        except LinkError as error:
            self.fault("the link", error)
            values = np.full(len(channels), np.nan)
        readings = self._readings(values)
        self.finish_row(readings.applied)
        self._check_trips(readings.sensed)
        return readings

    def _readings(self, values: Array) -> Readings:
        rig = self.rig
        read_back, sensed, references, enable = np.split(
            values, np.cumsum([len(rig.inputs), len(rig.sensors), len(rig.references)])
        )
        # A value further outside an input's range than that is wide is a device's error code.
        read_back[np.abs(read_back - read_back.clip(rig.low, rig.high)) > rig.high - rig.low] = np.nan
        if np.isnan(enable).any():  # Without it nothing says who is in charge, so the sample is lost.
            sensed[:] = np.nan
        elif len(enable):
            self._set_enabled(bool(enable[0]))
        self._note_overrides(read_back)
        return Readings(self._applied(self._overrides), sensed, references)

    def _set_enabled(self, enabled: bool) -> None:
        if enabled != self.enabled:
            self.say("[enable] is on, so control is ours." if enabled else "[enable] is 0, so the plant is left alone.")
        self.enabled = enabled
        # A plant that is handed over in mid-run is ours to make safe, also before the first write.
        self._is_responsible |= enabled and self.writes and self.summary.disabled > 0

    def _note_overrides(self, read_back: Array) -> None:
        """Keep the values that were read back, unless they are only the confirmed ones, rounded."""
        differs = self.connection.differs(read_back) & self._is_confirmed
        self._overrides = np.where(differs | (not self._is_confirmed), read_back, np.nan)
        self.overridden = bool(differs.any()) and self.enabled
        if not self.overridden:
            return
        self.summary.overridden += 1
        for place in np.flatnonzero(differs):
            self.fault(
                f"setting '{self.rig.inputs[place].name}'",
                f"the device has {read_back[place]:g} in place of {self.connection.applied[place]:g}, and that is what "
                "is logged and used. Check that it is under remote control, or give readback in the rig file.",
            )

    def _applied(self, overrides: Array) -> Array:
        return np.where(np.isnan(overrides) & self._is_confirmed, self.connection.applied, overrides)

    def _check_trips(self, sensed: Array) -> None:
        if not self.enabled:
            return
        for channel, value in zip(self.rig.sensors, sensed.tolist(), strict=True):
            if value < channel.trip[0] or value > channel.trip[1]:
                raise Tripped(
                    f"Trip: '{channel.name}' is {value:g}, outside {channel.trip[0]:g} to {channel.trip[1]:g}. "
                    + "Nothing has been written. " * (not self._is_responsible)
                    + "Find the cause before you start again.",
                    self.rig.safe,
                )

    def write(self, u: Array) -> bool:
        """Write the inputs, and tell whether the device confirmed them."""
        self._is_responsible = True
        self._is_confirmed = False
        if not self.overridden:
            self._overrides[:] = np.nan
        try:
            self.connection.write(u)
        except LinkError as error:
            self.fault("the link", error)
            return False
        if self.connection.heartbeat_fault:
            self.fault("the heartbeat", self.connection.heartbeat_fault)
        self._is_confirmed = True
        return True

    def stand_by(self, applied: Array) -> None:
        """Let a sample pass in which the plant's own control is in charge."""
        self._is_confirmed = False
        self.summary.disabled += 1
        try:
            if self.writes:
                self.connection.follow(applied)
        except LinkError as error:
            self.fault("the link", error)

    def log(self, seconds: float, u: Array, sensed: Array, *more: Any) -> DataError | None:
        """Write a row, and return the error if the disk does not take it."""
        try:
            if self._journal:
                self._journal.add(seconds, [*u.tolist(), *sensed.tolist(), *more])
        except DataError as error:
            return error
        return None
