"""Outputs that are measured only now and then, in the loop."""

import copy

import numpy as np
import pytest
from support import EXACT, FORMS, Analysed, CurvedPlant, Sump, analysed_model, curved_model, in_form, sump_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.studies import Noise, simulate

GOALS = np.repeat([[0.4, -0.3], [-0.3, 0.4]], 250, axis=0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("every", [5, 10, 30, (5, 60)])
def test_both_outputs_settle_under_a_wrong_gain_and_a_load(every, form):
    controller = ddkpc.design(in_form(analysed_model(), form), intermittent={"purity": 60}, solver="native")
    run = simulate(Analysed(gain=1.25, load=0.2), controller, GOALS, noise=Noise(0.005, every=[1, every]))
    assert run.success.all()
    assert controller.last.calming == 0
    assert np.abs(run.y - GOALS).reshape(2, 250, 2)[:, -30:].max() < 0.03


def test_an_integrating_plant_with_no_fast_output_settles():
    controller = ddkpc.design(sump_model(), intermittent="level", solver="native")
    run = simulate(Sump(gain=1.25, load=0.05), controller, np.full(400, 0.5), noise=Noise(0.002, every=[10]))
    assert np.abs(run.y[-60:] - 0.5).max() < 0.02


@pytest.mark.parametrize("solver", ["newton", "native"])
def test_with_every_reading_present_it_is_the_usual_correction(solver):
    runs = []
    for intermittent in ([], ["purity"]):
        controller = ddkpc.design(analysed_model(), intermittent=intermittent, solver=solver, offset_adaptive=False)
        runs.append(simulate(Analysed(gain=1.25), controller, GOALS[200:300], noise=0.01).u)
    # The usual one waits for whole rows at the start.
    np.testing.assert_allclose(runs[0][45:], runs[1][45:], atol=1e-3)


def test_the_estimate_is_the_conditional_mean_of_a_linear_predictor():
    """Without offset correction the one-step errors are white, so least squares over all of them gives the truth."""
    model, rng, steps = analysed_model(), np.random.default_rng(0), 14
    unit = model.scaling.unit[2:]

    def outputs(errors):
        y = [np.zeros(2)] * 3
        for each in errors.reshape(steps, 2):
            y.append(model.predict(np.zeros((3, 2)), y[-3:], np.zeros((12, 2)))[0] + unit * each)
        return np.array(y[3:])

    readings = rng.normal(0, 0.1, (steps, 2))
    readings[rng.random((steps, 2)) < [0.2, 0.7]] = np.nan
    readings[-1, 1] = np.nan
    free, read = outputs(np.zeros(2 * steps)), np.isfinite(readings)
    responses = np.array([(outputs(each) - free)[read] for each in np.eye(2 * steps)]).T
    likeliest = outputs(np.linalg.lstsq(responses, (readings - free)[read], rcond=None)[0])
    for solver in ("newton", "native"):
        controller = ddkpc.Controller(model, intermittent=[0, 1], solver=solver)
        controller.reset([0, 0], [0, 0])
        for y in readings:
            controller.step(y, 0, u_applied=[0, 0])
        np.testing.assert_allclose(controller.last.estimate, likeliest[-1], atol=1e-8)


@pytest.mark.parametrize(
    ("model", "plant"), [(curved_model, CurvedPlant), (lambda: analysed_model().direct, Analysed)], ids=FORMS
)
def test_all_solvers_agree_also_through_a_copy_and_a_lost_fast_sensor(model, plant):
    runs = []
    for solver in EXACT:
        controller, steps = ddkpc.design(model(), intermittent=[1], solver=solver), 12 if "exact" in solver else 45
        controller.reset([0, 0], [(y := (real := plant()).reset())[0], np.nan])
        runs.append([])
        for step in range(steps):
            controller = copy.deepcopy(controller) if step == 17 else controller
            runs[-1].append(controller.step(np.where([step in (30, 31), step % 7], np.nan, y), [0.2, -0.2]))
            y = real.step(1.2 * runs[-1][-1])
    for each in runs[1:]:
        np.testing.assert_allclose(each, runs[0][: len(each)], atol=1e-4)


@pytest.mark.parametrize("solver", ["newton", "native"])
def test_a_reading_that_is_overdue_or_invalid_is_a_failure(solver):
    controller = ddkpc.design(analysed_model(), y_valid=(-5, 5), u_safe=0.5, max_failures=3, solver=solver)
    assert controller.intermittent == {"purity": 40}
    controller.reset([0, 0], [0, 0])

    def fallback(purity):
        controller.step([0, purity], 0)
        return controller.last.fallback

    assert [fallback(each) for each in (0, 99, np.nan, np.inf, 0)] == [None, "shifted plan"] * 2 + [None]
    assert [fallback(np.nan) for _ in range(43)] == [None] * 39 + ["shifted plan", "prediction", *["safe input"] * 2]
    assert controller.last.status == "lost measurement"
    assert fallback(0.1) is None


def test_the_default_is_the_logs_and_is_saved(tmp_path):
    ddkpc.design(analysed_model(), intermittent=[]).save(tmp_path / "dense.ddkpc")
    loaded = ddkpc.load(tmp_path / "dense.ddkpc")
    assert (loaded.intermittent, loaded.model.intermittent) == ({}, ["purity"])
    assert ddkpc.Controller(loaded.model.direct).intermittent == {"purity": 40}
    assert ddkpc.Controller(loaded.model, intermittent="temp").intermittent == {"temp": 240}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"intermittent": ["feed"]}, "Unknown channel 'feed'"),
        ({"intermittent": {"purity": 0}}, "most samples between"),
        ({"online": ddkpc.Online(50, 5)}, "Leave online out"),
    ],
)
def test_a_bad_combination_is_named(settings, message):
    with pytest.raises(ddkpc.SettingError, match=message):
        ddkpc.design(analysed_model(), **settings)
