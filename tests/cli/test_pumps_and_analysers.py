"""Discrete inputs and intermittent outputs in the commands, in scenarios, on a rig and in the FMU."""

import io
import json

import fmpy
import numpy as np
import pandas as pd
import pytest
from support import Analysed, Sump, analysed_log, analysed_model, sump_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc import rig
from casadi_ddkpc.cli.main import main
from casadi_ddkpc.studies import Scenario, run_scenario

pytestmark = pytest.mark.usefixtures("virtual_clock")


@pytest.fixture(autouse=True)
def saved_models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sump_model().save("sump.ddkpc")
    analysed_model().save("column.ddkpc")


def shortest_hold(u):
    return np.diff(np.flatnonzero(np.diff(u))).min()


def test_excite_and_simulate_keep_to_the_levels():
    flags = "--u-levels pump=0,1 --min-hold pump=5"
    assert main(f"excite --names pump {flags} -o plan.csv".split()) == 0
    assert main(f"simulate sump.ddkpc {flags} --reference 0 --hold 80 --solver native -o run.csv".split()) == 0
    for name in ("plan.csv", "run.csv"):
        pump = pd.read_csv(name)["pump"]
        assert (set(pump), shortest_hold(pump)) == ({0, 1}, 5)


def test_a_sparse_file_is_inspected_fitted_and_predicted(capsys):
    log = analysed_log(20)
    pd.DataFrame(log.values, columns=log.names).to_csv("log.csv", index=False)
    columns = "log.csv --inputs feed steam --outputs temp purity --intermittent purity"
    assert main(f"inspect {columns}".split()) == 0
    assert "between its 40 readings" in capsys.readouterr().out
    assert main(f"fit {columns} --kernel none --past 3 --horizon 10".split()) == 0
    assert main(["simulate", "model.ddkpc", "--solver", "native"]) == 0
    capsys.readouterr()
    assert main(["predict", "model.ddkpc", "log.csv", "--plot", "predicted.png", "--json"]) == 0
    assert max(json.loads(capsys.readouterr().out)["free_run_rmse"]) < 0.04


def test_the_pipe_takes_nan_between_readings_but_no_bad_line(monkeypatch, capsys):
    lines = ["0 nan", "0 0.1", "0 nan", "what", "0 nan", "0 nan"]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("\n".join(lines).encode())))
    flags = "--reference 0 --intermittent purity=4 --u-levels feed=0,1 --json"
    assert main(f"control column.ddkpc {flags}".split()) == 0
    answers = [json.loads(each) for each in capsys.readouterr().out.splitlines()]
    assert [each["success"] for each in answers] == [True, True, True, False, True, False]
    assert {each["u"][0] for each in answers} <= {0, 1}


def test_a_scenario_has_both():
    discrete = {"u_levels": {"feed": [-1, 0, 1]}, "min_hold": 3}
    content = {
        "plant": {"name": "support:Analysed"},
        "excitation": {"signal": "levels", "samples": 600, "low": [-1, -1], "high": [1, 1], **discrete},
        "noise": {"std": 0.005, "every": [1, [5, 15]]},
        "reference": {"levels": [[1.06, -0.2]], "hold": 100},
        "fit": {"past": 3, "horizon": 10, "kernel": "none"},
        "controllers": {"own": {"offset_free": True, "solver": "native", **discrete}},
    }
    scenario = Scenario(content)
    run = run_scenario(scenario).runs["own"]
    assert (scenario.log.intermittent, set(scenario.log.u[:, 0])) == (("purity",), {-1, 0, 1})
    np.testing.assert_allclose(run.y[-1], [1.06, -0.2], atol=0.02)


class Device:
    """A plant that moves on at each write. Its last output is new every few samples, and between is held or absent."""

    def __init__(self, plant, every=1, holds=True):
        self.plant, self.every, self.holds, self.rng = plant, every, holds, np.random.default_rng(0)
        self.y, self.u, self.result = [plant.reset()], [np.array(plant.rest_input)], None

    def read(self):
        *fast, slow = self.y[-1] + self.rng.normal(0, 0.003, len(self.y[-1]))
        if len(self.y) % self.every == 0:
            self.result = slow
        elif not self.holds:
            self.result = None
        names = self.plant.input_names + self.plant.output_names
        return dict(zip(names, [*self.u[-1], *fast, self.result], strict=True))

    def write(self, values):
        self.u.append(np.array([values[each] for each in self.plant.input_names]))
        self.y.append(self.plant.step(self.u[-1]))


def sump_rig(device, **pump):
    inputs = {"pump": {"levels": [0, 1], "min_hold": 3, "safe": 0} | pump}
    link = {"type": "python", "class": lambda: device}
    return rig.Rig({"dt": 0.02, "link": link, "inputs": inputs, "outputs": {"level": {"range": [-2, 2]}}})


def column_rig(device):
    inputs = {name: {"min": -1, "max": 1, "safe": 0} for name in ("feed", "steam")}
    outputs = {"temp": {"range": [-3, 3]}, "purity": {"intermittent": True, "range": [-3, 3]}}
    return rig.Rig(
        {"dt": 0.02, "link": {"type": "python", "class": lambda: device}, "inputs": inputs, "outputs": outputs}
    )


def test_the_step_test_and_operate_keep_to_a_rigs_levels():
    for run in (
        lambda described: rig.experiment(described, 300, check=False),
        lambda described: rig.operate(described, "sump.ddkpc", 0, duration=3, solver="native"),
    ):
        run(sump_rig(device := Device(Sump())))
        pump = np.ravel(device.u[:-1])
        assert (set(pump), shortest_hold(pump) >= 3) == ({0, 1}, True)
        assert np.abs(device.y).max() < 2


@pytest.mark.parametrize("holds", [True, False])
def test_a_rig_logs_and_controls_with_an_analyser(holds):
    log = rig.experiment(column_rig(Device(Analysed(), 10, holds)), 100, check=False).log
    assert (len(log), np.flatnonzero(np.isfinite(log.y[:, 1])).tolist()) == (100, list(range(9, 100, 10)))
    device = Device(Analysed(gain=1.25), 10, holds)
    summary = rig.operate(column_rig(device), "column.ddkpc", [0.3, -0.2], duration=3, log="run.csv", solver="native")
    assert (summary.lost, summary.refit) == (0, True)
    assert pd.read_csv("run.csv")["status"].tolist() == ["awaiting a reading"] * 9 + ["ok"] * 141
    np.testing.assert_allclose(device.y[-2], [0.3, -0.2], atol=0.02)


def test_an_analyser_that_stops_ends_in_the_safe_inputs():
    device = Device(Analysed(), 10)

    def reference(seconds):
        device.every = 10 if seconds < 1 else 10**6
        return 0.3

    with pytest.raises(ddkpc.ControlFailure, match="lost measurement"):
        rig.operate(column_rig(device), "column.ddkpc", reference, duration=9, resume=False, solver="native")
    assert (len(device.u), device.u[-1].tolist()) == (110, [0, 0])


def test_what_does_not_suit_the_rig_is_refused():
    with pytest.raises(ddkpc.SettingError, match="does not keep to"):
        rig.operate(sump_rig(None), ddkpc.design(sump_model(), u_levels=[0, 1], min_hold=2))
    with pytest.raises(ddkpc.SettingError, match="but not in the controller"):
        rig.operate(column_rig(None), ddkpc.design(analysed_model(), intermittent=[]))
    with pytest.raises(ddkpc.SettingError, match="safe must be one of the levels"):
        sump_rig(None, safe=0.5)


def test_the_fmu_gives_the_inputs_of_python(tmp_path):
    controller = ddkpc.design(analysed_model(), u_levels={"feed": [-1, 0, 1]}, min_hold=3, solver="native")
    path = ddkpc.export_fmu(controller, tmp_path / "column.fmu")
    unit = fmpy.instantiate_fmu(fmpy.extract(path, tmp_path / "unit"), fmpy.read_model_description(path))
    unit.setReal([2, 3, 6, 7], [0.5, -0.3, 0.1, 0.0])
    assert unit.getReal([4]) == [0]
    controller.reset([0.1, 0.0], [0.0, np.nan])
    y = (plant := Analysed(gain=1.2)).reset()
    for step in range(40):
        reading = np.where([False, step % 6 != 5], np.nan, y)
        unit.setReal([0, 1], reading.tolist())
        unit.doStep(step * 0.02, 0.02)
        u = controller.step(reading, [0.5, -0.3])
        np.testing.assert_allclose(unit.getReal([4, 5]), u, atol=1e-6)
        y = plant.step(u)
    unit.freeInstance()
