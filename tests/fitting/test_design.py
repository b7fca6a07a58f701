import numpy as np
import pytest
import scipy.signal
from support import balanced_log, delayed_lag, pendulum_log, pendulum_model, swing, tank_model, unstable_plant

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Pendulum


@pytest.mark.parametrize("gain", [0.75, 1.0, 1.25])
def test_it_settles_with_nothing_given_also_when_the_gain_is_off(gain):
    unstable = ddkpc.fit(balanced_log(), kernel=None)
    for model, plant in ((pendulum_model(), Pendulum(gain=gain)), (unstable, unstable_plant(gain=gain))):
        run = swing(ddkpc.design(model, solver="native"), (0.3, -0.3), 120, plant)
        assert run.settled_rmse() < 1e-3
        assert np.ptp(run.u[-30:]) < 1e-2


def test_limits_and_weights_come_from_the_log_and_keywords_win():
    log, controller = pendulum_log(), ddkpc.design(pendulum_model(), u_max=3)
    assert (controller.u_min, controller.u_max, controller.offset_free) == (log.u.min(), 3, True)
    assert controller.solver.name == "ipopt"
    assert controller.Q * log.y.var() == pytest.approx(1)
    assert controller.R_delta * log.u.var() == pytest.approx(pendulum_model().move_weight)
    given = ddkpc.design(pendulum_model(), Q=7, offset_free=False, u_min=None)
    assert given.R_delta / given.Q == pytest.approx(controller.R_delta / controller.Q)
    assert (given.offset_free, given.u_min) == (False, -np.inf)
    assert ddkpc.design(tank_model(), Q=0, y_min=10).R_delta.any()


def test_pace_trades_speed_for_calm():
    runs = [swing(ddkpc.design(pendulum_model(), pace=each, solver="newton"), noise=0.005) for each in (0.3, 1, 3)]
    assert (np.diff([run.rmse() for run in runs]) < 0).all()
    assert (np.diff([run.cost(0, 0, 1) for run in runs]) > 0).all()


def test_noise_makes_it_calmer():
    quiet, noisy = (ddkpc.fit(balanced_log(), kernel=None), ddkpc.fit(balanced_log(0.06), kernel=None))
    assert noisy.move_weight > quiet.move_weight
    quiet, noisy = (ddkpc.fit(delayed_lag().log(noise=each), kernel=None) for each in (0.002, 0.02))
    assert noisy.offset_speed < quiet.offset_speed / 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"umax": 1}, "Did you mean 'u_max'"),
        ({"pace": 0}, "above 0"),
        ({"Q": [1, 2]}, "Q must"),
        ({"model": 1}, "fit or"),
    ],
)
def test_a_mistake_is_named(settings, message):
    with pytest.raises(ddkpc.SettingError, match=message):
        ddkpc.design(**{"model": pendulum_model()} | settings)


@pytest.mark.parametrize(("horizon", "is_blocked"), [(15, False), (16, True)])
def test_a_plan_with_over_60_values_gets_fewer_moves(horizon, is_blocked):
    u = ddkpc.excitation.levels(700, [-1] * 4, [1] * 4, hold=(1, 6))
    y = scipy.signal.lfilter([0, 0.3], [1, -0.7], u @ [1.0, 0.5, -0.5, 0.2])
    controller = ddkpc.design(ddkpc.fit(ddkpc.Log(u, y), 1, horizon, kernel=None), solver="native")
    assert (controller.solver.variables.size <= 4 * 12) == is_blocked
