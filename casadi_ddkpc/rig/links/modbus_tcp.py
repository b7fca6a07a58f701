"""Modbus TCP, through pymodbus. Its transaction numbers tell which request an answer belongs to."""

from contextlib import suppress
from typing import Any

from ...support.errors import LinkError
from . import modbus_requests as functions
from .base import library
from .modbus_requests import Request

METHODS = {
    functions.READ_COILS: "read_coils",
    functions.READ_DISCRETE_INPUTS: "read_discrete_inputs",
    functions.READ_HOLDING_REGISTERS: "read_holding_registers",
    functions.READ_INPUT_REGISTERS: "read_input_registers",
    functions.WRITE_COIL: "write_coil",
    functions.WRITE_REGISTER: "write_register",
    functions.WRITE_COILS: "write_coils",
    functions.WRITE_REGISTERS: "write_registers",
}
# The bytes before the function's code: the transaction, the protocol, the length and the unit.
HEADER_LENGTH = 7


class TcpLine:
    """One connection to a device or a gateway."""

    def __init__(self, host: str, port: int, unit: int, timeout: float) -> None:
        self._name = f"{host}:{port}"
        self._unit = unit
        self._settings = {"host": host, "port": port, "timeout": timeout, "retries": 0}
        self._client: Any = None
        self._received = b""

    def open(self) -> None:
        """Connect, unless that has been done."""
        if self._client is None:
            self._client = library("pymodbus.client").ModbusTcpClient(**self._settings, trace_packet=self._keep)
            if not self._client.connect():
                raise LinkError(f"cannot connect to the Modbus device at {self._name}")

    def _keep(self, sending: bool, packet: bytes) -> bytes:
        """pymodbus does not check an answer against its request, so that is done on the bytes."""
        self._received = b"" if sending else packet
        return packet

    def close(self) -> None:
        """Disconnect."""
        client, self._client = self._client, None
        with suppress(Exception):
            client.close()

    def ask(self, request: Request) -> bytes:
        """Return the protocol data unit that answers a request."""
        method = getattr(self._client, METHODS[request.function])
        try:
            if request.is_read:
                method(request.start, count=request.size, device_id=self._unit)
            else:
                is_single = request.function in (functions.WRITE_COIL, functions.WRITE_REGISTER)
                method(request.start, request.values[0] if is_single else list(request.values), device_id=self._unit)
        except Exception as error:  # A garbled frame can raise nearly anything in pymodbus.
            raise LinkError(f"no usable answer from the Modbus device at {self._name} ({error})") from error
        answer = self._received[HEADER_LENGTH:]
        if not request.is_answered_by(answer):
            raise LinkError(f"the answer of the Modbus device at {self._name} does not fit the request")
        return answer
