import dataclasses

import numpy as np
import pytest
from support import (
    EXACT,
    PENDULUM,
    LoadedPendulum,
    drive,
    loaded_log,
    loaded_model,
    pendulum_controller,
    pendulum_model,
    swing,
    tank_model,
)

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Pendulum


@pytest.mark.parametrize("timing", ["current", "paper"])
def test_the_prediction_is_the_models_for_the_documented_regressor(timing):
    model = pendulum_model(timing=timing)
    controller, u, y = pendulum_controller(model=model), [1.0, 2.0, 3.0], [0.1, 0.15, 0.2, 0.25, 0.3]
    controller.reset(u, y[:3])
    u.append(controller.step(y[3], 0.5)[0])
    controller.step(y[4], 0.5)
    y_past = y[2:] if timing == "current" else y[1:4]
    np.testing.assert_allclose(
        controller.last.prediction, model.predict(u[1:], y_past, controller.last.plan), atol=1e-8
    )


def test_a_preview_moves_before_the_step_and_costs_less():
    blind, seeing = (swing(pendulum_controller(), (0.0, 0.7), preview=each) for each in (False, True))
    assert abs(blind.y[29, 0]) < 0.01 < 0.2 < seeing.y[29, 0]
    assert seeing.cost(10, 0, 0.01) < 0.5 * blind.cost(10, 0, 0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"u_min": 1, "u_max": 0}, "u_min .* lies above u_max"),
        ({"y_min": [0, 2], "y_max": 1}, "y_min .* lies above y_max"),
        ({"u_min": np.nan}, "NaN"),
        ({"Q": [[1, 2], [2, 1]]}, "indefinite"),
        ({"Q": [[1e10, 0], [0, -1e-10]]}, "indefinite"),
        ({"Q": [[1, 1], [0, 1]]}, "symmetric"),
        ({"R": [1, 2, 3]}, r"shape \(2,\) or \(2, 2\)"),
        ({"Q": 0, "R_delta": 0}, "all zero"),
        ({"du_max": -1}, "cannot be negative"),
        ({"robust": True}, "h_weight"),
        ({"solver": "newtn"}, "Did you mean 'newton'.*ipopt-exact"),
        ({"on_failure": "ignore"}, "fallback, hold, raise"),
        ({"search": "global"}, "auto, local"),
        ({"moves": [3, 3]}, "must cover from 1 to the horizon, 5"),
        ({"moves": []}, "covers 0 samples"),
        ({"moves": [1, 0]}, "whole number"),
        ({"terminal_weight": -1}, "semidefinite"),
        ({"price": [1, 2, 3]}, "price must"),
        ({"price": np.inf}, "finite"),
        ({"online": True}, "Online"),
        ({"offset_free": "no"}, "true or false"),
    ],
)
def test_bad_settings_name_the_cause(settings, message):
    with pytest.raises(ddkpc.SettingError, match=message):
        ddkpc.Controller(tank_model(), **settings)


def test_step_before_reset_is_an_error():
    with pytest.raises(ddkpc.UsageError, match="before reset"):
        ddkpc.Controller(pendulum_model()).step(0.0, 0.0)


def test_a_refused_call_changes_nothing():
    troubled, calm = pendulum_controller(), pendulum_controller()
    for call in [
        lambda: troubled.step([0.1, 0.2], 0.5),
        lambda: troubled.step(0.1, np.zeros(5)),
        lambda: troubled.step(0.1, np.nan),
        lambda: troubled.step(0.1, 0.5, disturbance=1.0),
        lambda: troubled.reset(np.ones(3), [1, np.nan, 1]),
        lambda: troubled.update(Q=5, u_min=20),
        lambda: troubled.update(solver="gd"),
    ]:
        with pytest.raises(ddkpc.DDKPCError):
            call()
    assert troubled.step(0.05, 0.3) == calm.step(0.05, 0.3)


@pytest.mark.parametrize("solver", [*EXACT, "gd", "fastgd"])
def test_reset_makes_runs_repeat_exactly(solver):
    controller = pendulum_controller(solver, offset_free=True, online=ddkpc.Online(60, 5))
    first, second = (swing(controller, hold=12, plant=Pendulum(gain=0.7), noise=0.005) for _ in range(2))
    assert controller.adaptation.counts["rebuilt"]
    np.testing.assert_array_equal(first.u, second.u)


@pytest.mark.parametrize("solver", EXACT)
def test_rate_and_output_limits_hold(solver):
    controller = pendulum_controller(solver, du_max=1.5, y_max=0.5)
    run = swing(controller, (0.9, -0.5), hold=25)
    assert run.success.all()
    assert np.abs(np.diff(run.u[:, 0], prepend=0)).max() == pytest.approx(1.5, abs=1e-7)
    assert run.y.max() == pytest.approx(0.5, abs=0.02 * 1.4)


@pytest.mark.parametrize("solver", EXACT)
def test_an_unreachable_output_limit_is_reported_and_no_failure(solver):
    controller = pendulum_controller(solver, u_min=-1, u_max=1, y_min=1.0)
    assert swing(controller, (0.0,), 10).success.all()
    assert controller.last.violation == pytest.approx(1 - controller.last.prediction.min())
    assert controller.last.violation > 0.7


@pytest.mark.parametrize("online", [None, ddkpc.Online(100, 10)])
@pytest.mark.parametrize("change", [{"gain": 0.75}, {"gain": 1.25}, {"load": 1.5}])
def test_offset_correction_removes_the_steady_error(change, online):
    def settled_error(**settings):
        return swing(pendulum_controller(**settings), (0.6, -0.5), 80, Pendulum(**change)).settled_rmse() / 1.1

    assert settled_error(offset_free=True, online=online) < 0.005 < 0.02 < settled_error()


def test_offset_correction_does_not_wind_up_at_a_limit():
    def recovery(steps_at_limit):
        controller = pendulum_controller(offset_free=True, u_max=3)
        return swing(controller, (1.0, 0.1), [steps_at_limit, 30], Pendulum(load=-1)).y[-30:]

    np.testing.assert_allclose(recovery(100), recovery(600), atol=0.005)
    assert recovery(600)[-1] == pytest.approx(0.1, abs=0.01)


def test_a_forecast_of_a_disturbance_more_than_halves_its_error():
    loads, log = np.repeat([0, 1.5, -1.5, 1, 0, 0], 20), loaded_log()
    blind = ddkpc.Controller(ddkpc.fit(ddkpc.Log(log.u, log.y), 3, 8, budget=150), solver="newton", **PENDULUM)
    informed = ddkpc.Controller(loaded_model(), solver="newton", **PENDULUM)
    informed.reset(np.zeros(3), np.zeros(3), np.zeros(3))
    plant = LoadedPendulum(loads)
    outputs = [plant.reset()]
    for t in range(100):
        outputs.append(plant.step(informed.step(outputs[-1], 0.0, disturbance=loads[t : t + 8])))
    with_forecast, measured_only, without = (
        np.sqrt(np.mean(np.square(outputs))),
        *(swing(each, (0.0,), 100, plant).rmse() for each in (informed, blind)),
    )
    assert with_forecast < measured_only < without
    assert with_forecast < 0.5 * without


def test_the_switch_from_manual_to_automatic_is_bumpless():
    controller, plant = pendulum_controller(du_max=0.2, offset_free=True), Pendulum(gain=0.9)
    y = plant.reset()
    for step in range(120):
        controller.step(y, -0.5, u_applied=4.0 if step else None)
        y = plant.step(4.0)
    assert controller.step(y, y, u_applied=4.0) == pytest.approx(4.0, abs=0.05)


def test_weights_and_limits_can_change_between_steps():
    controller, plant = pendulum_controller("ipopt"), Pendulum()
    _, y = drive(controller, plant, plant.reset(), [0.6] * 20)
    controller.u_max = 2.0
    inputs, y = drive(controller, plant, y, [0.6] * 5)
    assert inputs.max() == pytest.approx(2.0)
    controller.update(Q=0, R=1)
    assert drive(controller, plant, y, [0.6] * 5)[0][-1] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("solver", EXACT)
def test_a_blocked_plan_holds_its_moves_and_keeps_to_the_rate_limit(solver):
    controller = pendulum_controller(solver, moves=[1, 2, 3], du_max=2)
    controller.step(0.0, 0.8)
    moves = np.diff(controller.last.plan[:, 0], prepend=0)
    assert np.flatnonzero(moves).tolist() == [0, 1, 3]
    assert np.abs(moves).max() == pytest.approx(2)
    assert swing(controller).settled_rmse() < 0.02


@pytest.mark.parametrize("solver", EXACT)
def test_zone_control_rests_within_the_zone_and_a_price_drives_it_to_the_cheap_edge(solver):
    zone = {"Q": 0, "R_delta": 1, "y_min": 0.3, "y_max": 0.6, "y_limit_weight": 1e4}
    free, priced = (swing(pendulum_controller(solver, **zone, price=each), (0.0,), 120) for each in (None, 0.5))
    assert 0.29 < free.y[-30:].min() <= free.y[-30:].max() < 0.61
    assert np.ptp(free.u[-30:]) < 1e-3
    assert 0.29 < priced.y[-30:].min() <= priced.y[-30:].max() < 0.35


def test_settings_of_the_direct_form_use_the_direct_twin_and_warn_where_it_did_worse():
    model = pendulum_model()
    for settings in (
        {"g_weight": 1e-4},
        {"solver_options": {"lambda_k": 1e9}},
        {"online": ddkpc.Online(policy="paper")},
    ):
        assert pendulum_controller(**settings).predictor.form == "direct"
        with pytest.warns(ddkpc.DDKPCWarning, match="did clearly worse"):
            pendulum_controller(model=dataclasses.replace(model, direct_cost=3.0), **settings)


def test_the_form_follows_g_weight_in_mid_run():
    controller, plant = pendulum_controller(offset_free=True), Pendulum()
    y = plant.reset()
    for g_weight, form in ((0, "chained"), (1e-5, "direct"), (0, "chained")):
        controller.g_weight = g_weight
        _, y = drive(controller, plant, y, [0.5] * 25)
        assert (controller.predictor.form, y) == (form, pytest.approx(0.5, abs=0.01))


def test_a_plan_outside_the_data_is_flagged():
    controller = pendulum_controller(u_max=None)
    controller.step(0.0, 0.2)
    assert not controller.last.extrapolating
    controller.step(0.0, 3.0)
    assert controller.last.extrapolating


def test_one_row_resets_to_a_rest():
    for model, u, y in ((pendulum_model(), 1.0, [0.1]), (tank_model(), [3, 2], [[12, 13]])):
        short, full = ddkpc.Controller(model, solver="newton"), ddkpc.Controller(model, solver="newton")
        short.reset(u, y)
        full.reset(np.tile(u, (model.past, 1)), np.tile(y, (model.past, 1)))
        np.testing.assert_array_equal(short.step(y, 1.0), full.step(y, 1.0))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("umax", 5, "Did you mean 'u_max'"),
        ("time_limit", -1, "above 0"),
        ("on_failure", "ignore", "fallback, hold, raise"),
        ("max_failures", 0.5, "whole number"),
        ("offset_free", "yes", "true or false"),
        ("offset_speed", 9, "at most 2"),
        ("search", None, "auto, local"),
        ("solver", "newton", "Build a new one"),
        ("history", 5, "Build a new one"),
        ("online", ddkpc.Online(), "Build a new one"),
        ("moves", 3, "Build a new one"),
    ],
)
def test_an_assignment_that_would_do_nothing_is_refused(name, value, message):
    troubled, calm = pendulum_controller(), pendulum_controller()
    with pytest.raises(ddkpc.SettingError, match=message):
        setattr(troubled, name, value)
    assert troubled.step(0.05, 0.3) == calm.step(0.05, 0.3)


@pytest.mark.parametrize("solver", EXACT)
def test_assigned_options_take_effect(solver):
    controller = pendulum_controller(solver)
    controller.time_limit = 1e-9
    controller.step(0.0, 0.5)
    assert controller.last.status == "time limit"
    controller.time_limit, controller.offset_free, controller.offset_speed = None, True, 0.3
    built = pendulum_controller(solver, offset_free=True, offset_speed=0.3)
    assigned, expected = (swing(each, hold=10, plant=Pendulum(load=1)).u for each in (controller, built))
    np.testing.assert_array_equal(assigned, expected)


def test_a_subclass_may_have_attributes_of_its_own():
    class Named(ddkpc.Controller):
        def __init__(self, model):
            super().__init__(model)
            self.name = "oven"

    assert Named(pendulum_model()).name == "oven"


def test_history_is_opt_in_and_bounded():
    forgetful, keeping = pendulum_controller(), pendulum_controller(history=5)
    swing(forgetful)
    run = swing(keeping)
    assert not forgetful.history
    np.testing.assert_allclose([each.plan[0] for each in keeping.history], run.u[-5:])
