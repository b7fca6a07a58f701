"""A link with the rig's rules: scales, limits, valid ranges, reconnection, and the safe inputs."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..support.checks import Array
from ..support.errors import LinkError
from .channels import Channel
from .description import HEARTBEAT_COUNTS, Rig
from .links.base import NOT_GIVEN, Reading, Refused

# How long to keep trying to write the safe inputs at the end: in seconds, and at least this many times.
SAFE_SECONDS, SAFE_TRIES = 3.0, 3


class Connection:
    """Every number for the device passes through `write`, which keeps it within the rig's limits.

    Attributes:
        applied: The inputs that the device last confirmed, or NaN.
        faults: For each channel that the last `read` lost, why.
        reconnections: How often the link has been opened again.
    """

    def __init__(self, rig: Rig) -> None:
        self.rig, self._link = rig, rig.link()
        self.applied = np.full(len(rig.inputs), np.nan)
        self.faults: dict[str, str] = {}
        self.reconnections, self._down, self._beats, self._unconfirmed = 0, False, 0, -math.inf
        self._changed: dict[Channel, tuple[float, float]] = {}

    def open(self) -> None:
        """Connect for the first time, and check that the inputs' limits suit their types."""
        try:
            self._use(lambda: None)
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
        self.reconnections, self._down = self.reconnections + self._down, False
        return result

    def read(self, channels: Sequence[Channel]) -> Array:
        """Return the values of some channels, with NaN for those that are lost. Raise a `LinkError` if none came."""
        readings = self._use(lambda: self._link.read(channels))
        values = [self._checked(*each) for each in zip(channels, readings, strict=True)]
        self.faults = {each.name: value for each, value in zip(channels, values, strict=True) if isinstance(value, str)}
        return np.array([math.nan if isinstance(each, str) else each for each in values])

    def _checked(self, channel: Channel, raw: Reading) -> Reading:
        if channel.intermittent and (raw == NOT_GIVEN or (isinstance(raw, float) and math.isnan(raw))):
            self._changed.pop(channel, None)
            return math.nan
        if isinstance(raw, str):
            return raw
        value, now = channel.value(raw), time.monotonic()
        if not (math.isfinite(value) and channel.valid[0] <= value <= channel.valid[1]):
            return f"it reads {value:g}, which is not valid"
        last, since = self._changed.get(channel, (math.nan, now))
        self._changed[channel] = value, since if value == last else now
        if channel.intermittent and value == last:  # A device holds an analyser's last result.
            return math.nan
        return f"it has not changed for {channel.stale:g} s" if value == last and now - since > channel.stale else value

    def write(self, u: Array, *, beat: bool = True) -> None:
        """Write the inputs, and the next heartbeat. One that is not a number becomes its safe value."""
        values = dict(zip(self.rig.inputs, np.where(np.isfinite(u), u, self.rig.safe).tolist(), strict=True))

        def send() -> Array:
            raw = {each: each.stored(value, self._link.kind(each)) for each, value in values.items()}
            applied = np.clip([each.value(number) for each, number in raw.items()], self.rig.low, self.rig.high)
            if beat and (heartbeat := self.rig.heartbeat):
                self._beats += 1
                raw[heartbeat] = self._beats % (2 if self._link.kind(heartbeat).kind == "b" else HEARTBEAT_COUNTS)
            self._link.write(raw)
            return applied

        try:
            self.applied = self._use(send)
        except BaseException:
            self._unconfirmed = time.monotonic()
            raise

    def make_safe(self) -> None:
        """Write the safe inputs, with some patience. Raise a `LinkError` if the device never confirmed them."""
        started, tries = time.monotonic(), 0
        # A write that got no answer may still be on its way, and must not arrive last.
        repeats = int(started - self._unconfirmed < SAFE_SECONDS)
        while True:
            try:
                self.write(self.rig.safe, beat=False)
            except LinkError as error:
                if (tries := tries + 1) >= SAFE_TRIES and time.monotonic() > started + SAFE_SECONDS:
                    raise LinkError(
                        f"The safe inputs could NOT be written: {error}. The plant may still be running on its last "
                        "input. Make it safe by hand."
                    ) from error
                time.sleep(0.1)
            else:
                if not repeats:
                    return
                repeats = 0
                time.sleep(self.rig.timeout)
