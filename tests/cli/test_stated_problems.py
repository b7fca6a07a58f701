"""Tracked outputs and changing limits in the commands, in scenarios, on a rig and in the exports."""

import ctypes
import io
import subprocess

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.validation import validate_fmu
from support import charger, charger_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc import rig
from casadi_ddkpc.cli.lines import named_in
from casadi_ddkpc.cli.main import main
from casadi_ddkpc.studies import Scenario, run_scenario


@pytest.fixture(autouse=True)
def saved_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    charger_model().save("model.ddkpc")


def stated(**settings):
    return ddkpc.design(charger_model(), tracked="charge", y_max={"temp": 0.5}, solver="native", **settings)


def test_simulate_tracks_only_what_the_reference_names():
    line = "simulate model.ddkpc --reference charge=0.9,1.2 --y-max temp=0.6 --limit-margin temp=0.05 --hold 150"
    assert main(f"{line} --solver native --save saved.ddkpc -o run.csv".split()) == 0
    saved, run = ddkpc.load("saved.ddkpc"), pd.read_csv("run.csv")
    assert (saved.tracked, saved.y_max.tolist()) == (["charge"], [np.inf, 0.6])
    assert run["charge"][[149, 299]].tolist() == pytest.approx([0.9, 1.2], abs=0.02)
    assert run["temp (K)"][20:].max() == pytest.approx(0.55, abs=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--reference volts=1", "Unknown channel 'volts'"),
        ("--reference charge=1 --tracked temp", "tracked outputs are"),
        ("--y-max temp=1,2", "one value for 'temp'"),
        ("--reference charge=1,2 temp=1,2,3", "one value or 3"),
    ],
)
def test_a_mistake_in_the_flags_is_named(flags, message, capsys):
    assert main(f"simulate model.ddkpc {flags}".split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "decimal", "expected"),
    [
        ("1 2 a=3 b.max=-4e1", None, ("1 2", {"a": 3, "b.max": -40})),
        ("1,2,a=3,b=inf", None, ("1,2", {"a": 3, "b": np.inf})),
        ("1,5; a=3,5", ",", ("1,5", {"a": 3.5})),
    ],
)
def test_named_values_are_taken_out_of_a_line(line, decimal, expected):
    assert named_in(line, decimal) == expected


def test_the_pipe_takes_set_points_and_limits_by_name(monkeypatch, capsys):
    lines = ["0.1 0.2", "0.1 0.2 temp.max=0.21", "0.1 0.2", "0.1 0.2 charge=0.1", "0.1 0.2 0.9", "0.1 0.2 temp=3"]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("\n".join(lines).encode())))
    flags = "--reference charge=0.9 --y-max temp=0.5 --u0 0.2 --solver native"
    assert main(f"control model.ddkpc {flags}".split()) == 0
    out, errors = capsys.readouterr()
    controller = stated()
    controller.reset(0.2, [0.1, 0.2])
    orders = [(0.9, 0.5), (0.9, 0.21), (0.9, 0.21), (0.1, 0.21), (0.9, 0.21), (0.9, 0.21)]
    expected = [controller.step([0.1, 0.2], goal, y_max={1: limit})[0] for goal, limit in orders]
    assert list(map(float, out.split())) == pytest.approx(expected)
    assert "line 6: The reference names" in errors


@pytest.mark.filterwarnings("ignore:The model's log had no time")
def test_operate_takes_them_too_and_logs_the_tracked_reference(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    monkeypatch.setattr("time.sleep", lambda seconds: now.__setitem__(0, now[0] + max(seconds, 1e-12)))

    class Device:
        def __init__(self):
            self.plant = charger()
            self.y = self.plant.reset()

        def read(self):
            return dict(zip(("charge", "temp"), self.y, strict=True))

        def write(self, values):
            self.y = self.plant.step([values["u1"]])

    channels = {"inputs": {"u1": {"min": 0, "max": 1, "safe": 0}}, "outputs": {"charge": {}, "temp": {}}}
    described = rig.Rig({"dt": 1.0, "link": {"type": "python", "class": Device}, **channels})

    def orders(seconds):
        return {"charge": 1.0} if seconds < 50 else {"temp.max": 0.3}

    rig.operate(described, stated(u_min=0), orders, duration=120, log="run.csv")
    rows = pd.read_csv("run.csv")
    assert [each for each in rows if "reference" in each] == ["charge reference"]
    assert rows["temp"][[45, 115]].tolist() == pytest.approx([0.49, 0.29], abs=0.01)


def test_a_scenario_has_tracked_outputs_and_a_limit_for_each_level():
    scenario = {
        "plant": {"name": "battery"},
        "excitation": {"signal": "levels", "samples": 200, "low": 0, "high": 7},
        "fit": {"past": 3, "horizon": 10, "kernel": "none"},
        "control": {"tracked": ["charge"], "u_min": 0, "u_max": 7, "offset_free": True, "limit_margin": 0.01},
        "reference": {"levels": [85, 85], "hold": 60, "y_max": [[np.inf, 3.75, np.inf], [np.inf, 3.85, np.inf]]},
        "controllers": {"ours": {"solver": "native", "y_limit_weight": 1e8, "offset_speed": 0.5}},
    }
    study = run_scenario(Scenario(scenario))
    assert study.runs["ours"].y[[59, 119], 1] == pytest.approx([3.74, 3.84], abs=0.02)  # The predictor is linear.
    assert np.isfinite(study.metrics["ours"]["cost"])
    with pytest.raises(ddkpc.SettingError, match="cannot take tracked"):
        Scenario(scenario | {"controllers": {"pid": {"type": "pid"}}})


WRAPPER = """
#include "ddkpc.h"
static ddkpc_controller controller;
int start(const double *zeros) { ddkpc_init(&controller); return ddkpc_reset_at_rest(&controller, zeros, zeros, 0); }
int step(const double *y, const double *reference, const double *y_max, double *u) {
    const ddkpc_sample sample = {.y = y, .reference = reference, .y_max = y_max, .limit_preview = 1};
    return ddkpc_step(&controller, &sample, u);
}
"""


def test_the_c_export_follows_limits_along_the_horizon_as_python_does(tmp_path):
    controller, plant, u = stated(), charger(), np.zeros(1)
    ddkpc.export_c(controller, "c")
    (tmp_path / "c/wrapper.c").write_text(WRAPPER)
    subprocess.run("cc -shared -fPIC wrapper.c ddkpc*.c -lm -o c.so", shell=True, check=True, cwd="c")
    library, y, reference = ctypes.CDLL(str(tmp_path / "c/c.so")), plant.reset(), np.array([1.0, 0.0])
    library.start(np.zeros(2).ctypes)
    controller.reset(0, y)
    band = np.column_stack([np.full(90, np.inf), np.repeat([0.5, 0.3, 0.6], 30)])
    for step in range(80):
        ahead = band[step : step + 10]
        assert library.step(y.ctypes, reference.ctypes, ahead.ctypes, u.ctypes) == 0
        assert u == pytest.approx(controller.step(y, 1.0, y_max=ahead), abs=1e-5)
        y = plant.step(u)
        assert y[1] < ahead[0, 1]
    for without_rows_or_room in (np.ones((10, 2)), np.full((10, 2), np.nan)):
        assert library.step(y.ctypes, reference.ctypes, without_rows_or_room.ctypes, u.ctypes) == 3


def test_the_fmu_has_the_tracked_reference_and_the_limits_as_inputs():
    path = str(ddkpc.export_fmu(stated(), "charger.fmu"))
    assert validate_fmu(path) == []
    inputs = [each.name for each in fmpy.read_model_description(path).modelVariables if each.causality == "input"]
    assert inputs == ["charge", "temp (K)", "charge.reference", "temp (K).min", "temp (K).max"]
    for limit in (0.22, 1e30):
        starts = {"charge": 0.1, "temp (K)": 0.2, "charge.reference": 1.0, "temp (K).max": limit, "u1.start": 0.2}
        given = fmpy.simulate_fmu(path, stop_time=1, output_interval=1, start_values=starts)["u1"][-1]
        controller = stated()
        controller.reset(0.2, [0.1, 0.2])
        assert given == pytest.approx(controller.step([0.1, 0.2], 1.0, y_max={1: limit})[0], abs=1e-5)
