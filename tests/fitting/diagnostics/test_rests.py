"""A coarse sensor on a plant at rest is sound, and one that stops or clips is not."""

import numpy as np
import pytest
import scipy.signal

from casadi_ddkpc import Log, excitation
from casadi_ddkpc.fitting.diagnostics.log_concerns import log_concerns
from casadi_ddkpc.fitting.preparation import prepared


def coarse_log(seed, *, pole=0.8, dead_time=2, dead_zone=0.0, hold=(40, 90)):
    u = excitation.levels(1500, hold=hold, seed=seed)[:, 0]
    acting = u - u.clip(-dead_zone, dead_zone)
    y = scipy.signal.lfilter([0] * (1 + dead_time) + [5 * (1 - pole)], [1, -pole], acting)
    return Log(u, (25 + y).round(1))


def codes(log):
    clean, repairs = prepared(log)
    return [each.code for each in [*repairs, *log_concerns(clean)] if each.severity != "note"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "plant", [{}, {"pole": 0.1}, {"pole": 0.3, "dead_time": 25}, {"pole": 0.7, "dead_zone": 0.4, "hold": (5, 90)}]
)
def test_a_coarse_sensor_at_rest_is_sound(plant, seed):
    log = coarse_log(seed, **plant)
    assert codes(log) == []
    np.testing.assert_array_equal(prepared(log)[0].y, log.y)


@pytest.mark.parametrize("seed", range(3))
def test_a_coarse_sensor_that_stops_or_clips_is_found(seed):
    log = coarse_log(seed, hold=(5, 30))
    assert codes(Log(log.u, log.y.clip(max=27.5))) == ["saturated_sensor"]
    y = log.y.copy()
    y[400:500] = y[400]
    assert codes(Log(log.u, y)) == ["frozen_sensor"]


def test_a_log_may_end_in_a_dead_band_but_not_with_a_stopped_sensor():
    u = excitation.levels(1000, hold=(3, 15))[:, 0]
    u[300:350] *= 0.3
    u[900:] *= 0.3
    state = scipy.signal.lfilter([0, 0.2], [1, -0.8], u)
    y = (state - state.clip(-0.3, 0.3)).round(2)
    assert codes(Log(u, y)) == ["dead_band"]
    y[900:] = 0.17
    assert sorted(codes(Log(u, y))) == ["dead_band", "frozen_sensor"]
