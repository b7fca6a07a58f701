"""The control loop on a Python link, and the ways in which it can end."""

import dataclasses
import time
import tomllib

import numpy as np
import pandas as pd
import pytest
from devices import Device, Heater, rig_file

import casadi_ddkpc as ddkpc
from casadi_ddkpc import rig
from casadi_ddkpc.cli.main import main
from casadi_ddkpc.rig.connection import SCAN_SECONDS

pytestmark = pytest.mark.usefixtures("virtual_clock")


def described(heater, **changes):
    content = tomllib.loads(rig_file("python", ""))
    return rig.Rig(content | {"link": {"type": "python", "class": lambda: heater}} | changes)


def weaken(heater, share):
    """It still reads back the power that it was given."""
    write = heater.write

    def weaker(values):
        write({"heater": share * values["heater"]})
        heater.power = values["heater"]

    heater.write = weaker


@pytest.fixture
def heater(tmp_path):
    return Heater(tmp_path)


@pytest.fixture
def device(tmp_path):
    return Device("python", tmp_path)


def test_the_start_is_bumpless_although_the_model_is_off(heater, device, heater_model):
    weaken(heater, 0.7)
    for _ in range(200):
        heater.write({"heater": 50})
    rig.operate(described(heater), heater_model, duration=0.6, solver="native")
    inputs, temperatures = (np.array(each[200:-1]) for each in device.seen())
    assert inputs[0] / 0.7 == pytest.approx(50, abs=1)
    assert np.ptp(temperatures) < 0.4


def test_set_points_change_and_a_far_one_is_refused_once(heater, tmp_path, heater_model):
    def reference(seconds):
        return 40 if seconds < 1.5 else 987 if seconds < 2 else 60

    for _ in range(2):
        summary = rig.operate(
            described(heater), heater_model, reference, duration=3.5, log=tmp_path / "run.csv", solver="native"
        )
    rows = pd.read_csv(tmp_path / "run.csv")
    assert (summary.samples, len(rows), summary.refit) == (175, 350, False)
    assert rows["temp"][[70, 99, 174]].tolist() == pytest.approx([40, 40, 60], abs=0.5)
    assert ["987" in each for each in summary.messages] == [True]
    with pytest.warns(ddkpc.DDKPCWarning, match="split"):
        assert ddkpc.read_log(tmp_path / "run.csv", "heater", "temp").breaks == (175,)


def test_a_shadow_run_writes_nothing_and_logs_both_inputs(heater, device, heater_model, tmp_path):
    heater.power = 12.0
    summary = rig.operate(described(heater), heater_model, 60, duration=0.2, shadow=True, log=tmp_path / "run.csv")
    rows = pd.read_csv(tmp_path / "run.csv")
    assert (device.seen()[0], summary.safe, set(rows["heater"])) == ([], False, {12})
    assert rows["heater proposed"].min() > 50


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dt": 0.05}, "sample time"),
        ({"names": ("valve", "temp")}, "inputs are"),
        ({"concerns": (ddkpc.Concern("feedback", "unusable", "Log again."),)}, "Log again"),
    ],
)
def test_a_model_that_does_not_belong_is_refused_untouched(heater, device, heater_model, change, message):
    with pytest.raises(ddkpc.SettingError, match=message):
        rig.operate(described(heater), dataclasses.replace(ddkpc.load(heater_model), **change), 50)
    assert device.seen()[0] == []


@pytest.mark.parametrize(
    ("fault", "error"), [("hot", rig.Tripped), ("dead", ddkpc.ControlFailure), ("bug", ddkpc.UsageError)]
)
def test_a_trip_a_dead_sensor_and_an_error_end_with_the_safe_input(heater, device, heater_model, fault, error):
    def reference(seconds):
        if seconds > 0.1:  # In the warm-up, at full power.
            device.play(fault)
            heater.read = (lambda: 1 / 0) if fault == "bug" else heater.read
        return 60

    with pytest.raises(error):
        rig.operate(described(heater), heater_model, reference, resume=False, solver="native")
    inputs, temperatures = device.seen()
    assert (inputs[2], inputs[-1]) == (pytest.approx(90, abs=1), 1)
    assert max(temperatures) < 62


def test_a_reading_that_stops_changing_is_lost_if_the_rig_says_so(heater, device, heater_model):
    heater.read = lambda: {"temp": 30.0}
    with pytest.raises(ddkpc.ControlFailure, match="during a fault"):
        rig.operate(described(heater, outputs={"temp": {"stale": 0.2}}), heater_model, 60, duration=2, solver="native")
    assert set(device.seen()[0][32:]) == {1}


def test_overruns_are_counted_and_the_rate_does_not_drift(heater, heater_model, tmp_path):
    def reference(seconds):
        time.sleep({10: 0.025, 20: 0.075}.get(round(seconds / 0.02), 0.004))
        return 40

    started = time.monotonic()
    summary = rig.operate(described(heater), heater_model, reference, duration=1, log=tmp_path / "run.csv")
    assert (summary.samples, summary.overruns, summary.missed) == (47, 2, 3)
    assert time.monotonic() - started == pytest.approx(0.984 + SCAN_SECONDS, abs=0.005)
    assert pd.read_csv(tmp_path / "run.csv")["time (s)"][20:22].tolist() == [0.4, 0.48]


def test_it_says_when_the_plant_has_changed(heater, heater_model):
    weaken(heater, 0.6)
    summary = rig.operate(described(heater), heater_model, 55, duration=4, solver="native")
    assert (summary.refit, sum("Refit" in each for each in summary.messages)) == (True, 1)
    assert heater.sensor > 52


def test_it_says_so_if_the_safe_input_cannot_be_written(heater, heater_model):
    heater.write = lambda values: open("/no/such/device")  # noqa: SIM115
    with pytest.raises(rig.LinkError, match="could NOT be written"):
        rig.operate(described(heater), heater_model, 55, duration=0.1)


def test_a_foreign_file_is_not_overwritten_and_a_bad_path_is_refused_first(device, heater_model, tmp_path, capsys):
    (tmp_path / "mine.csv").write_text("a,b\n")
    for flags in (f"--log {tmp_path}/mine.csv", f"--save {tmp_path}/mine.csv/c", "--reference 101"):
        assert main(f"operate {device.rig} {heater_model} {flags}".split()) == 2
    assert ((tmp_path / "mine.csv").read_text(), device.seen()[0]) == ("a,b\n", [])


def test_calming_shows_in_the_messages_the_log_and_the_summary(heater, tmp_path, heater_model):
    read = heater.read
    heater.read = lambda: read() | {"temp": 45 + 6 * (read()["temp"] - 45)}
    heater.power, heater.block, heater.sensor = 20.0, 45.0, 45.0
    summary = rig.operate(described(heater), heater_model, 48, duration=4, log=tmp_path / "run.csv", solver="native")
    rows = pd.read_csv(tmp_path / "run.csv")
    assert 50 < summary.calmed == rows["status"].str.startswith("calming").sum()
    assert any("The loop hunts" in each for each in summary.messages)
    assert f"calmed for {summary.calmed} samples" in str(summary)
    assert rows["temp"][-20:].mean() == pytest.approx(48, abs=1)


def test_an_overload_code_stops_a_start_and_is_a_lost_reading_later(heater, heater_model):
    read, count = heater.read, [0]
    outputs = {"temp": {}}

    def overloaded(samples):
        count[0] += 1
        return read() | ({"temp": 9.9e37} if count[0] in samples else {})

    heater.read = lambda: overloaded(range(100))
    with pytest.raises(ddkpc.DDKPCError, match=r"'temp' reads 9\.9e\+37"):
        rig.operate(described(heater, outputs=outputs), heater_model, duration=1, solver="native")
    count[0] = 0
    heater.read = lambda: overloaded(range(2, 5))
    summary = rig.operate(described(heater, outputs=outputs), heater_model, 40, duration=2, solver="native")
    assert (summary.lost, heater.sensor) == pytest.approx((3, 40), abs=0.9)
