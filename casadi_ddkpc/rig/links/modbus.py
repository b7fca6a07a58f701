"""A Modbus device, over TCP or as RTU on a serial port."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.checks import whole_number
from ...support.errors import LinkError, SettingError
from ...support.tables import choice, table
from ..channels import Channel
from . import modbus_requests as functions
from .base import Link, Reading, Refused, WriteRefused, host_and_port, text
from .modbus_requests import Request
from .modbus_rtu import RtuLine
from .modbus_tcp import TcpLine

TYPES = {name: np.dtype(name) for name in ("int16", "uint16", "int32", "uint32", "float32", "float64")}
WORD_ORDERS = {"big": 1, "little": -1}
PARITIES = {"even": "E", "odd": "O", "none": "N"}
LONGEST_BLOCK = 120
# In seconds. A gateway may still hold a write when its connection has been given up.
GATEWAY_DELAY = 3.0


class Table(NamedTuple):
    """The functions that read one of a device's four tables, and that write one entry of it and several."""

    read: int
    writes: tuple[int, ...] = ()


TABLES = {
    "holding": Table(functions.READ_HOLDING_REGISTERS, (functions.WRITE_REGISTER, functions.WRITE_REGISTERS)),
    "input": Table(functions.READ_INPUT_REGISTERS),
    "coil": Table(functions.READ_COILS, (functions.WRITE_COIL, functions.WRITE_COILS)),
    "discrete": Table(functions.READ_DISCRETE_INPUTS),
}


class Place(NamedTuple):
    """Where a channel's number lies, and how it is laid out. `order` is 1 if the high word comes first, or -1."""

    table: Table
    start: int
    stop: int
    kind: np.dtype[Any]
    order: int

    def number(self, words: Sequence[int]) -> float:
        """Return what its registers, or its bit, stand for."""
        if self.kind.kind == "b":
            return float(words[0])
        return float(np.array(words[:: self.order], ">u2").view(self.kind.newbyteorder(">"))[0])

    def words(self, number: Any) -> list[int]:
        """Undo `number`."""
        if self.kind.kind == "b":
            return [int(number)]
        return np.array([number], self.kind.newbyteorder(">")).view(">u2")[:: self.order].tolist()


class _Exception(Refused):
    """The device has answered with an exception's code."""

    def __init__(self, start: int, code: int) -> None:
        meaning = functions.EXCEPTIONS.get(code, "other")
        super().__init__(f"the device answered register {start} with exception {code} ({meaning})")
        self.code = code


class ModbusLink(Link):
    """Channels in neighbouring registers share a request. Each request is tried once: the next sample is the retry.

    Args:
        address: "host:port", "host" for port 502, or a serial port.
        unit: The device's number.
        word_order: The default of the channels' key.
    """

    channel_keys = ("register", "table", "type", "word_order")

    def __init__(
        self,
        address: str,
        unit: int = 1,
        word_order: str = "big",
        baud: int = 19200,
        parity: str = "even",
        stop_bits: int = 1,
        *,
        timeout: float,
        folder: Path,
    ) -> None:
        unit = whole_number("unit", unit, 0, 255)
        self._line: RtuLine | TcpLine
        if re.match(r"[/\\]|\./|(?i:com)\d+$", text("address", address, "192.0.2.10:502")):
            if not unit:
                raise SettingError("unit = 0 would write to every device on a serial line. Give the device's number.")
            settings = {
                "baudrate": whole_number("baud", baud),
                "parity": choice("parity", parity, PARITIES),
                "stopbits": whole_number("stop_bits", stop_bits, 1, 2),
            }
            self._line = RtuLine(address, unit, timeout, settings)
        else:
            self._line = TcpLine(*host_and_port(address, 502, '"host:port" or a serial port'), unit, timeout)
            self.longest_delay = GATEWAY_DELAY
        choice("word_order", word_order, WORD_ORDERS)
        self._word_order = word_order
        self._places: dict[Channel, Place] = {}
        self._alone: set[Channel] = set()
        self._answered: set[int] = set()
        self._avoided: set[int] = set()

    def add(self, channel: Channel) -> None:
        keys = table(channel.place, required=["register"])
        own_table = choice("table", keys.get("table", "holding"), TABLES)
        kind = _kind(channel, keys, holds_bits=own_table.read in functions.ON_BITS)
        size = max(kind.itemsize // 2, 1)
        start = whole_number("register", keys["register"], 0, 65536 - size)
        order = choice("word_order", keys.get("word_order", self._word_order), WORD_ORDERS)
        place = Place(own_table, start, start + size, kind, order)
        if channel.written:
            if not own_table.writes:
                raise SettingError('Only holding registers and coils can be written. Give table = "coil", or no table.')
            if channel.role == "inputs":
                channel.stored(0.0, kind)
        for other, taken in self._places.items():
            overlaps = taken.table == own_table and taken.start < place.stop and start < taken.stop
            if overlaps and (channel.written or other.written):
                raise SettingError(f"Its registers overlap those of '{other.name}'. A 32-bit number takes two.")
        self._places[channel] = place

    def kind(self, channel: Channel) -> np.dtype[Any]:
        return self._places[channel].kind

    def unreadable(self, channels: Sequence[Channel]) -> list[Channel]:
        words = functions.EXCEPTIONS[functions.ILLEGAL_ADDRESS]
        return [each for each, reading in zip(channels, self.read(channels), strict=True) if words in str(reading)]

    def open(self) -> None:
        self._line.open()

    def close(self) -> None:
        self._line.close()

    def _blocks(self, channels: Iterable[Channel]) -> list[list[Channel]]:
        """Group the channels whose registers follow each other."""
        blocks: list[list[Channel]] = []
        for channel in sorted(channels, key=lambda each: self._places[each][:2]):
            if blocks and self._continues(blocks[-1], channel):
                blocks[-1].append(channel)
            else:
                blocks.append([channel])
        return blocks

    def _continues(self, block: list[Channel], channel: Channel) -> bool:
        first, last, place = (self._places[each] for each in (block[0], block[-1], channel))
        follows = last.table == place.table and last.stop == place.start
        return follows and place.stop - first.start <= LONGEST_BLOCK and not self._alone & {block[-1], channel}

    def _ask(self, request: Request) -> bytes:
        answer = self._line.ask(request)
        if answer[0] & functions.EXCEPTION_FLAG:
            raise _Exception(request.start, answer[1])
        return answer

    def read(self, channels: Sequence[Channel]) -> list[Reading]:
        found: dict[Channel, Reading] = {}
        for block in self._blocks(channels):
            found |= dict(zip(block, self._read_block(block), strict=True))
        return [found[each] for each in channels]

    def _read_block(self, block: list[Channel]) -> list[Reading]:
        places = [self._places[each] for each in block]
        request = Request(places[0].table.read, places[0].start, places[-1].stop - places[0].start)
        try:
            words = request.values_in(self._ask(request))
        except _Exception as error:
            if error.code == functions.ILLEGAL_ADDRESS and len(block) > 1:
                # One wrong register must not take its neighbours along.
                self._alone.update(block)
                return self.read(block)
            return [str(error)] * len(block)
        return [each.number(words[each.start - request.start : each.stop - request.start]) for each in places]

    def write(self, raw: Mapping[Channel, Any]) -> None:
        refused: dict[Channel, str] = {}
        for block in self._blocks(raw):
            words = tuple(word for each in block for word in self._places[each].words(raw[each]))
            try:
                self._write_block(self._places[block[0]], words)
            except _Exception as error:
                refused |= dict.fromkeys(block, str(error))
        if refused:
            raise WriteRefused(refused)

    def _write_block(self, first: Place, words: tuple[int, ...]) -> None:
        """Use the function that suits the block, unless the device has shown that it knows only the other."""
        single, several = first.table.writes
        usual, other = (single, several) if len(words) == 1 else (several, single)
        if usual in self._avoided:
            usual, other = other, usual
        try:
            self._write_with(usual, first, words)
        except _Exception as error:
            if error.code != functions.ILLEGAL_FUNCTION:
                raise
            self._avoid(usual, other)
            self._write_with(other, first, words)
        except LinkError:
            # Some devices stay silent about a function that they do not know.
            if usual not in self._answered:
                self._avoid(usual, other)
            raise

    def _avoid(self, function: int, other: int) -> None:
        self._avoided = self._avoided - {other} | {function}

    def _write_with(self, function: int, first: Place, words: tuple[int, ...]) -> None:
        if function == first.table.writes[0]:
            # The high word goes first, so that half of a float is near its value.
            for offset in range(len(words))[:: first.order]:
                self._ask(Request(function, first.start + offset, 1, words[offset : offset + 1]))
        else:
            self._ask(Request(function, first.start, len(words), words))
        self._answered.add(function)


def _kind(channel: Channel, keys: Mapping[str, Any], *, holds_bits: bool) -> np.dtype[Any]:
    """Return the type that the keys give, or else the one that holds the channel's ranges."""
    if holds_bits:
        if "type" in keys or "word_order" in keys:
            raise SettingError("A coil or a discrete input is one bit. Leave out type and word_order.")
        return np.dtype(bool)
    if "type" in keys:
        return np.dtype(choice("type", keys["type"], TYPES))
    raw = [channel.raw(each) for each in (*channel.limits, *channel.valid, *channel.trip) if np.isfinite(each)] or [0]
    needs_all_bits = max(raw) > np.iinfo(np.int16).max
    if needs_all_bits and min(raw) < 0 and not channel.written:
        raise SettingError('Its ranges fit neither signed nor unsigned 16 bits. Say which it is: type = "int16".')
    return TYPES["uint16" if needs_all_bits and min(raw) >= 0 else "int16"]
