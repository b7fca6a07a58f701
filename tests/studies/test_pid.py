import numpy as np
import pytest
import scipy.signal
from support import LinearPlant, Recurrence, linear_log, swing

import casadi_ddkpc as ddkpc
from casadi_ddkpc.studies import PID
from casadi_ddkpc.studies.pid import gain_scales


def lag():
    return Recurrence(lambda y, u: 0.9 * y[-1] + 0.1 * u[-1])


def test_it_is_its_transfer_function():
    y, reference = np.random.default_rng(0).normal(size=(2, 50))
    pid = PID(1, kp=2, ki=0.3, kd=4, smoothing=0.6, setpoint_weight=0.5)
    pid.reset([0], [0])
    slope = scipy.signal.lfilter([0.4, -0.4], [1, -0.6], y)
    expected = 2 * (0.5 * reference - y) + 0.3 * np.cumsum(reference - y) - 4 * slope
    np.testing.assert_allclose(np.ravel(list(map(pid.step, y, reference))), expected)


def test_it_starts_without_a_bump_and_does_not_wind_up():
    pid = PID(1, 3, 0.5, setpoint_weight=0.4, u_min=-1, u_max=1)
    pid.reset([0.7], [2.0])
    assert pid.step(2.0, 2.0) == pytest.approx(0.7)
    short, long = (swing(pid, (5.0, 0.2), [steps, 30], lag()).y[-30:] for steps in (200, 1000))
    np.testing.assert_allclose(short, long, atol=1e-6)


def test_tuning_beats_a_grid_of_gains():
    def cost(pid):
        return swing(pid, (0.3,), 25, lag()).cost(10, 0, 0.1)

    grid = [cost(PID(1, kp, ki)) for kp in np.linspace(1, 10, 10) for ki in np.linspace(0.1, 2, 10)]
    assert cost(PID.tuned(cost, 1.0)) <= min(grid)


def test_the_scales_have_the_plants_signs():
    log = linear_log()
    gains = np.diag(LinearPlant.C @ np.linalg.solve(np.eye(3) - LinearPlant.A, LinearPlant.B)) * [1, -1]
    np.testing.assert_array_equal(np.sign(gain_scales(ddkpc.Log(log.u * [1, -1], log.y))), np.sign(gains))
    with pytest.raises(ddkpc.SettingError, match="pairs each input"):
        gain_scales(ddkpc.Log(log.u, log.y[:, 0]))
