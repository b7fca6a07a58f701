"""A link with the rig's rules: scales, limits, valid ranges, reconnection, and the safe inputs."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..support import clock
from ..support.checks import Array
from ..support.errors import DDKPCError, LinkError
from .channels import Channel
from .description import HEARTBEAT_COUNTS, Rig
from .links.base import NOT_GIVEN, Reading, Refused, WriteRefused

# How long to keep trying to write the safe inputs at the end: in seconds, and at least this many times.
SAFE_SECONDS, SAFE_TRIES = 3.0, 3
# In seconds: a few scans of a PLC, after which its own program has had its say on a value that was written.
SCAN_SECONDS = 0.1
# As a share of an input's range. A device may round a value by this much.
ROUNDING_SHARE = 0.01


class Connection:
    """Every number for the device passes through `write`, which keeps it within the rig's limits.

    Attributes:
        applied: The inputs whose write the device last confirmed, or NaN.
        faults: For each channel that the last `read` lost, why.
        heartbeat_fault: Why the device refused the last heartbeat, if it did.
        reconnections: How often the link has been opened again.
    """

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.applied = np.full(len(rig.inputs), np.nan)
        self.faults: dict[str, str] = {}
        self.heartbeat_fault: str | None = None
        self.reconnections = 0
        self._link = rig.link()
        self._down = False
        self._beats = 0
        self._unconfirmed = -math.inf
        self._write_only: set[Channel] = set()
        self._changed: dict[Channel, tuple[float, float]] = {}

    def open(self) -> None:
        """Connect for the first time, and check that the inputs' limits suit their types."""
        try:
            self._use(self._link.await_readings)
        except LinkError as error:
            raise LinkError(f"{error}. Check [link] in the rig file, the cable, and that the device is on.") from error
        for channel in self.rig.inputs:
            channel.stored(channel.safe, self._link.kind(channel))

    def close(self) -> None:
        """Let go of the device."""
        self._link.close()

    def _use(self, action: Callable[[], Any]) -> Any:
        try:
            self._link.open()
            result = action()
        except Refused:
            raise
        except LinkError:
            self._link.close()
            self._down = True
            raise
        self.reconnections += self._down
        self._down = False
        return result

    def read(self, channels: Sequence[Channel]) -> Array:
        """Return the values of some channels, with NaN for those that are lost. Raise a `LinkError` if none came.

        An input is read where the rig file says that it really is.
        """
        sources = {each: each.read_from for each in channels if each.read_from and each not in self._write_only}
        readings = self._use(lambda: self._link.read(list(sources.values())))
        found = {
            each: self._checked(source, raw) for (each, source), raw in zip(sources.items(), readings, strict=True)
        }
        values = [found.get(each, NOT_GIVEN) for each in channels]
        self.faults = {each.name: value for each, value in zip(channels, values, strict=True) if isinstance(value, str)}
        return np.array([math.nan if isinstance(each, str) else each for each in values])

    def _checked(self, channel: Channel, raw: Reading) -> Reading:
        if channel.intermittent and (raw == NOT_GIVEN or (isinstance(raw, float) and math.isnan(raw))):
            self._changed.pop(channel, None)
            return math.nan
        if isinstance(raw, str):
            return raw
        value, now = channel.value(raw), clock.now()
        if not (math.isfinite(value) and channel.valid[0] <= value <= channel.valid[1]):
            return f"it reads {value:g}, which is not valid"
        last, since = self._changed.get(channel, (math.nan, now))
        self._changed[channel] = value, since if value == last else now
        if channel.intermittent and value == last:  # A device holds an analyser's last result.
            return math.nan
        return f"it has not changed for {channel.stale:g} s" if value == last and now - since > channel.stale else value

    def refusal_to_write(self) -> str | None:
        """Return why a written channel is not what the rig file says, if that can be told without moving the plant.

        One that the device refuses to read is either missing or write-only, and only a write tells which.
        """
        written = [each for each in self.rig.channels if each.written]
        for channel in written:
            if self._link.is_read_only(channel):
                return f"'{channel.name}' is read-only on the device"
        unread = self._use(lambda: self._link.unreadable(written))
        # The heartbeat comes first, since it moves nothing.
        for channel in sorted(unread, key=lambda each: each is not self.rig.heartbeat):
            try:
                self._send({channel: 0.0 if channel is self.rig.heartbeat else channel.safe})
            except WriteRefused as error:
                return f"'{channel.name}' can be neither read nor written: {error}"
            if channel.read_from is channel:
                self._write_only.add(channel)
        return None

    def differs(self, read_back: Array) -> np.ndarray:
        """Tell for each input whether the device has another value than the one that it last confirmed."""
        return np.abs(read_back - self.applied) > ROUNDING_SHARE * (self.rig.high - self.rig.low)

    def write(self, u: Array, *, beat: bool = True) -> None:
        """Write the inputs, and the next heartbeat. One that is not a number becomes its safe value."""
        values = np.where(np.isfinite(u), u, self.rig.safe).tolist()
        try:
            sent = self._send(dict(zip(self.rig.inputs, values, strict=True)), beat=beat)
        except BaseException as error:
            if not isinstance(error, WriteRefused):
                self._unconfirmed = clock.now()
            raise
        self.applied = np.clip(sent, self.rig.low, self.rig.high)

    def follow(self, read_back: Array) -> None:
        """Write the heartbeat while the plant's own control is in charge.

        An input that is read back from another place is set to what it is there. The plant then gets no bump if it
        switches over to ours between two samples.
        """
        pairs = zip(self.rig.inputs, read_back.tolist(), strict=True)
        values = {each: value for each, value in pairs if each.read_from is not each and math.isfinite(value)}
        if values or self.rig.heartbeat:
            self._send(values, beat=True)

    def _send(self, values: Mapping[Channel, float], *, beat: bool = False) -> list[float]:
        """Write some values, and return them as the device's types have rounded them."""
        heartbeat = self.rig.heartbeat

        def send() -> list[float]:
            raw = {each: each.stored(value, self._link.kind(each)) for each, value in values.items()}
            rounded = [each.value(number) for each, number in raw.items()]
            if beat and heartbeat:
                self._beats += 1
                raw[heartbeat] = self._beats % (2 if self._link.kind(heartbeat).kind == "b" else HEARTBEAT_COUNTS)
            self.heartbeat_fault = None
            try:
                self._link.write(raw)
            except WriteRefused as error:
                if error.reasons.keys() & values.keys():
                    raise
                self.heartbeat_fault = str(error)
            return rounded

        return list(self._use(send))

    def make_safe(self) -> None:
        """Write the safe inputs and read them back, with some patience. Raise a `LinkError` if that never succeeds."""
        started, tries = clock.now(), 0
        # A write that got no answer may still be on its way, and must not arrive last.
        watched_until = self._unconfirmed + max(self._link.longest_delay, self.rig.timeout + SCAN_SECONDS)
        while True:
            is_last = clock.now() >= watched_until
            trouble = self._try_safe()
            tries += 1
            if is_last and not trouble:
                return
            if is_last and tries >= SAFE_TRIES and clock.now() > started + SAFE_SECONDS:
                raise LinkError(
                    f"The safe inputs could NOT be written: {trouble}. The plant may still be running on its last "
                    "input. Make it safe by hand."
                )

    def _try_safe(self) -> str | None:
        """Return what went wrong, if anything. Where an input cannot be read back, its confirmed write must do."""
        try:
            self.write(self.rig.safe, beat=False)
        except LinkError as error:
            return str(error)
        finally:
            time.sleep(SCAN_SECONDS)
        try:
            read_back = self.read(self.rig.inputs)
        except DDKPCError:
            return None
        for channel, value, differs in zip(self.rig.inputs, read_back, self.differs(read_back), strict=True):
            if differs:
                return f"the device confirms {channel.safe:g} for '{channel.name}', but keeps {value:g}"
        return None
