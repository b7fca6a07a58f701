"""What `fit` chooses from the log alone, judged by the loop that it closes."""

import numpy as np
import pytest
from support import (
    RAW,
    ROOT,
    LinearPlant,
    Recurrence,
    balanced_log,
    pendulum_log,
    pendulum_model,
    swing,
    unstable_plant,
)

import casadi_ddkpc as ddkpc
from casadi_ddkpc.kernels import Gaussian
from casadi_ddkpc.studies import Scenario, Study, record


def closed_loop(model, plant, goals=(0.4, -0.3), hold=60, **settings):
    controller = ddkpc.Controller(model, 10, 0, 0.1, u_min=-1, u_max=1, solver="native", **settings)
    return swing(controller, goals, hold, plant)


def assert_settles(run, error):
    assert run.settled_rmse() < error
    assert np.ptp(run.u[-15:]) < 0.01


@pytest.mark.parametrize("kernel", ["auto", None])
def test_a_log_with_very_smooth_inputs_gives_a_loop_that_settles(kernel):
    plant = Recurrence(lambda y, u: 1.75 * y[-1] - 0.765 * y[-2] + 0.015 * (u[-1] + 0.2 * u[-1] ** 2))
    log = record(plant, ddkpc.excitation.multisine(700, -1, 1, bandwidth=0.06), noise=0.003)
    model = ddkpc.fit(log, kernel=kernel, budget=150)
    for offset_free in (False, True):
        assert_settles(closed_loop(model, plant, hold=100, offset_free=offset_free), 0.05)


def test_a_log_taken_under_feedback_balances_the_unstable_plant():
    model = ddkpc.fit(balanced_log(), budget=150)
    assert model.form == "chained"
    assert_settles(closed_loop(model, unstable_plant()), 0.01)


@pytest.mark.parametrize(
    ("rule", "least", "most"),
    [
        (lambda y, u: 0.6 * y[-1] + 0.4 * u[-15], 16, 40),
        # This loop diverges with 40, costs 60 % too much with 50, and is within 1 % of its best from 60 on.
        (lambda y, u: 1.7 * y[-1] - 0.72 * y[-2] - 0.2 * u[-1] + 0.22 * u[-2], 55, 80),
        (lambda y, u: y[-1] + 0.1 * u[-1], 5, 20),
        (lambda y, u: 2 * y[-1] - y[-2] + 0.01 * u[-1], 5, 100),
    ],
    ids=["dead time", "inverse response", "integrator", "double integrator"],
)
def test_the_suggested_horizon_is_long_enough_and_no_longer(rule, least, most):
    plant = Recurrence(rule)
    model = ddkpc.fit(plant.log(1500, noise=0.001), kernel=None)
    assert least <= model.horizon <= most
    assert_settles(closed_loop(model, plant, hold=200, offset_free=True), 0.01)


def test_a_chain_learns_several_channels_from_many_short_records():
    plant, limit = LinearPlant(), np.ones(2)
    logs = [record(plant, ddkpc.excitation.levels(25, -limit, limit, hold=(1, 3), seed=seed)) for seed in range(21)]
    # The second input is taken for a measured disturbance.
    *logs, fresh = (ddkpc.Log(each.u[:, 0], each.y, d=each.u[:, 1]) for each in logs)
    model = ddkpc.fit(logs, horizon=4, form="chained")
    np.testing.assert_allclose(*model.predict_windows(fresh), atol=1e-6)


def test_a_chain_undoes_the_bias_of_noise_in_the_past_outputs():
    log = Recurrence(lambda y, u: 0.95 * y[-1] + 0.05 * u[-1]).log(1500, (2, 10), noise=0.05)
    one_step = np.linalg.lstsq(np.c_[log.y[:-1], log.u[:-1]], log.y[1:, 0], rcond=None)[0]
    response = ddkpc.fit(log, 1, 40, kernel=None, form="chained").predict(0, 1, np.zeros(40))[19, 0]
    assert abs(response - 0.95**20) < 0.03 < abs(one_step[0] ** 20 - 0.95**20) / 3


@pytest.mark.parametrize("settings", [{"timing": "paper"}, {"kernel": Gaussian(9.0)}, {"kernel": Gaussian(9.0), **RAW}])
def test_the_papers_settings_mean_the_direct_form(settings):
    model = pendulum_model(**settings)
    assert (model.form, model.direct) == ("direct", model)


def test_a_fitted_kernel_can_be_given_back():
    model = pendulum_model()
    again = ddkpc.fit(pendulum_log(), 3, 8, kernel=model.kernel, gamma=model.gamma)
    assert (again.form, again.kernel) == (model.form, model.kernel)
    np.testing.assert_allclose(again.validation.rmse, model.validation.rmse, rtol=0.2)


def test_where_no_offset_speed_is_harmless_the_least_harmful_is_taken_and_not_the_lowest():
    excitation = {"signal": "multisine", "bandwidth": 1.0, "samples": 600}
    changes = {"seed": 9, "excitation": excitation, "controllers": {"only": {"fit": {"past": 3}, "offset_free": True}}}
    study = Study(Scenario.load(ROOT / "scenarios/vehicle_noisy.toml").changed(changes))
    chosen, lowest = (
        study.close_loop("only", study.scenario.test_plant(), study.build("only", None, solver="native", **speed))
        for speed in ({}, {"offset_speed": 0.02})
    )
    assert chosen.rmse(750) < lowest.rmse(750) / 5
