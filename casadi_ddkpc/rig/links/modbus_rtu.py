"""Modbus RTU: telling which request an answer belongs to.

An answer to a read has no address and no count of its own, so a late one looks like the answer to any other read of
the same size. But a device answers in order. So the line keeps the requests that are still unanswered, and gives each
frame to the oldest one that it fits. Whatever was sent before that one is then known to be over. A read is sent only
when no unanswered request has its shape. If one has, a read of another length goes first, as a marker.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

from ...support import clock
from .base import NoAnswer, library, serial_errors
from .modbus_requests import EXCEPTION_FLAG, Request

# Frames are apart by three and a half characters of eleven bits, or above 19,200 baud by this many seconds.
SILENT_BITS = 3.5 * 11
LEAST_SILENCE = 0.00175
# In time-outs. After this long a request will not be answered any more, even by a device that answers no marker.
FORGOTTEN_AFTER = 40
EXCEPTION_LENGTH = 5
LONGEST_FRAME = 256


class _Sent(NamedTuple):
    request: Request
    moment: float


class RtuLine:
    """One device on a serial port. `settings` are those of pyserial."""

    def __init__(self, address: str, unit: int, timeout: float, settings: dict[str, Any]) -> None:
        self._address = address
        self._unit = unit
        self._timeout = timeout
        self._settings = settings
        self._silence = max(SILENT_BITS / settings["baudrate"], LEAST_SILENCE)
        self._port: Any = None
        self._unanswered: list[_Sent] = []
        self._received = b""
        self._last_frame = b""
        self._last_heard = -math.inf

    def open(self) -> None:
        """Open the port, unless that has been done."""
        if self._port is None:
            serial = library("serial")
            self._crc = library("pymodbus.framer").FramerRTU.compute_CRC
            with serial_errors(self._address):
                timeouts = {"timeout": self._silence, "write_timeout": self._timeout}
                self._port = serial.serial_for_url(self._address, exclusive=True, **timeouts, **self._settings)

    def close(self) -> None:
        """Close the port. The requests that are unanswered stay so."""
        port, self._port = self._port, None
        with suppress(Exception):
            port.close()

    def ask(self, request: Request) -> bytes:
        """Return the answer to a request, without its unit and its CRC. Raise `NoAnswer` if none is surely that."""
        with serial_errors(self._address):
            self._drain()
            if not request.is_read:
                return self._exchange(request)
            if self._is_ambiguous(request):
                self._mark(request)
            before = self._last_frame if clock.now() < self._last_heard + self._timeout else b""
            answer = self._exchange(request)
            if self._last_frame != before:
                return answer
            # That was either an equal value, or the frame before once more. Behind a marker it can only be the first.
            self._mark(request)
            return self._exchange(request)

    def _is_ambiguous(self, request: Request) -> bool:
        return any(each.request.answer_start == request.answer_start for each in self._unanswered)

    def _mark(self, request: Request) -> None:
        """Make sure that no answer of a read's shape is still to come. An exception for an answer shows that too."""
        self._exchange(request.longer())
        if self._is_ambiguous(request):
            raise NoAnswer(f"the Modbus device at {self._address} has not yet answered an earlier request")

    def _drain(self) -> None:
        """Take in what has come, until the line has been silent for as long as it must be between two frames."""
        deadline = clock.now() + self._timeout
        while (self._port.in_waiting or clock.now() < self._last_heard + self._silence) and self._listen():
            while self._next_frame():
                pass
            if clock.now() > deadline:
                raise NoAnswer(f"the line {self._address} is never silent. Check for another master on it")
        self._received = b""
        oldest = clock.now() - FORGOTTEN_AFTER * self._timeout
        self._unanswered = [each for each in self._unanswered if each.moment > oldest]

    def _exchange(self, request: Request) -> bytes:
        self._drain()
        message = bytes([self._unit]) + request.encoded()
        self._unanswered.append(_Sent(request, clock.now()))
        self._port.write(message + self._checksum(message))
        deadline = clock.now() + self._timeout
        while clock.now() < deadline:
            self._listen()
            while frame := self._next_frame():
                # An exception may be that of an older request. It is no value, and ends the wait all the same.
                if request.is_answered_by(frame[1:-2]):
                    return frame[1:-2]
        raise NoAnswer(f"no usable answer from the Modbus device at {self._address} in {self._timeout:g} s")

    def _listen(self) -> bool:
        """Read what is there, or wait for one silence. Tell whether anything came."""
        chunk = self._port.read(self._port.in_waiting or 1)
        if chunk:
            self._received = self._received[-LONGEST_FRAME:] + chunk
            self._last_heard = clock.now()
        return bool(chunk)

    def _next_frame(self) -> bytes | None:
        """Take the first sound frame that fits an unanswered request out of what has come, and settle that request."""
        for start in range(len(self._received)):
            for place, (request, _) in enumerate(self._unanswered):
                frame = self._frame_for(request, start)
                if frame:
                    self._received = self._received[start + len(frame) :]
                    # The double of a frame says nothing about later requests.
                    if frame != self._last_frame:
                        del self._unanswered[: place + 1]
                    self._last_frame = frame
                    return frame
        return None

    def _frame_for(self, request: Request, start: int) -> bytes | None:
        head = self._received[start : start + 2]
        length = EXCEPTION_LENGTH if head[-1] & EXCEPTION_FLAG else request.answer_length + 3
        frame = self._received[start : start + length]
        is_whole = head[0] == self._unit and len(frame) == length and request.is_answered_by(frame[1:-2])
        return frame if is_whole and frame[-2:] == self._checksum(frame[:-2]) else None

    def _checksum(self, message: bytes) -> bytes:
        return int(self._crc(message)).to_bytes(2, "big")
