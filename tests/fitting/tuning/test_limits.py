from dataclasses import replace

import numpy as np
import pytest
from support import Recurrence, balanced_log

import casadi_ddkpc as ddkpc
from casadi_ddkpc.data.excitation import levels
from casadi_ddkpc.model.responses import horizon_step_responses
from casadi_ddkpc.studies import simulate


@pytest.mark.parametrize(
    ("rule", "steps"),
    [
        (lambda y, u: 0.8 * y[-1] + 0.2 * u[-1], 0),
        (lambda y, u: 0.8 * y[-1] + 0.2 * u[-6], 5),
        (lambda y, u: 0.8 * y[-1] + 0.3 * u[-6] - 0.01 * u[-1], 5),
        (lambda y, u: 0.8 * y[-1] + 0.7 * u[-3] - 0.5 * u[-1], 0),
    ],
    ids=["lag", "dead time", "slightly the wrong way", "inverse response"],
)
def test_limits_wait_for_a_clear_effect(rule, steps):
    assert ddkpc.fit(Recurrence(rule).log(), kernel=None).unanswered_steps == [steps]


def dosed(policy, gain, samples):
    """A dose lowers y after a dead time, and first raises it a little. Every 100 samples a measured pulse lowers it."""
    dips = 8.0 * (np.arange(samples) % 100 == 20)
    noise = 0.02 * np.random.default_rng(0).standard_normal(samples)
    lowering, raising, line, rows = 0.0, 0.0, [0.0] * 12, []
    for row, dip in enumerate(dips):
        y = 0.1 * raising - lowering + noise[row]
        line.append(policy(row, y, dip))
        rows.append((line[-1], y, dip))
        lowering += 0.1 * (gain * line.pop(0) + dip - lowering)
        raising += 0.1 * (line[-1] - raising)
    return np.transpose(rows)


@pytest.mark.parametrize("solver", ["ipopt", "native"])
def test_a_limit_does_not_exploit_a_small_response_the_wrong_way(solver):
    plan = levels(1500, 0, 0.3, hold=(3, 20))[:, 0] + 10 * (np.arange(1500) % 97 == 50)
    u, y, d = dosed(lambda row, *_: plan[row], 1, 1500)
    model = ddkpc.fit(ddkpc.Log(u, y, d=d), kernel=None)

    def least_and_dose(model, **settings):
        controller = ddkpc.design(model, solver=solver, **settings)
        controller.reset(0, 0, 0)
        u, y, _ = dosed(lambda _, y, dip: controller.step(y, 0, disturbance=dip)[0], 2, 160)
        return y.min(), u.sum()

    unlimited = least_and_dose(model)
    assert least_and_dose(model, y_min=-0.4) == pytest.approx(unlimited, rel=0.05)
    assert least_and_dose(replace(model, unanswered_steps=None), y_min=-0.4)[1] > 5 * unlimited[1]


def test_a_brisk_loop_gets_a_lower_weight_on_a_limit_which_quietens_the_input_there():
    plant = Recurrence(lambda y, u: y[-1] + 0.05 * u[-4])
    brisk, slow = (ddkpc.fit(plant.log(noise=noise), kernel=None) for noise in (0.002, 0.01))
    assert brisk.limit_weight < slow.limit_weight == 1000
    chosen, hard = (
        simulate(plant, ddkpc.design(each, solver="native", y_max=0.3), np.full(300, 0.5), noise=0.002)
        for each in (brisk, replace(brisk, limit_weight=1000))
    )
    assert chosen.cost(0, 0, 1, start=50) < 0.7 * hard.cost(0, 0, 1, start=50)
    assert chosen.y[50:].mean() < 0.305


def test_a_response_that_runs_far_beyond_the_log_does_not_hide_its_first_steps():
    model = ddkpc.fit(balanced_log(), horizon=60, kernel=None, form="chained")
    assert np.abs(horizon_step_responses(model.mapping)).max() > 100
    assert model.unanswered_steps == [0]
