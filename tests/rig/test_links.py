"""Each link against a real server on loopback or a pseudo-terminal."""

import asyncio
import json
import signal
import subprocess
import sys
import tomllib
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from devices import MOSQUITTO, Device, pseudo_terminal, rig_file, wait_for
from support import ROOT

import casadi_ddkpc as ddkpc
from casadi_ddkpc import rig
from casadi_ddkpc.cli.main import main
from casadi_ddkpc.rig.connection import Connection
from casadi_ddkpc.rig.links.opcua import OpcUaLink

LINKS = ["serial", "modbus", "opcua", pytest.param("mqtt", marks=pytest.mark.skipif(not MOSQUITTO, reason="no broker"))]
OPERATE = [sys.executable, "-m", "casadi_ddkpc", "operate"]


@pytest.mark.parametrize("kind", LINKS)
def test_from_experiment_through_fit_to_a_loop_that_tracks(kind, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with Device(kind, tmp_path) as device:
        for line in (
            "experiment rig.toml --samples 350 --no-check -o log.csv",
            "fit log.csv --inputs heater --outputs temp --time none --dt 0.02 --past 4 --horizon 10 --curves none",
            "operate rig.toml model.ddkpc --reference 65 --samples 150 --solver native --log run.csv --json",
        ):
            capsys.readouterr()
            assert main(line.split()) == 0
        inputs, temperatures = device.seen()
    assert json.loads(capsys.readouterr().out)["safe"]
    assert 0 <= min(inputs) < max(inputs) <= 90
    assert 60 < max(temperatures[:350]) < 100
    assert temperatures[-20:-1] == pytest.approx([65] * 19, abs=0.7)
    assert inputs[-1] == 1


@pytest.mark.parametrize("kind", LINKS)
def test_it_rides_out_late_garbled_and_refused_answers_and_a_restart(kind, tmp_path, heater_model):
    device, errors = Device(kind, tmp_path, "timeout = 0.1\n"), tmp_path / "errors"
    flags = f"--reference 55 --solver native --json --log {tmp_path}/run.csv --save {tmp_path}/saved --save-every 0.2"

    def tracks():
        device.wait_for_writes(10)
        wait_for(lambda: np.abs(np.subtract(device.seen()[1][-10:], 55)).max() < 0.7)

    with device, errors.open("w") as stderr:
        line = [*OPERATE, device.rig, heater_model, *flags.split()]
        process = subprocess.Popen(line, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=stderr)
        try:
            tracks()
            for fault in ("late", "garbled"):
                device.play(fault)
                device.wait_for_writes(15)
            device.play("codes")
            wait_for(lambda: "giving the safe inputs" in errors.read_text())
            device.play("dead")
            wait_for(lambda: device.seen()[0][-5:] == [1] * 5)
            device.play("")
            tracks()
            device.__exit__()
            device.__enter__()
            tracks()
        finally:
            process.terminate()
            summary = json.loads(process.communicate()[0])
    inputs, temperatures = device.seen()
    assert (process.returncode, summary["safe"], inputs[-1]) == (128 + signal.SIGTERM, True, 1)
    assert summary["reconnections"] >= 1
    assert 0 <= min(inputs) < max(inputs) <= 90
    assert max(temperatures) < 75
    assert all(each.startswith("ddkpc: ") for each in errors.read_text().splitlines())
    with warnings.catch_warnings(action="ignore"):
        assert 15 < ddkpc.read_log(tmp_path / "run.csv", "heater", "temp", time=None).y.min() < 25
    assert ddkpc.load(tmp_path / "saved").running_state()


def test_modbus_types_word_orders_and_a_register_that_is_not_there(tmp_path):
    orders = [(10, "float32", "big"), (12, "float32", "little"), (14, "int32", "big"), (16, "int32", "little")]
    outputs = {f"y{at}": {"register": at, "type": kind, "word_order": order} for at, kind, order in orders}
    outputs |= {"signed": {"register": 18}, "unsigned": {"register": 18, "valid": [0, 65535]}, "none": {"register": 90}}
    inputs = {"a": {"register": 19, "scale": 0.3, "min": -10, "max": 10, "safe": 0}}
    inputs["b"] = {"register": 20, "type": "float32", "word_order": "little", "min": 0, "max": 0.1, "safe": 0}
    with Device("modbus", tmp_path) as device:
        described = rig.Rig(tomllib.loads(device.rig.read_text()) | {"inputs": inputs, "outputs": outputs})
        connection = Connection(described)
        np.testing.assert_array_equal(
            connection.read(described.outputs), [1234.5] * 2 + [-70000] * 2 + [-1, 65535, np.nan]
        )
        assert "illegal address" in connection.faults["none"]
        connection.write(np.array([-50.0, 50.0]))
        found = connection.read(described.inputs)
        connection.close()
    assert found.tolist() == connection.applied.tolist() == [-9.9, pytest.approx(0.1)]
    assert found[1] <= 0.1


def test_opcua_with_a_security_policy_and_credentials(tmp_path, monkeypatch):
    from asyncua.crypto.cert_gen import setup_self_signed_certificate
    from cryptography.x509.oid import ExtendedKeyUsageOID

    for name in ("server", "client"):
        files, uses = (
            (tmp_path / f"{name}.pem", tmp_path / f"{name}.der"),
            [getattr(ExtendedKeyUsageOID, f"{name.upper()}_AUTH")],
        )
        asyncio.run(setup_self_signed_certificate(*files, f"urn:test:{name}", "localhost", uses, {}))
    keys = 'policy = "Basic256Sha256"\ncertificate = "client.der"\nprivate_key = "client.pem"\n'
    with Device("opcua", tmp_path, keys + 'server_certificate = "server.der"\n') as device:
        monkeypatch.setenv("DDKPC_OPCUA_USER", "operator")
        monkeypatch.setenv("DDKPC_OPCUA_PASSWORD", "wrong")
        with pytest.raises(rig.LinkError, match="DDKPC_OPCUA_PASSWORD"):
            rig.experiment(device.rig, 5, check=False)
        monkeypatch.setenv("DDKPC_OPCUA_PASSWORD", "secret")
        assert rig.experiment(device.rig, 5, check=False).log.y[0] == pytest.approx(20, abs=0.3)


def test_opcua_finds_a_namespace_by_its_uri_and_a_wrong_node_leaves_the_plant_alone(tmp_path):
    def described(heater, temp):
        content = tomllib.loads(device.rig.read_text())
        content["inputs"]["heater"]["node"], content["outputs"]["temp"]["node"] = heater, temp
        return rig.Rig(content)

    wrong = {
        "'heater' is read-only": ("ns=2;s=fixed", "ns=2;s=temp"),
        "of 'heater'.*BadNodeIdUnknown": ("ns=2;s=none", "ns=2;s=temp"),
        "'temp' gives no reading": ("ns=2;s=heater", "ns=2;s=none"),
        "no namespace 'other' for 'temp', but only .*test": ("ns=2;s=heater", "nsu=other;s=temp"),
    }
    with Device("opcua", tmp_path) as device:
        for message, nodes in wrong.items():
            with pytest.raises(rig.LinkError, match=message):
                rig.experiment(described(*nodes), 5, check=False)
        assert device.seen()[0] == []
        log = rig.experiment(described("nsu=test;s=heater", "nsu=test;s=temp"), 5, check=False).log
    assert log.y[0] == pytest.approx(20, abs=0.3)


def test_a_slow_opcua_write_does_not_outlast_the_safe_input(tmp_path, monkeypatch):
    monkeypatch.setattr(OpcUaLink, "longest_delay", 2.5)
    with Device("opcua", tmp_path, "timeout = 0.1\n") as device:
        connection = Connection(rig.Rig.load(device.rig))
        connection.open()
        device.play("slow write")
        with pytest.raises(rig.LinkError, match="no answer"):
            connection.write(np.array([70.0]))
        connection.make_safe()
        connection.close()
    inputs = device.seen()[0]
    assert (inputs[0], max(inputs), inputs[-1]) == (1, 70, 1)


ARDUINO = """
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
const int A0 = 14;
int duty = 0;
unsigned long lines = 0;
unsigned long millis() { return 2500 * lines; }  // Each request, with its two line ends, takes five seconds.
float constrain(float value, float low, float high) { return value < low ? low : value > high ? high : value; }
void analogWrite(int, int value) { duty = value; }
int analogRead(int) { return 144 + duty / 2; }
char *dtostrf(double value, int width, int digits, char *to) { sprintf(to, "%*.*f", width, digits, value); return to; }
struct {
  void begin(long) {}
  bool available() { return true; }
  int read() { const int next = getchar(); lines += next == '\\n'; return next; }
  void print(const char *text) { fputs(text, stdout); fflush(stdout); }
} Serial;
#include "rig_sketch.ino"
int main() { for (setup();;) loop(); }
"""


@contextmanager
def on_a_board(folder, dt, name="heater"):
    described = rig.Rig(
        tomllib.loads(rig_file("serial", folder / "port", dt).replace("inputs.heater", f"inputs.{name}"))
    )
    port, connection = pseudo_terminal(folder / "port"), Connection(described)
    with subprocess.Popen([folder / "board"], stdin=port, stdout=port) as board:
        try:
            yield connection, described.inputs + described.outputs
        finally:
            connection.close()
            board.kill()


def test_the_arduino_sketch_refuses_an_unknown_input_and_its_watchdog_suits_the_sample_time(tmp_path):
    (tmp_path / "board.cpp").write_text(ARDUINO)
    subprocess.run(["c++", f"-I{ROOT}/examples/rig_sketch", "board.cpp", "-o", "board"], cwd=tmp_path, check=True)
    with on_a_board(tmp_path, dt=5) as (connection, channels):
        connection.write(np.array([40.0]))
        found = [connection.read(channels) for _ in range(4)]
    assert found[0] == pytest.approx([40, (144 + 51) * 500 / 1024 - 50], abs=0.01)
    assert [heater for heater, _ in found] == [40, 40, 40, 0]
    with on_a_board(tmp_path, dt=5, name="haeter") as (connection, _), pytest.raises(rig.LinkError, match="set haeter"):
        connection.write(np.array([40.0]))


@pytest.mark.parametrize("kind", LINKS)
def test_a_device_that_is_off_is_one_line_of_error(kind, tmp_path, capsys):
    assert main(["experiment", str(Device(kind, tmp_path).rig), "-o", str(tmp_path / "log.csv")]) == 2
    assert capsys.readouterr().err.count("\n") == 1
