"""A simulated heater behind real servers on loopback or a pseudo-terminal. Run as: devices.py KIND PORT FOLDER.

Each appends every input that it gets to the file `inputs`, and plays the fault that the file `fault` names.
"""

import asyncio
import contextlib
import os
import random
import shutil
import socket
import subprocess
import sys
import time
import tty
from pathlib import Path

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")
CHANNELS = """
[inputs.heater]
{heater}
min = 0
max = 90
safe = 1
[outputs.temp]
{temp}
valid = [-20, 200]
trip = [0, 100]
[heartbeat]
{beat}
"""
PLACES = {
    "modbus": ("register = 0\nscale = 0.01", "register = 1\nscale = 0.01", "register = 2"),
    "mqtt": ('topic = "heater"\nreadback.topic = "power"', 'topic = "temp"', 'topic = "beat"'),
    "opcua": ('node = "ns=2;s=heater"', 'node = "ns=2;s=temp"', 'node = "ns=2;s=beat"'),
}


def rig_file(kind, address, dt=0.02, more=""):
    link = 'class = "devices:Heater"\nfolder_name' if kind == "python" else "address"
    channels = CHANNELS.format(**dict(zip(("heater", "temp", "beat"), PLACES.get(kind, [""] * 3), strict=True)))
    return f"dt = {dt}\n[link]\ntype = '{kind}'\n{link} = '{address}'\n{more}{channels}"


class Heater:
    """It moves on by a sample at each write, so that a busy machine changes nothing. It imports nothing heavy."""

    def __init__(self, folder_name):
        self.folder, self.random = Path(folder_name), random.Random(0)
        self.power, self.block, self.sensor = 0.0, 20.0, 20.0

    @property
    def fault(self):
        with contextlib.suppress(OSError):
            return (self.folder / "fault").read_text()
        return ""

    def play(self, fault):
        (self.folder / "fault").write_text(fault)

    def read(self):
        code = {"dead": -127.0, "hot": 150.0}.get(self.fault)
        return {"heater": self.power, "temp": code or self.sensor + self.random.gauss(0, 0.05)}

    def write(self, values):
        self.power, rise = values["heater"], self.block - 20
        self.block += (1.4 * self.power - rise - 0.005 * rise * abs(rise)) / 15
        self.sensor += (self.block - self.sensor) / 3
        with (self.folder / "inputs").open("a") as file:
            file.write(f"{self.power} {self.sensor}\n")


async def modbus(port, heater):
    from pymodbus.constants import ExcCodes
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    async def action(code, first, address, count, registers, values):
        if heater.fault == "codes":
            return ExcCodes.DEVICE_BUSY
        if heater.fault == "late" and heater.random.random() < 0.3:
            await asyncio.sleep(0.3)
        if values and address == 0:
            heater.write({"heater": values[0] / 100})
        registers[1] = round(100 * heater.read()["temp"]) % 65536
        return None

    def garbled(sending, packet):
        if sending and heater.fault == "garbled" and heater.random.random() < 0.2:
            return heater.random.choice([packet[:-1], heater.random.randbytes(len(packet)), b"\0" + packet])
        return packet

    # 1234.5 as a float32 and -70000 as an int32, each with the high word first and then with the low word first.
    words = [0] * 10 + [0x449A, 0x5000, 0x5000, 0x449A, 0xFFFE, 0xEE90, 0xEE90, 0xFFFE, 0xFFFF, 0, 0, 0]
    device = SimDevice(1, [SimData(0, values=words, datatype=DataType.REGISTERS)], action=action)
    await ModbusTcpServer(device, address=("127.0.0.1", port), trace_packet=garbled).serve_forever()


async def opcua(port, heater):
    from asyncua import Server, ua
    from asyncua.crypto.permission_rules import User, UserRole

    class Users:
        def get_user(self, server, username=None, password=None, certificate=None):
            return User(UserRole.User) if not secure or (username, password) == ("operator", "secret") else None

    secure = (heater.folder / "server.der").exists()
    server = Server(user_manager=Users())
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    policy = ua.SecurityPolicyType
    server.set_security_policy([policy.Basic256Sha256_SignAndEncrypt if secure else policy.NoSecurity])
    if secure:
        await server.load_certificate(heater.folder / "server.der")
        await server.load_private_key(heater.folder / "server.pem")
    await server.register_namespace("test")
    kinds = {"heater": (0.0, "Float"), "fixed": (0.0, "Float"), "temp": (20.0, "Double"), "beat": (False, "Boolean")}
    nodes = {
        name: await server.nodes.objects.add_variable(f"ns=2;s={name}", f"2:{name}", value, ua.VariantType[kind])
        for name, (value, kind) in kinds.items()
    }
    await nodes["beat"].set_writable()
    await nodes["heater"].set_writable()

    def reading(*_):
        if heater.fault == "late" and heater.random.random() < 0.3:
            time.sleep(0.3)
        status = ua.StatusCodes.UncertainLastUsableValue if heater.fault == "codes" else ua.StatusCodes.Good
        return ua.DataValue(ua.Variant(heater.read()["temp"], ua.VariantType.Double), ua.StatusCode(status))

    def written(node, attribute, value):
        if heater.fault == "slow write":  # It gets no answer in time, and lands long after those that follow it.
            heater.play("")
            asyncio.get_running_loop().call_later(1.5, written, node, attribute, value)
            time.sleep(0.3)
            return
        heater.write({"heater": value.Value.Value})
        node.attributes[attribute].value = value

    server.set_attribute_value_callback(nodes["temp"].nodeid, reading)
    server.set_attribute_value_setter(nodes["heater"].nodeid, written)
    async with server:
        await asyncio.Event().wait()


async def mqtt(port, heater):
    """A broker, and a device that publishes its readings after each input and every 10 ms."""
    import paho.mqtt.client as paho

    def publish():
        readings = heater.read()
        if heater.fault != "codes" and (heater.fault != "late" or heater.random.random() < 0.1):
            client.publish(
                "temp", "?" if heater.fault == "garbled" and heater.random.random() < 0.2 else readings["temp"]
            )
        client.publish("power", readings["heater"])

    def take(_client, _data, message):
        heater.write({"heater": float(message.payload)})
        publish()

    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.on_message = take
    client.subscribe("heater")
    (heater.folder / "port").touch()
    while client.loop(0.01) == paho.MQTT_ERR_SUCCESS:
        publish()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


def start_broker(folder, port, settings="allow_anonymous true"):
    (folder / "broker.conf").write_text(f"user root\nset_tcp_nodelay true\nlistener {port} 127.0.0.1\n{settings}\n")
    broker = subprocess.Popen([MOSQUITTO, "-c", folder / "broker.conf"], stderr=subprocess.DEVNULL)
    wait_for(lambda: is_listening(port))
    return broker


def pseudo_terminal(path):
    """Return the device's end of a new one, whose other end `path` links to."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    path.unlink(missing_ok=True)
    path.symlink_to(os.ttyname(theirs))
    return ours


async def serial(_, heater):
    from binascii import crc_hqx

    with open(pseudo_terminal(heater.folder / "port"), "r+b", buffering=0) as port:
        for line in port:
            body, _, crc = line.strip().rpartition(b"*")
            if not body or int(crc, 16) != crc_hqx(body, 0):
                continue
            count, verb, *pairs = body.decode().split()
            if verb == "W":
                heater.write({key: float(value) for key, value in (pair.split("=") for pair in pairs)})
            values = "".join(f" {key}={value:.2f}" for key, value in heater.read().items() if verb == "R")
            reply = f"{count} {'ERR sensor' if heater.fault == 'codes' and verb == 'R' else 'OK' + values}".encode()
            reply = b"%s*%04X\r\n" % (reply, crc_hqx(reply, 0))
            if heater.random.random() < 0.2 and heater.fault == "late":
                time.sleep(0.3)
            elif heater.random.random() < 0.2 and heater.fault == "garbled":
                reply = heater.random.choice([reply.replace(b"=", b"=1"), reply[:9], heater.random.randbytes(20)])
            port.write(reply)


class Device:
    """One of the servers in a process of its own, with its rig file."""

    def __init__(self, kind, folder, more=""):
        self.kind, self.folder, self.processes, self.port = kind, folder, [], free_port()
        addresses = {"serial": folder / "port", "python": folder}
        self.rig = folder / "rig.toml"
        self.rig.write_text(rig_file(kind, addresses.get(kind, f"127.0.0.1:{self.port}"), more=more))
        (folder / "devices.py").write_text(Path(__file__).read_text())

    def __enter__(self):
        (self.folder / "port").unlink(missing_ok=True)
        if self.kind == "mqtt":
            self.processes.append(start_broker(self.folder, self.port))
        if self.kind != "python":
            line = [sys.executable, __file__, self.kind, str(self.port), self.folder]
            self.processes.append(subprocess.Popen(line, stderr=subprocess.DEVNULL))
            wait_for(self._is_up)
        return self

    def _is_up(self):
        return (self.folder / "port").exists() if self.kind in ("serial", "mqtt") else is_listening(self.port)

    def __exit__(self, *_):
        while self.processes:
            (process := self.processes.pop()).kill()
            process.wait()

    def play(self, fault):
        (self.folder / "fault").write_text(fault)

    def seen(self):
        """Return the inputs so far, and the true temperatures."""
        path = self.folder / "inputs"
        rows = [line.split() for line in path.read_text().split("\n")[:-1]] if path.exists() else []
        return [float(row[0]) for row in rows], [float(row[1]) for row in rows]

    def wait_for_writes(self, count):
        wanted = len(self.seen()[0]) + count
        wait_for(lambda: len(self.seen()[0]) >= wanted)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


if __name__ == "__main__":
    asyncio.run(globals()[sys.argv[1]](int(sys.argv[2]), Heater(sys.argv[3])))
