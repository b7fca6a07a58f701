"""A Modbus device, over TCP or as RTU on a serial port."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.checks import whole_number
from ...support.errors import LinkError, SettingError
from ...support.tables import choice, table
from ..channels import Channel
from .base import Link, Reading, Refused, library, text

TYPES = {name: np.dtype(name) for name in ("int16", "uint16", "int32", "uint32", "float32", "float64")}
READERS = {"holding": "read_holding_registers", "input": "read_input_registers"}
WORD_ORDERS = {"big": 1, "little": -1}
CODES = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "device busy"}
LONGEST_BLOCK = 120


class Place(NamedTuple):
    """Where a channel's number lies, and how it is laid out. `order` is 1 if the high word comes first, or -1."""

    reader: str
    start: int
    stop: int
    kind: np.dtype[Any]
    order: int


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
        self._address, self._unit = text("address", address, "192.0.2.10:502"), whole_number("unit", unit, 0, 255)
        self._settings: dict[str, Any] = {"timeout": timeout, "retries": 0}
        self._serial = bool(re.match(r"[/\\]|\./|(?i:com)\d+$", address))
        if self._serial:
            self._settings |= {"port": address, "baudrate": whole_number("baud", baud)}
            self._settings["parity"] = choice("parity", parity, {"even": "E", "odd": "O", "none": "N"})
            self._settings["stopbits"] = whole_number("stop_bits", stop_bits, 1, 2)
        elif found := re.fullmatch(r"(\[[\w:]+\]|[\w.-]+)(?::(\d{1,5}))?", address):
            self._settings |= {
                "host": found[1].strip("[]"),
                "port": whole_number("port", int(found[2] or 502), 1, 65535),
            }
        else:
            raise SettingError(f'address must be "host:port" or a serial port, but is {address!r}.')
        choice("word_order", word_order, WORD_ORDERS)
        self._word_order = word_order
        self._places: dict[Channel, Place] = {}
        self._client: Any = None

    def add(self, channel: Channel) -> None:
        keys = table(channel.place, required=["register"])
        ranges = (*channel.limits, *channel.valid, *channel.trip)
        raw = [channel.raw(each) for each in ranges if np.isfinite(each)] or [0]
        kind = choice("type", keys.get("type", "uint16" if min(raw) >= 0 and max(raw) > 32767 else "int16"), TYPES)
        start = whole_number("register", keys["register"], 0, 65536 - kind.itemsize // 2)
        reader = choice("table", keys.get("table", "holding"), READERS)
        order = choice("word_order", keys.get("word_order", self._word_order), WORD_ORDERS)
        place = Place(reader, start, start + kind.itemsize // 2, kind, order)
        if channel.written:
            if reader != READERS["holding"]:
                raise SettingError("Only holding registers can be written. Leave out the key table.")
            channel.stored(0.0, kind)
        elif kind.kind != "f" and "type" not in keys and max(raw) > 32767 and min(raw) < 0:
            raise SettingError('Its ranges fit neither signed nor unsigned 16 bits. Say which it is: type = "int16".')
        for other, taken in self._places.items():
            if (
                (channel.written or other.written)
                and taken.reader == reader
                and taken.start < place.stop
                and start < taken.stop
            ):
                raise SettingError(f"Its registers overlap those of '{other.name}'. A 32-bit number takes two.")
        self._places[channel] = place

    def kind(self, channel: Channel) -> np.dtype[Any]:
        return self._places[channel].kind

    def open(self) -> None:
        if self._client is None:
            clients = library("pymodbus.client")
            self._client = (clients.ModbusSerialClient if self._serial else clients.ModbusTcpClient)(**self._settings)
            if not self._client.connect():
                raise LinkError(f"cannot connect to the Modbus device at {self._address}")

    def close(self) -> None:
        client, self._client = self._client, None
        with suppress(Exception):
            client.close()

    def _blocks(self, channels: Iterable[Channel]) -> list[list[Channel]]:
        """Group the channels whose registers follow each other."""
        blocks: list[list[Channel]] = []
        for channel in sorted(channels, key=lambda each: self._places[each][:2]):
            place = self._places[channel]
            first, last = (self._places[blocks[-1][end]] for end in (0, -1)) if blocks else (place, place)
            if last.reader == place.reader and last.stop == place.start and place.stop - first.start <= LONGEST_BLOCK:
                blocks[-1].append(channel)
            else:
                blocks.append([channel])
        return blocks

    def _ask(self, method: str, start: int, *values: Any, **count: int) -> Any:
        try:
            answer = getattr(self._client, method)(start, *values, **count, device_id=self._unit)
        except Exception as error:  # A garbled frame can raise nearly anything in pymodbus.
            raise LinkError(f"no usable answer from the Modbus device at {self._address} ({error})") from error
        if answer.isError():
            code = answer.exception_code
            raise Refused(f"the device answered register {start} with exception {code} ({CODES.get(code, 'other')})")
        return answer

    def read(self, channels: Sequence[Channel]) -> list[Reading]:
        found: dict[Channel, Reading] = {}
        for block in self._blocks(channels):
            first, last = self._places[block[0]], self._places[block[-1]]
            try:
                words = self._ask(first.reader, first.start, count=last.stop - first.start).registers
            except Refused as error:
                found |= dict.fromkeys(block, str(error))
                continue
            if len(words) != last.stop - first.start:
                raise LinkError(f"the Modbus device sent {len(words)} registers in place of {last.stop - first.start}")
            for channel in block:
                _, start, stop, kind, order = self._places[channel]
                own = np.array(words[start - first.start : stop - first.start][::order], ">u2")
                found[channel] = float(own.view(kind.newbyteorder(">"))[0])
        return [found[each] for each in channels]

    def write(self, raw: Mapping[Channel, Any]) -> None:
        refusal = None
        for block in self._blocks(raw):
            start, words = self._places[block[0]].start, []
            for channel in block:
                place = self._places[channel]
                words += np.array([raw[channel]], place.kind.newbyteorder(">")).view(">u2")[:: place.order].tolist()
            method, values = ("write_registers", words) if len(words) > 1 else ("write_register", words[0])
            try:
                answer = self._ask(method, start, values)
            except Refused as error:
                refusal = error
                continue
            if (answer.address, answer.function_code) != (start, 16 if len(words) > 1 else 6):
                raise LinkError(f"the Modbus device did not confirm the write to register {start}")
        if refusal:
            raise refusal
