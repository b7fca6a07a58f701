"""Working under a PLC: its enable, its set points, and what it really applies."""

import numpy as np
import pandas as pd
import pytest
from devices import Heater

import casadi_ddkpc as ddkpc
from casadi_ddkpc import rig

pytestmark = pytest.mark.usefixtures("virtual_clock")


class Plc:
    """The heater gets our command while `remote`, and else the PLC's own 30 %. It moves on at each heartbeat."""

    def __init__(self, folder, remote, goal=lambda sample: 60, limit=100):
        self.heater, self.remote, self.goal, self.limit = Heater(folder), remote, goal, limit
        self.command, self.commands, self.powers = 0.0, [], []
        for _ in range(200):
            self.heater.write({"heater": 30})

    def read(self):
        sample = len(self.powers)
        own = {"enable": self.remote(sample), "temp.reference": self.goal(sample)}
        return own | {"temp": self.heater.read()["temp"], "heater": self.command, "power": self.heater.power}

    def write(self, values):
        self.command = values.get("heater", self.command)
        self.commands.append(values.get("heater"))
        self.powers.append(min(self.command, self.limit) if self.remote(len(self.powers)) else 30)
        self.heater.write({"heater": self.powers[-1]})

    def described(self, readback=None, **tables):
        heater = {"min": 0, "max": 90, "safe": 0, "readback": {"key": "power"} if readback is None else readback}
        content = {"inputs": {"heater": heater}, "outputs": {"temp": {"trip": [0, 100]}}, "enable": {}, "heartbeat": {}}
        return rig.Rig({"dt": 0.02, "link": {"type": "python", "class": lambda: self}, **content, **tables})


def test_the_hand_over_is_bumpless_both_ways_and_the_plc_keeps_the_plant_at_the_end(tmp_path, heater_model):
    plc = Plc(tmp_path, remote=lambda sample: 20 <= sample < 100)
    summary = rig.operate(plc.described(), heater_model, 65, duration=2.4, log=tmp_path / "run.csv", solver="native")
    rows = pd.read_csv(tmp_path / "run.csv")
    assert rows["status"].tolist() == ["disabled"] * 20 + ["ok"] * 80 + ["disabled"] * 20
    np.testing.assert_allclose(rows["heater"], plc.powers)
    assert plc.commands[:20] == [30] * 20
    # The set point lies 9 degrees higher, so the input begins to ramp at once.
    assert plc.powers[20] == pytest.approx(30, abs=5)
    assert rows["temp"][99] == pytest.approx(65, abs=0.3)
    assert (summary.safe, summary.disabled, plc.commands[-1]) == (False, 40, 30)


def test_with_no_place_to_read_back_from_no_input_is_written_while_disabled(tmp_path, heater_model):
    plc = Plc(tmp_path, remote=lambda sample: sample >= 10)
    summary = rig.operate(plc.described(readback=True), heater_model, 65, duration=0.4, solver="native")
    assert (plc.commands[:10], plc.commands[-1], summary.safe) == ([None] * 10, 0, True)


def test_a_trip_waits_for_the_hand_over_and_a_lost_enable_ends_in_the_safe_input(tmp_path, heater_model):
    plc = Plc(tmp_path, remote=lambda sample: sample >= 10)
    with pytest.raises(rig.Tripped):
        rig.operate(plc.described(outputs={"temp": {"trip": [0, 50]}}), heater_model, 40, solver="native")
    assert (plc.commands[:10], plc.commands[-1]) == ([30] * 10, 0)
    plc = Plc(tmp_path, remote=lambda sample: 1 if sample < 5 else np.nan)
    with pytest.raises(ddkpc.ControlFailure, match="20 samples"):
        rig.operate(plc.described(), heater_model, 60, resume=False, solver="native")
    assert plc.commands[-1] == 0


def test_a_step_test_pauses_while_disabled(tmp_path):
    plc = Plc(tmp_path, remote=lambda sample: not 15 <= sample < 25, limit=32)
    summary = rig.experiment(plc.described(), 40, check=False)
    assert (summary.log.breaks, summary.disabled, summary.overridden > 0) == ((15,), 10, True)
    np.testing.assert_allclose(summary.log.u.ravel()[:-1], np.delete(plc.powers[:49], range(15, 25)), atol=0.9)


def test_set_points_come_from_the_device_and_a_bad_one_is_refused_once(tmp_path, heater_model):
    plc = Plc(tmp_path, remote=lambda sample: 1, goal=lambda sample: [50, 900, np.nan, 60][min(sample // 40, 3)])
    described = plc.described(references={"temp": {}})
    summary = rig.operate(described, heater_model, duration=3.6, log=tmp_path / "run.csv", solver="native")
    rows = pd.read_csv(tmp_path / "run.csv")
    assert rows["temp reference"].tolist() == [50] * 120 + [60] * 60
    assert rows["temp"][[119, 179]].tolist() == pytest.approx([50, 60], abs=0.3)
    assert sum("Refused" in each for each in summary.messages) == 1
    with pytest.raises(ddkpc.SettingError, match=r"references.tmep.*Did you mean 'temp'"):
        plc.described(references={"tmep": {}})


def test_the_controller_does_not_wind_up_on_an_input_that_the_plc_limits(tmp_path, heater_model):
    plc = Plc(tmp_path, remote=lambda sample: 1, limit=35)
    summary = rig.operate(
        plc.described(), heater_model, lambda now: 75 if now < 2 else 50, duration=2.6, solver="native"
    )
    assert sum("the device has 35 in place of" in each for each in summary.messages) == 1
    assert (summary.refit, plc.powers[100] < 20) == (False, True)
    assert plc.heater.sensor == pytest.approx(50, abs=1.5)
