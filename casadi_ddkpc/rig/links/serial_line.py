"""A device on a serial port that speaks the line protocol of docs/rig.md, as examples/rig_sketch does."""

import binascii
import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...support.checks import positive, whole_number
from ...support.errors import SettingError
from ..channels import Channel
from .base import Link, NoAnswer, Reading, Refused, WriteRefused, library, number, serial_errors, text

LONGEST_LINE = 4096
COUNTS = 10_000
TELLING_TRIES = 3
# The port is polled, since a read's time-out starts afresh with each call.
POLL_SECONDS = 0.005


def framed(body: str) -> bytes:
    """Return a line with its CRC-16/XMODEM."""
    return b"%s*%04X\n" % (body.encode(), binascii.crc_hqx(body.encode(), 0))


def unframed(line: bytes) -> list[str] | None:
    """Return the words of a line, or None if its CRC is wrong."""
    body = line.strip().rpartition(b"*")[0].decode("ascii", "replace")
    return body.split() if framed(body).strip().upper() == line.strip().upper() else None


class SerialLink(Link):
    """Each request has a count that its answer repeats, so a late answer is never taken for a fresh one.

    Args:
        startup: The seconds that a board may take to answer after the port is opened, which resets many.
    """

    channel_keys = ("key",)

    def __init__(
        self, address: str, baud: int = 115200, startup: float = 4.0, *, timeout: float, folder: Path, dt: float
    ) -> None:
        self._address, self._baud = text("address", address, "/dev/ttyUSB0"), whole_number("baud", baud)
        self._startup, self._timeout = positive("startup", startup, or_zero=True), timeout
        self._keys: dict[Channel, str] = {}
        self._port: Any = None
        self._dt = dt
        self._read_request: str | None = None
        self._count = time.monotonic_ns() % COUNTS

    def add(self, channel: Channel) -> None:
        key = text("key", channel.place.get("key", channel.name), "temp")
        if not re.fullmatch(r"[\w.-]+", key, re.ASCII) or key in self._keys.values():
            raise SettingError(f'{key!r} cannot name it on the line. Give it one word of its own, such as key = "t1".')
        self._keys[channel] = key

    def open(self) -> None:
        if self._port:
            return
        serial = library("serial")
        with serial_errors(self._address):
            settings = {"timeout": POLL_SECONDS, "write_timeout": self._timeout, "exclusive": True}
            self._port = serial.serial_for_url(self._address, self._baud, **settings)
        ready = time.monotonic() + self._startup
        while time.monotonic() < ready:
            with suppress(Refused):
                self._ask("R")
                return

    def close(self) -> None:
        port, self._port = self._port, None
        with suppress(Exception):
            port.close()

    def _ask(self, request: str) -> list[str]:
        """Return the words of the answer."""
        self._count = (self._count + 1) % COUNTS
        deadline, pending, garbled = time.monotonic() + self._timeout, b"", b""
        with serial_errors(self._address):
            self._port.reset_input_buffer()
            # The first line end closes whatever a garbled request has left open in the device.
            self._port.write(b"\n" + framed(f"{self._count} {request}"))
            while time.monotonic() < deadline:
                *lines, pending = (pending[-LONGEST_LINE:] + self._port.read(self._port.in_waiting or 1)).split(b"\n")
                for line in lines:
                    if (words := unframed(line)) is None:
                        garbled = line.strip() or garbled
                    elif words[:2] == [str(self._count), "OK"]:
                        return words[2:]
                    elif words[:2] == [str(self._count), "ERR"]:
                        raise Refused(f"the device refused the request: {' '.join(words[2:])!r:.80}")
        heard = f", only {garbled or pending!r:.60}" if garbled or pending else ""
        raise NoAnswer(f"no answer on {self._address} in {self._timeout:g} s{heard}")

    def read(self, channels: Sequence[Channel]) -> list[Reading]:
        found = dict(word.partition("=")[::2] for word in self._ask(self._read_request or "R"))
        return [number(found.get(self._keys[each])) for each in channels]

    def _announce_sample_time(self) -> str:
        """Tell the device what its watchdog must suit. Return the request for reads that goes on doing so.

        A device that answers only the plain request gets that.
        """
        telling = f"R dt={self._dt:.9g}"
        for _ in range(TELLING_TRIES):
            with suppress(Refused):
                self._ask(telling)
                return telling
        return "R"

    def write(self, raw: Mapping[Channel, Any]) -> None:
        self._read_request = self._read_request or self._announce_sample_time()
        try:
            self._ask(" ".join(["W", *(f"{self._keys[each]}={value:.9g}" for each, value in raw.items())]))
        except NoAnswer:
            raise
        except Refused as error:
            raise WriteRefused(dict.fromkeys(raw, str(error))) from error
