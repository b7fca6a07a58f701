"""What a measured disturbance without a forecast is taken to do."""

from dataclasses import replace

import numpy as np
import pytest
from support import FORMS, in_form, meal_loop, meal_model, meals

import casadi_ddkpc as ddkpc
from casadi_ddkpc.fitting.identification.disturbances import medians_and_persistence

LOOPS = ["native", "newton"]


def started(model=None, solver="native", **settings):
    controller = ddkpc.design(model or meal_model(), solver=solver, **settings)
    controller.reset(0, 0, 0)
    return controller


def forecast_after(controller, *disturbances):
    for each in disturbances:
        controller.step(0.0, 0.0, disturbance=each)
    return controller.last.data[controller.model.layout.future_drivers[:, 1]]


def test_fit_finds_the_level_between_pulses_and_how_long_they_last():
    rng = np.random.default_rng(0)
    decaying = 3 + 0.8 ** (np.arange(1000) % 200)
    d = np.column_stack([meals(1000) + 2, decaying, np.full(1000, 7.0)])
    medians, persistence = medians_and_persistence(ddkpc.Log(rng.random(1000), rng.random(1000), d=d))
    assert medians == pytest.approx([2, 3, 7])
    assert persistence == pytest.approx([0, 0.8, 1], abs=1e-6)
    for model in (meal_model(), meal_model().direct):
        assert [*model.disturbance_medians, *model.disturbance_persistence] == [0, 0]


@pytest.mark.parametrize("solver", LOOPS)
def test_the_forecast_fades_to_the_median_or_to_where_the_disturbance_has_stayed(solver):
    model = replace(meal_model(), disturbance_persistence=np.array([0.5]))
    controller, halving = started(model, solver), 0.5 ** np.arange(model.horizon)
    assert forecast_after(controller, 4.0) == pytest.approx(4 * halving)
    assert forecast_after(controller, [-4]) == pytest.approx(-4 * halving)
    assert forecast_after(controller, np.array([[4.0]]), np.nan) == pytest.approx(4 * halving)
    assert forecast_after(controller, *[1.0] * 20) == pytest.approx(1)
    assert forecast_after(controller, 4.0) == pytest.approx(1 + 3 * halving)
    # One that has ended is not expected back.
    assert forecast_after(controller, 0.0) == pytest.approx(0)
    assert forecast_after(controller, [4.0] * model.horizon) == pytest.approx(4)
    controller.reset(0, 0, 2)
    assert forecast_after(controller, 2.0) == pytest.approx(2)


@pytest.mark.parametrize("solver", LOOPS)
def test_it_is_held_by_default_by_an_older_predictor_and_if_it_is_slow(solver):
    older = replace(meal_model(), disturbance_medians=None, disturbance_persistence=None)
    slow = replace(meal_model(), disturbance_persistence=np.array([0.96]))
    plain = ddkpc.Controller(meal_model(), solver=solver)
    plain.reset(0, 0, 0)
    for controller in (plain, started(older, solver), started(slow, solver)):
        assert forecast_after(controller, 4.0).tolist() == [4] * controller.horizon
    plain.forecast = "fade"
    assert forecast_after(plain, 4.0)[1:] == pytest.approx(0)
    with pytest.raises(ddkpc.SettingError, match="fade"):
        plain.forecast = "fades"


@pytest.mark.parametrize("form", FORMS)
def test_a_pulse_is_answered_as_if_its_end_were_known(form):
    model, pulses = in_form(meal_model(), form), meals(200)
    known = [np.r_[each, np.zeros(model.horizon - 1)] for each in pulses]
    faded = meal_loop(started(model, u_min=0), pulses)
    np.testing.assert_allclose(faded, meal_loop(started(model, u_min=0), known), atol=1e-9)
    overdosed = meal_loop(started(model, u_min=0, forecast="hold"), pulses)
    assert -faded.min() < -0.5 * overdosed.min()


@pytest.mark.parametrize("solver", LOOPS)
def test_a_disturbance_that_stays_leaves_no_offset(solver):
    assert np.abs(meal_loop(started(solver=solver), np.full(200, 2.0))[-30:]).max() < 0.005
