"""Offset correction that is quiet under noise and fast under a load."""

from functools import cache

import numpy as np
import pytest
from support import Recurrence, balanced_log, pendulum_model, swing

import casadi_ddkpc as ddkpc
from casadi_ddkpc.control.alertness import QUIET_SHARE, SURPRISE_GAIN, alertness_after, chance_surprise
from casadi_ddkpc.fitting.tuning.settling import ADAPTIVE_SPEED_SHARE, Tuning, TuningSearch
from casadi_ddkpc.plants import Drifting, Pendulum, Steps
from casadi_ddkpc.studies import record, simulate

NOISE, SPEED, REST = 0.01, 0.8, 40


def lag():
    return Recurrence(lambda y, u: 0.9 * y[-1] + 0.1 * u[-1])


def lag_log():
    return record(lag(), ddkpc.excitation.levels(800, hold=(3, 20)), noise=NOISE)


@cache
def model():
    return ddkpc.fit(lag_log(), kernel=None)


@cache
def unstable_model():
    return ddkpc.fit(balanced_log(), kernel=None)


def run(load=0.0, noise=NOISE, steps=400, predictor=None, **settings):
    plant = Drifting(lag(), {"load": Steps([load], [REST + 20])})
    controller = ddkpc.design(predictor or model(), **{"solver": "native", "offset_speed": SPEED} | settings)
    return simulate(plant, controller, np.zeros(steps), noise=noise, rest=REST)


def test_design_turns_it_on_and_controller_does_not():
    assert ddkpc.design(model()).offset_adaptive
    assert not ddkpc.Controller(model(), offset_free=True).offset_adaptive


def test_fit_lowers_a_speed_at_which_it_would_keep_a_swing_going():
    def settled_error(**settings):
        controller = ddkpc.design(pendulum_model(), solver="native", **settings)
        return swing(controller, (0.3, -0.3), 120, Pendulum(gain=1.25)).settled_rmse()

    assert ddkpc.design(pendulum_model()).offset_adaptive
    assert (
        settled_error() < 1e-3 < 0.2 * settled_error(offset_speed=pendulum_model().offset_speed / ADAPTIVE_SPEED_SHARE)
    )


def test_design_leaves_it_off_where_the_quiet_speed_would_fall_behind_an_unstable_plant():
    assert not ddkpc.design(unstable_model()).offset_adaptive


def test_design_leaves_it_off_where_the_quiet_speed_would_let_an_error_linger(monkeypatch):
    monkeypatch.setattr(TuningSearch, "best", lambda *_, **__: Tuning(speed=0.05, weight=0.1))
    slow = ddkpc.fit(lag_log(), kernel=None)

    def settled_error(**settings):
        return run(NOISE, noise=0, steps=200, predictor=slow, offset_speed=slow.offset_speed, **settings).settled_rmse()

    assert settled_error() < 0.1 * settled_error(offset_adaptive=True)


def test_a_stored_predictor_keeps_that_choice(tmp_path):
    for each, expected in ((model(), True), (unstable_model(), False)):
        each.save(tmp_path / "model.ddkpc")
        assert ddkpc.design(ddkpc.load(tmp_path / "model.ddkpc")).offset_adaptive is expected


def test_noise_alone_moves_the_input_far_less():
    adaptive, fixed = (np.diff(run(offset_adaptive=each).u[:, 0]).std() for each in (True, False))
    assert adaptive < 0.4 * fixed


def test_a_large_load_is_rejected_nearly_as_at_the_full_speed():
    adaptive = run(0.5, steps=80).rmse()
    full, quiet = (run(0.5, steps=80, offset_adaptive=False, offset_speed=each * SPEED) for each in (1, QUIET_SHARE))
    assert adaptive < 1.1 * full.rmse() < 0.6 * quiet.rmse()


def test_a_load_that_hides_in_the_noise_is_removed_at_the_quiet_speed():
    small = {"load": 0.1 * NOISE, "noise": 0.0}
    adaptive, quiet = run(**small), run(**small, offset_adaptive=False, offset_speed=QUIET_SHARE * SPEED)
    np.testing.assert_allclose(adaptive.u, quiet.u, atol=1e-9)
    assert abs(adaptive.y[-1, 0]) < 1e-6


def test_white_noise_gives_the_running_mean_the_size_that_is_expected_and_little_alertness():
    chance, watched, means, alertness = chance_surprise(model()), np.zeros((2, 1)), [], []
    for surprise in model().validation.rmse[0] * np.random.default_rng(0).standard_normal((5000, 1)):
        alertness.append(alertness_after(surprise, watched, chance))
        means.append(watched[0, 0])
    assert np.std(means) == pytest.approx(chance[0], rel=0.05)
    assert np.mean(alertness) < 0.1


def test_each_output_has_its_own_alertness():
    assert alertness_after(np.array([3.01, 0.1]) / SURPRISE_GAIN, np.zeros((2, 2)), np.ones(2)).tolist() == [1, 0]
