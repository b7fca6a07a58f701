"""A drift is taken out, and an integrator is not taken for one."""

import numpy as np
import pytest
from support import Recurrence

import casadi_ddkpc as ddkpc
from casadi_ddkpc import Log
from casadi_ddkpc.fitting.preparation import prepared


@pytest.mark.parametrize("shape", [lambda time: 3 * time, lambda time: -2 * np.exp(-3 * time)], ids=["ramp", "warm-up"])
def test_slow_drift_does_not_bias_the_gain(shape):
    log = Recurrence(lambda y, u: 0.9 * y[-1] + (1 - 0.9) * u[-1]).log(800, (2, 20), 0.005, 0)
    drift = 0.3 * shape(np.linspace(0, 1, 800))[:, None]
    model = ddkpc.fit(Log(log.u, log.y + drift), 3, 40, kernel=None)
    assert ([each.code for each in model.concerns if each.code != "short_log"], model.verdict) == (["drift"], "good")
    rest = np.zeros(3), np.full(3, drift[-1])
    np.testing.assert_allclose(model.predict(*rest, np.ones(40))[-1] - drift[-1], 1 - 0.9**40, atol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_plant_that_integrates_once_or_twice_has_no_drift(seed):
    once = Recurrence(lambda y, u: 1.85 * y[-1] - 0.85 * y[-2] + 0.005 * u[-1]).log(1000, (3, 20), 0.03, seed)
    twice = Recurrence(lambda y, u: 2 * y[-1] - y[-2] + 0.001 * u[-1]).log(1000, (3, 20), 0.03, seed)
    assert prepared(once)[1] == prepared(twice)[1] == []
