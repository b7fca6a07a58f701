"""Modbus devices as they are: late, limited to some functions, or running a program of their own."""

import numpy as np
import pandas as pd
import pytest
from modbus_device import ModbusDevice
from rtu_noise import noisy_run

import casadi_ddkpc as ddkpc
from casadi_ddkpc import rig
from casadi_ddkpc.rig import connection as connections
from casadi_ddkpc.rig.connection import Connection

HEATER = {"register": 0, "scale": 0.1, "min": 0, "max": 90, "safe": 0}
TEMP = {"register": 10, "scale": 0.1, "trip": [0, 100]}
KINDS = ["rtu", "tcp"]


def running(kind, **quirks):
    """A heater at 30 %, a fan at 50 %, and 44 °C."""
    return ModbusDevice(kind, {0: 300, 1: 500, 2: 0, 5: 0, 10: 440}, **quirks)


def described(device, timeout=0.5, **tables):
    content = {"inputs": {"heater": HEATER}, "outputs": {"temp": TEMP}} | tables
    return rig.Rig({"dt": 0.02, "link": device.link | {"timeout": timeout}, **content})


def once(function, number, fault):
    """Return a fault for one answer to a function."""
    seen = []
    return lambda each: fault if each == function and not seen.append(each) and len(seen) == number else None


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("function", "number", "shadow"), [(6, 3, False), (3, 7, True), (3, 8, True)])
def test_a_late_answer_is_never_taken_for_a_fresh_one(
    kind, function, number, shadow, heater_model, tmp_path, monkeypatch
):
    monkeypatch.setattr("casadi_ddkpc.rig.links.modbus.GATEWAY_DELAY", 0)
    with running(kind, delay=0.2) as device:
        device.fault = once(function, number, "delayed")
        settings = {"duration": 1, "log": tmp_path / "run.csv", "shadow": shadow, "solver": "native"}
        summary = rig.operate(described(device, timeout=0.1), heater_model, 60, **settings)
    rows = pd.read_csv(tmp_path / "run.csv")
    assert summary.lost > 0
    assert set(rows["temp"].dropna()) == {44}
    assert not shadow or set(rows["heater"].dropna()) == {30}


@pytest.mark.parametrize("writes", [True, False])
def test_no_wrong_value_is_read_from_a_noisy_line(writes):
    counts = noisy_run(400, 0.15, writes=writes)
    assert (counts["wrong"], counts["faults"] > 30, counts["right"] > 50) == (0, True, True)


def test_equal_values_are_read_and_frames_keep_their_silence():
    with running("rtu") as device:
        device.tables[3][0] = 440
        device.link["baud"] = 4800
        connection = Connection(both := described(device))
        found = [connection.read(both.inputs + both.outputs).tolist() for _ in range(3)]
        connection.close()
    assert found == [[44, 44]] * 3
    assert min(silence for _, silence in device.requests) >= 3.5 * 11 / 4800


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_silent", [False, True])
@pytest.mark.parametrize("functions", [(1, 3, 5, 6), (1, 3, 15, 16)])
def test_a_device_may_know_only_one_way_to_write(kind, functions, is_silent):
    coil = {"table": "coil", "levels": [0, 1], "safe": 0}
    inputs = {"heater": HEATER, "fan": HEATER | {"register": 1}, "lone": HEATER | {"register": 5}}
    inputs |= {"pump": coil | {"register": 0}, "horn": coil | {"register": 1}}
    with running(kind, functions=functions, is_silent=is_silent) as device:
        connection = Connection(described(device, timeout=0.1, inputs=inputs))
        for _ in range(4):
            try:
                connection.write(np.array([12.5, 70, 3, 0, 1]))
            except rig.LinkError:
                assert is_silent
        found = connection.read(connection.rig.inputs)
        connection.close()
    assert found.tolist() == [12.5, 70, 3, 0, 1]
    assert set(device.writes[-3:]) <= set(functions)


@pytest.mark.parametrize("kind", KINDS)
def test_coils_and_discrete_inputs_serve_a_step_test(kind):
    pump = {"register": 1, "table": "coil", "levels": [0, 1], "safe": 0}
    door = {"register": 0, "table": "discrete"}
    with running(kind) as device:
        tables = {
            "inputs": {"pump": pump},
            "disturbances": {"door": door},
            "heartbeat": {"register": 0, "table": "coil"},
        }
        summary = rig.experiment(described(device, **tables), 20, hold=(2, 3), check=False)
    assert (set(summary.log.u.ravel()), set(summary.log.d.ravel())) == ({0, 1}, {1})
    assert (summary.safe, summary.overridden, device.tables[1][1]) == (True, 0, 0)


def test_a_plc_that_keeps_its_own_input_is_logged_as_it_is_and_is_not_called_safe(heater_model, tmp_path, monkeypatch):
    monkeypatch.setattr(connections, "SAFE_SECONDS", 0)
    with running("tcp") as device, pytest.raises(rig.LinkError, match="confirms 0 for 'heater', but keeps 30"):
        device.scan = lambda: device.tables[3].update({0: 300})
        rig.operate(described(device), heater_model, 60, duration=0.3, log=tmp_path / "run.csv", solver="native")
    rows = pd.read_csv(tmp_path / "run.csv")
    assert (set(rows["heater"]), set(rows["status"])) == ({30}, {"overridden"})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"outputs": {"temp": TEMP | {"register": 40011}}}, "'temp' gives no reading.*illegal address"),
        ({"outputs": {"temp": TEMP | {"register": 3}, "fan": {"register": 2}}}, "'temp' gives no reading"),
        ({"outputs": {"temp": TEMP | {"scale": 1}}}, "Trip.*Nothing has been written"),
        ({"inputs": {"heater": HEATER, "fan": HEATER | {"register": 40002}}}, "'fan' can be neither read nor written"),
        ({"inputs": {"heater": HEATER | {"readback": {"register": 77}}}}, "'heater' gives no reading"),
        ({"heartbeat": {"register": 99}}, "'heartbeat' can be neither read nor written"),
        ({"enable": {"register": 99}}, "'enable' gives no reading"),
    ],
)
def test_a_run_that_cannot_start_leaves_the_plant_as_it_is(tables, message):
    with running("tcp") as device, pytest.raises((rig.LinkError, rig.Tripped), match=message):
        rig.experiment(described(device, **tables), 5)
    assert device.tables[3] == running("tcp").tables[3]


def test_a_heartbeat_that_is_refused_later_does_not_fail_the_inputs(heater_model):
    with running("tcp") as device:
        device.scan = lambda: device.writes and device.tables[3].pop(5, None)
        summary = rig.operate(
            described(device, heartbeat={"register": 5}), heater_model, 60, duration=0.6, solver="native"
        )
    assert (summary.lost, summary.safe) == (0, True)
    assert any("the heartbeat failed" in each for each in summary.messages)


@pytest.mark.parametrize(
    ("link", "heater", "message"),
    [
        ({"address": "/dev/ttyUSB0", "unit": 0}, HEATER, "every device on a serial line"),
        ({}, HEATER | {"table": "discrete"}, "holding registers and coils"),
        ({}, HEATER | {"table": "coil"}, "holds whole numbers from 0 to 1"),
        ({}, HEATER | {"readback": {"register": 0}}, r"inputs.heater.readback.*overlap"),
    ],
)
def test_a_rig_file_that_cannot_be_right_is_refused(link, heater, message):
    link = {"type": "modbus", "address": "127.0.0.1"} | link
    with pytest.raises(ddkpc.SettingError, match=message):
        rig.Rig({"dt": 1, "link": link, "inputs": {"heater": heater}, "outputs": {"temp": TEMP}})
