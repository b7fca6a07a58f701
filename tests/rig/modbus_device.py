"""A Modbus device that is written from the protocol's specification alone, on a pseudo-terminal or on loopback."""

import os
import random
import select
import socket
import struct
import threading
import time
import tty

FAULTS = ("delayed", "dropped", "doubled", "doubled late", "garbled")


def crc(message):
    value = 0xFFFF
    for byte in message:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return value.to_bytes(2, "little")


class ModbusDevice:
    """It answers in order, as a device on a serial line does.

    Attributes:
        tables: By the function that reads each. Any other address is illegal.
        requests: The function of each request so far, and the time since the answer before it.
        fault: A function of the request's function code, which returns one of `FAULTS` or None.
        scan: The PLC's own program, which runs before each request.
    """

    def __init__(self, kind, holding, functions=(1, 2, 3, 4, 5, 6, 15, 16), is_silent=False, delay=0.15):
        self.kind, self.functions, self.is_silent, self.delay = kind, functions, is_silent, delay
        self.tables = {1: {0: 0, 1: 0}, 2: {0: 1}, 3: holding, 4: {0: 7}}
        self.requests, self.fault, self.scan = [], lambda function: None, lambda: None
        self.random, self._answered, self._running = random.Random(0), 0.0, True

    def __enter__(self):
        if self.kind == "rtu":
            self._file, self._other_end = os.openpty()
            tty.setraw(self._other_end)
            self.link = {"type": "modbus", "address": os.ttyname(self._other_end), "parity": "none", "baud": 115200}
        else:
            self._listener = socket.create_server(("127.0.0.1", 0))
            self.link = {"type": "modbus", "address": f"127.0.0.1:{self._listener.getsockname()[1]}"}
        self._thread = threading.Thread(target=getattr(self, f"_serve_{self.kind}"))
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        if self.kind == "rtu":
            os.close(self._file), os.close(self._other_end)
        else:
            self._listener.close()

    @property
    def writes(self):
        return [function for function, _ in self.requests if function > 4]

    def _is_ready(self, source):
        while self._running:
            if select.select([source], [], [], 0.02)[0]:
                return True
        return False

    def _serve_rtu(self):
        pending = b""
        while self._is_ready(self._file):
            pending += os.read(self._file, 4096)
            while len(pending) >= 8:
                length = 9 + pending[6] if pending[1] in (15, 16) else 8
                frame, pending = pending[:length], pending[length:]
                assert crc(frame[:-2]) == frame[-2:]
                if answer := self._answer(frame[1:-2]):
                    self._send(lambda part: os.write(self._file, part), frame[:1] + answer + crc(frame[:1] + answer))

    def _serve_tcp(self):
        while self._is_ready(self._listener):
            with self._listener.accept()[0] as peer:
                try:
                    while self._is_ready(peer) and (frame := peer.recv(4096)):
                        if answer := self._answer(frame[7:]):
                            self._send(peer.sendall, frame[:4] + struct.pack(">HB", len(answer) + 1, frame[6]) + answer)
                except OSError:
                    pass

    def _send(self, send, frame):
        fault = self.fault(self.requests[-1][0])
        if fault == "delayed":
            time.sleep(self.delay * self.random.uniform(0.6, 3))
        if fault == "doubled late":
            send(frame)
            time.sleep(self.delay * self.random.uniform(0, 0.7))
        if fault == "garbled":
            place, noise = self.random.randrange(len(frame)), self.random.randbytes(self.random.randrange(1, 9))
            flipped = frame[:place] + bytes([frame[place] ^ 1 << place % 8]) + frame[place + 1 :]
            frame = self.random.choice([flipped, frame[:place], noise, noise + frame, frame + noise])
        self._answered = time.monotonic()
        if fault != "dropped":
            send(frame * (2 if fault == "doubled" else 1))

    def _answer(self, request):
        function, start, size = struct.unpack(">BHH", request[:5])
        self.requests.append((function, time.monotonic() - self._answered))
        self.scan()
        if function not in self.functions:
            return None if self.is_silent else bytes([function | 0x80, 1])
        table = self.tables[{5: 1, 15: 1, 6: 3, 16: 3}.get(function, function)]
        places = range(start, start + (1 if function in (5, 6) else size))
        if not set(places) <= set(table):
            return bytes([function | 0x80, 2])
        if function in (1, 2):
            data = sum(table[each] << each - start for each in places).to_bytes((size + 7) // 8, "little")
        elif function in (3, 4):
            data = struct.pack(f">{size}H", *(table[each] for each in places))
        else:
            table.update(zip(places, _values(function, size, request[6:]), strict=False))
            return request[:5]
        return bytes([function, len(data)]) + data


def _values(function, size, data):
    if function == 15:
        return [int.from_bytes(data, "little") >> each & 1 for each in range(size)]
    return struct.unpack(f">{size}H", data) if function == 16 else [size if function == 6 else size // 0xFF00]
