"""Margins, limits that come with a step, and the limits' weights."""

import numpy as np
import pytest
import scipy.optimize
from support import (
    EXACT,
    charger,
    charger_model,
    delayed_lag,
    delayed_model,
    pendulum_controller,
    pendulum_model,
    tank_model,
)

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import QuadrupleTank
from casadi_ddkpc.studies import simulate

STEPS = np.arange(8)
Y_MIN, Y_MAX, MARGIN = np.where(STEPS > 5, 0.3, -np.inf), np.where(STEPS > 3, 0.36, 0.15), 0.005 * STEPS


@pytest.mark.parametrize("online", [None, ddkpc.Online()])
@pytest.mark.parametrize("solver", EXACT)
def test_limits_along_the_horizon_give_the_plan_that_scipy_finds(solver, online):
    model = pendulum_model()
    acts = model.unanswered_steps[0] <= STEPS
    margin = np.minimum(MARGIN, (Y_MAX - Y_MIN) / 2)

    def residuals(plan):
        y = model.predict(np.zeros(3), np.zeros(3), plan)[:, 0]
        excess = acts * (y - y.clip(Y_MIN + margin, Y_MAX - margin))
        return np.concatenate([10**0.5 * (y - 0.6), 0.1 * np.diff(plan, prepend=0), 30 * excess])

    expected = scipy.optimize.least_squares(residuals, np.zeros(8), bounds=(-10, 10), xtol=1e-12, ftol=1e-12)
    controller = pendulum_controller(solver, y_limit_weight=900, limit_margin=MARGIN, online=online)
    controller.step(0.0, 0.6, y_min=Y_MIN, y_max=Y_MAX)
    np.testing.assert_allclose(controller.last.plan[:, 0], expected.x, atol=2e-3)
    assert controller.last.cost == pytest.approx(2 * expected.cost, rel=1e-5)
    assert sum(each.value for each in controller.describe().costs.values()) == pytest.approx(controller.last.cost)


@pytest.mark.parametrize("solver", EXACT)
def test_they_hold_for_one_step_and_need_no_rebuild(solver):
    controller = pendulum_controller(solver, y_max=0.3)
    problem, ends = controller.problem, []
    for limit in ({}, {"y_max": 0.1}, {"y_max": [None]}, {"y_max": {"angle": 0.2}}, {"y_min": -1.0}):
        controller.step(0.0, 0.6, u_applied=0.0, **limit)
        ends.append(controller.last.prediction[-1, 0])
        assert controller.last.violation < 0.01
    assert controller.problem is problem
    assert ends == pytest.approx([0.3, 0.1, 0.6, 0.2, 0.3], abs=0.04)


@pytest.mark.parametrize("limits", [{"y_min": 0.5}, {"y_max": np.nan}, {"y_max": [1, 2]}, {"y_max": {"speed": 1}}])
def test_bad_ones_are_refused_and_change_nothing(limits):
    controller = pendulum_controller("native", y_max=0.3)
    with pytest.raises(ddkpc.DataError, match="y_m"):
        controller.step(0.0, 0.6, **limits)
    assert controller.step(0.0, 0.6) == pendulum_controller("native", y_max=0.3).step(0.0, 0.6)


def test_a_solver_without_limits_and_a_bad_margin_are_named():
    with pytest.raises(ddkpc.SettingError, match="cannot take y_max"):
        pendulum_controller("gd").step(0.0, 0.6, y_max=0.3)
    for margin in (-0.1, "some", np.inf):
        with pytest.raises(ddkpc.SettingError, match="limit_margin"):
            pendulum_controller(limit_margin=margin)


def test_the_automatic_margin_keeps_the_true_output_just_within_its_limit():
    model = ddkpc.fit(delayed_lag(1).log(noise=0.01), kernel=None)

    def distances(**settings):
        controller = ddkpc.design(model, y_max=0.3, solver="native", **settings)
        run = simulate(delayed_lag(1), controller, np.full(1500, 0.5), noise=0.01)
        return (0.3 - run.y[100:]) / model.validation.rmse[0]

    assert np.mean(distances(limit_margin=0) < 0) > 0.3
    assert np.mean(distances() < 0) < 0.02
    assert 1.5 < distances().mean() < 3


def test_a_previewed_band_is_reached_in_time():
    y_min = np.repeat([0.0, 0.5, 0.0], 40)
    controller = ddkpc.design(delayed_model(), tracked=[], price=0.1, solver="native")
    run = simulate(delayed_lag(), controller, np.zeros(120), y_min=y_min, preview=True)
    assert (run.y[10:, 0] > y_min[10:] - 0.02).all()
    assert run.y[-1] == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("solver", ["native", "newton"])
def test_a_limit_that_keeps_changing_is_not_taken_for_hunting(solver):
    y_max = np.tile(np.repeat([0.5, -0.5], 8), 25)
    controller = ddkpc.design(delayed_model(), solver=solver, history=400)
    simulate(delayed_lag(gain=1.5), controller, np.full(400, 0.7), y_max=y_max)
    assert not any(each.calming for each in controller.history)


@pytest.mark.parametrize("solver", ["native", "ipopt"])
@pytest.mark.parametrize("weights", [[1, 0], [0, 1]])
def test_a_zone_holds_whichever_input_is_free_to_move(weights, solver):
    plant = QuadrupleTank()
    rest = plant.reset()
    zone = {"Q": 0, "y_min": rest + 1, "u_min": 0, "u_max": 8, "offset_free": True}
    run = simulate(plant, ddkpc.Controller(tank_model(), R_delta=weights, solver=solver, **zone), np.zeros((80, 2)))
    assert (run.y[-1] > rest + 0.97).all()


@pytest.mark.parametrize(("weights", "temperature"), [([1e8, 1e3], 1.0), ([1e1, 1e6], 0.4)])
def test_of_two_limits_that_conflict_the_heavier_holds(weights, temperature):
    limits = {"y_min": {"charge": 2.0}, "y_max": {"temp": 0.4}, "y_limit_weight": weights}
    controller = ddkpc.design(charger_model(), tracked=[], u_max=1, solver="native", **limits)
    assert simulate(charger(), controller, np.zeros((80, 2))).y[-1, 1] == pytest.approx(temperature, abs=0.02)
