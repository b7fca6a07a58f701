"""Modbus requests, and what their answers must look like."""

import struct
from typing import NamedTuple

import numpy as np

READ_COILS, READ_DISCRETE_INPUTS, READ_HOLDING_REGISTERS, READ_INPUT_REGISTERS = 1, 2, 3, 4
WRITE_COIL, WRITE_REGISTER, WRITE_COILS, WRITE_REGISTERS = 5, 6, 15, 16
ON_BITS = (READ_COILS, READ_DISCRETE_INPUTS, WRITE_COIL, WRITE_COILS)
# It is set in the function's code of an answer that refuses the request.
EXCEPTION_FLAG = 0x80
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS = 1, 2
EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "device busy"}
COIL_ON = 0xFF00


class Request(NamedTuple):
    """One function on `size` registers or bits from `start` on. A write has their `values`."""

    function: int
    start: int
    size: int
    values: tuple[int, ...] = ()

    @property
    def is_read(self) -> bool:
        """Whether it changes nothing."""
        return not self.values

    @property
    def _byte_count(self) -> int:
        return (self.size + 7) // 8 if self.function in ON_BITS else 2 * self.size

    def encoded(self) -> bytes:
        """Return its protocol data unit."""
        if self.function == WRITE_COIL:
            return struct.pack(">BHH", self.function, self.start, COIL_ON * self.values[0])
        if self.function == WRITE_REGISTER:
            return struct.pack(">BHH", self.function, self.start, self.values[0])
        head = struct.pack(">BHH", self.function, self.start, self.size)
        if self.is_read:
            return head
        data = np.packbits(self.values, bitorder="little") if self.function in ON_BITS else np.array(self.values, ">u2")
        return head + bytes([self._byte_count]) + data.tobytes()

    @property
    def answer_start(self) -> bytes:
        """What its answer begins with. That of a write is the whole answer."""
        return bytes([self.function, self._byte_count]) if self.is_read else self.encoded()[:5]

    @property
    def answer_length(self) -> int:
        """The bytes of its answer, unless that is an exception."""
        return len(self.answer_start) + self._byte_count * self.is_read

    def is_answered_by(self, answer: bytes) -> bool:
        """Tell whether a protocol data unit has the shape of its answer, or of an exception to it."""
        if len(answer) == 2 and answer[0] == self.function | EXCEPTION_FLAG:
            return True
        return len(answer) == self.answer_length and answer.startswith(self.answer_start)

    def longer(self) -> "Request":
        """Return the shortest read from the same place whose answer has another length."""
        return self._replace(size=8 * self._byte_count + 1 if self.function in ON_BITS else self.size + 1)

    def values_in(self, answer: bytes) -> list[int]:
        """Return the registers or bits in the answer to a read."""
        if self.function in ON_BITS:
            return np.unpackbits(np.frombuffer(answer[2:], np.uint8), count=self.size, bitorder="little").tolist()
        return np.frombuffer(answer[2:], ">u2").tolist()
