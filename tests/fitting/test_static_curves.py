"""`fit` finds the curves of valves and sensors, and the predictor shows and keeps them."""

import json
import zipfile

import numpy as np
import pytest
from support import CORES, CurvedPlant, Recurrence, curved_log, curved_model, linear_log, titration, valve

import casadi_ddkpc as ddkpc
from casadi_ddkpc.cli.main import main
from casadi_ddkpc.plants import ModelPlant
from casadi_ddkpc.studies import record


def shape_error(found, true):
    """Return the greatest distance between two curves as a share of the range, after the best gain and offset."""
    return np.abs(np.polyval(np.polyfit(found, true, 1), found) - true).max() / np.ptp(true)


def test_the_valve_and_the_titration_are_found_and_the_straight_channels_stay_straight():
    curves = curved_model().curves
    assert [(name, each.role) for name, each in curves.items()] == [("u1", "input"), ("y1", "output")]
    opening, hidden = np.linspace(-0.95, 0.95, 50), np.linspace(-0.35, 0.9, 50)
    assert shape_error(curves["u1"](opening), valve(opening)) < 0.01
    assert shape_error(curves["y1"](titration(hidden)), hidden) < 0.01
    np.testing.assert_allclose(curves["u1"].inverse(curves["u1"](opening)), opening)


@pytest.mark.parametrize("core", CORES)
def test_they_predict_another_log_far_better_than_a_kernel_alone(core):
    drag = 0.5 * (core == "kernel")
    without = ddkpc.fit(curved_log(drag), 2, 6, budget=100, form="chained", curves=False)
    assert not without.curves
    test = curved_log(drag, seed=1)
    ours, theirs = (np.std((each.free_run(test) - test.y)[3:, 0]) for each in (curved_model(core), without))
    assert ours < min(0.6 * theirs, 0.01)


def test_a_disturbance_behind_a_long_dead_time_gets_its_curve():
    u, d = (ddkpc.excitation.levels(900, hold=(2, 12), seed=seed)[:, 0] for seed in (1, 2))
    y = np.zeros(900)
    for row in range(25, 899):
        y[row + 1] = 0.7 * y[row] + 0.3 * (u[row] + valve(d[row - 25]))
    model = ddkpc.fit(ddkpc.Log(u, y + np.random.default_rng(0).normal(0, 0.003, 900), d=d), horizon=8)
    assert model.delays == (0, 25)
    assert [each.role for each in model.curves.values()] == ["disturbance"]
    levels = np.linspace(-0.9, 0.9, 30)
    assert shape_error(model.curves["d1"](levels), valve(levels)) < 0.01
    predicted, logged = model.predict_windows(ddkpc.Log(u, y, d=d)[30:])
    assert np.std(predicted - logged) < 0.005


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_a_linear_plant_gets_none(noise):
    assert ddkpc.fit(linear_log(noise), 3, 4).is_linear


def test_an_input_with_two_levels_gets_none():
    plant = Recurrence(lambda y, u: 0.7 * y[-1] + 0.3 * valve(u[-1]))
    log = record(plant, ddkpc.excitation.prbs(400), noise=0.003)
    assert ddkpc.fit(log, 2, 5).is_linear


@pytest.mark.parametrize("settings", [{"kernel": None}, {"gamma": 1e-3, "form": "chained"}, {"form": "direct"}])
def test_a_linear_fit_a_given_gamma_and_the_direct_form_have_none(settings):
    assert not ddkpc.fit(curved_log()[:300], 2, 4, budget=60, **settings).curves


@pytest.mark.parametrize("value", [True, None, "none", 0, np.zeros(2)])
def test_another_value_is_refused(value):
    with pytest.raises(ddkpc.SettingError, match="'auto' or False"):
        ddkpc.fit(curved_log(), curves=value)


@pytest.mark.parametrize("core", CORES)
def test_casadi_a_stand_in_and_a_saved_file_predict_the_same(core, tmp_path):
    model = curved_model(core)
    plan = np.random.default_rng(0).uniform(-1.5, 1.5, (6, 2))
    u, y = np.split(np.tile(model.scaling.mean, (2, 1)), 2, axis=1)
    expected = model.predict(u, y, plan)
    np.testing.assert_allclose(model.to_casadi()(u, y, plan), expected, atol=1e-8)
    stand_in = ModelPlant(model)
    stand_in.reset()
    np.testing.assert_allclose([stand_in.step(each) for each in plan], expected, atol=1e-8)
    model.save(tmp_path / "model.ddkpc")
    loaded = ddkpc.load(tmp_path / "model.ddkpc")
    np.testing.assert_allclose(loaded.predict(u, y, plan), expected, atol=1e-8)
    assert list(loaded.curves) == list(model.curves)


def test_a_file_whose_curve_falls_is_refused(tmp_path):
    curved_model().save(tmp_path / "model.ddkpc")
    with zipfile.ZipFile(tmp_path / "model.ddkpc") as source, zipfile.ZipFile(tmp_path / "bad.ddkpc", "w") as damaged:
        name = json.loads(source.read("header.json"))["predictor"]["scaling"]["curves"]["values"]["array"]
        for each in set(source.namelist()) - {name}:
            damaged.writestr(each, source.read(each))
        with damaged.open(name, "w") as file:
            np.save(file, -curved_model().scaling.curves.values)
    with pytest.raises(ddkpc.DataError, match="does not rise"):
        ddkpc.load(tmp_path / "bad.ddkpc")


def test_the_plot_runs_from_cause_to_effect():
    curves = curved_model().curves
    on_input, on_output = curves.plot()
    opening, effect = on_input.lines[0].get_data()
    hidden, reading = on_output.lines[0].get_data()
    np.testing.assert_allclose([effect, hidden], [curves["u1"](opening), curves["y1"](reading)])
    assert (on_input.get_xlabel(), on_output.get_ylabel()) == ("u1", "y1")
    with pytest.raises(ddkpc.UsageError, match="no static curves"):
        curved_model().direct.curves.plot()


@pytest.mark.parametrize("flag", ["auto", "none"])
def test_the_command_has_the_flag_and_its_report_shows_the_curves(flag, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = record(CurvedPlant(), ddkpc.excitation.levels(300, hold=(1, 10)) * [1, 0], noise=0.003)
    np.savetxt("log.csv", log.values[:, [0, 2]], delimiter=",", header="valve,pH", comments="")
    main(f"fit log.csv --inputs valve --outputs pH --past 2 --horizon 5 --curves {flag}".split())
    assert list(ddkpc.load("model.ddkpc").curves) == ["valve", "pH"] * (flag == "auto")
    assert ("Static curves" in (tmp_path / "model.html").read_text()) == (flag == "auto")
