"""Rejecting unmeasured loads."""

import copy
from functools import cache

import numpy as np
import pytest
from support import FORMS, LinearPlant, Recurrence, balanced_log, in_form, linear_log, swing, unstable_plant

import casadi_ddkpc as ddkpc
from casadi_ddkpc.control.loads import DRIFT_SHARE, forecast_gain
from casadi_ddkpc.plants import Drifting, Steps
from casadi_ddkpc.studies import PID

PLANTS = {
    "lag": lambda: Recurrence(lambda y, u: 0.97 * y[-1] + 0.03 * u[-1]),
    "integrator": lambda: Recurrence(lambda y, u: y[-1] + 0.05 * u[-1]),
    "dead time": lambda: Recurrence(lambda y, u: 0.85 * y[-1] + 0.15 * u[-5]),
    "unstable": unstable_plant,
}
SETTINGS = {"Q": 100, "R_delta": 0.3, "u_min": -1, "u_max": 1, "solver": "native"}
LOADED_AT = 20


@cache
def model_of(name):
    return ddkpc.fit(balanced_log() if name == "unstable" else PLANTS[name]().log(1000, (3, 30)), kernel=None)


def under_load(name, controller):
    plant = Drifting(PLANTS[name](), {"load": Steps([0.3], [40 + LOADED_AT])})
    return swing(controller, (0.0,), 150, plant, rest=40)


def corrected(name, form="chained", **settings):
    return ddkpc.Controller(in_form(model_of(name), form), **SETTINGS | {"offset_free": True} | settings)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", PLANTS)
def test_a_load_leaves_no_offset(name, form):
    run = under_load(name, corrected(name, form))
    assert np.abs(run.y[-20:]).max() < 0.02 * np.abs(run.y).max()
    assert run.u[-1] == pytest.approx(-0.3, abs=0.01)


@pytest.mark.parametrize("form", FORMS)
def test_the_correction_begins_with_the_first_sample_that_shows_the_load(form):
    with_it, without = (under_load("lag", corrected("lag", form, offset_free=each)) for each in (True, False))
    moves = [np.diff(run.u[LOADED_AT : LOADED_AT + 2, 0])[0] for run in (with_it, without)]
    assert moves[0] < 1.1 * moves[1] < 0


def test_a_slow_lag_is_held_as_well_as_by_a_brisk_pi_controller():
    ours, theirs = (under_load("lag", each) for each in (corrected("lag"), PID(1, 10, 1, u_min=-1, u_max=1)))
    assert np.abs(theirs.y).sum() == pytest.approx(0.3, abs=0.01)
    assert np.abs(ours.y).sum() < 0.3
    assert ours.cost(100, 0, 0.3) < theirs.cost(100, 0, 0.3)


def test_users_can_set_the_speed():
    slow, fast = (under_load("lag", corrected("lag", offset_speed=speed)).rmse() for speed in (0.05, 0.5))
    assert fast < slow / 2
    assert corrected("lag").offset_speed == model_of("lag").offset_speed > 0
    with pytest.raises(ddkpc.SettingError, match="at most 2"):
        corrected("lag", offset_speed=3)


def test_the_gain_is_that_of_the_steady_kalman_filter():
    """The state is the noise-free output without its drift, the load on the input, and that drift."""
    form, speed = ddkpc.fit(PLANTS["lag"]().log(noise=0), 1, 5, kernel=None, form="chained").mapping, 0.3
    a, b = form.typical_gains[0].item(), form.typical_gains[1][0].item()
    load = speed * abs(np.exp(1j * speed) - a) / b
    advance, output = np.array([[a, b, 0], [0, 1, 0], [0, 0, 1]]), np.array([[1.0, 0, 1]])
    # The two random walks cannot be told apart at rest, so their share of the variance grows. The gain settles.
    variance, walks = np.zeros((3, 3)), np.diag([0, load, DRIFT_SHARE * speed]) ** 2
    for _ in range(3000):
        gain = variance @ output.T / (output @ variance @ output.T + 1)
        variance = advance @ (variance - gain @ output @ variance) @ advance.T + walks
    outputs = [1.0, *((output @ np.linalg.matrix_power(advance, step) @ gain).item() for step in (1, 2, 3))]
    errors = np.array(outputs[1:]) - a * np.array(outputs[:-1])
    np.testing.assert_allclose(forecast_gain(form.typical_gains, speed).ravel()[[0, 1, -1]], errors, rtol=1e-4)


def test_the_correction_does_not_ring_on_a_periodic_disturbance_also_under_online_learning():
    def rippling(**parameters):
        def rule(y, u):
            ripple = (0.05 + 0.2 * plant.parameters["load"]) * np.sin(
                0.4 * np.pi * len(y) + np.array([0, -0.4 * np.pi])
            )
            return 0.3 * (y[-1] - ripple[1]) + 0.7 * u[-1] + ripple[0]

        plant = Recurrence(rule, **parameters)
        return plant

    model = ddkpc.fit(rippling().log(900, noise=0.005), 8, 5, kernel=None, form="chained")
    errors = []
    for online in (None, ddkpc.Online()):
        controller = ddkpc.Controller(
            model, 10, 0, 1, offset_free=True, offset_speed=0.2, online=online, solver="native"
        )
        plant = Drifting(rippling(), {"load": Steps([0.3, 0.0], [50, 250])})
        errors.append(swing(controller, (0.0,), 500, plant).rmse(300))
    uncontrolled = 0.05 / np.sqrt(2)
    assert errors[0] < 0.3 * uncontrolled
    assert errors[1] < uncontrolled


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dead", [0, 1])
def test_a_lost_sensor_leaves_the_other_outputs_correction_running(dead, form):
    model, runs = in_form(ddkpc.fit(linear_log(0.002), 3, 8, kernel=None, form="chained"), form), []
    for solver in ("newton", "native"):
        controller = ddkpc.Controller(model, offset_free=True, offset_speed=0.3, max_failures=None, solver=solver)
        plant = LinearPlant()
        controller.reset([0, 0], y := plant.reset())
        runs.append([])
        for step in range(260):
            if step == 100:
                controller = copy.deepcopy(controller)
            reading = np.where((np.arange(2) == dead) & (10 < step < 180), np.nan, y)
            y = plant.step(controller.step(reading, plant.offset) + 0.3 * (step > 20))
            runs[-1].append(y - plant.offset)
    np.testing.assert_allclose(*runs, atol=1e-5)
    errors = np.abs(runs[0])
    assert errors[175, 1 - dead] < 0.01 < errors[22, 1 - dead]
    assert errors[-1].max() < 0.02
