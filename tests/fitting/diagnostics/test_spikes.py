"""Spikes are told from real fast moves."""

import numpy as np
import pytest
from support import Recurrence

import casadi_ddkpc as ddkpc
from casadi_ddkpc import Log, excitation
from casadi_ddkpc.fitting.diagnostics.cleaning import cleaned
from casadi_ddkpc.studies import record


def test_real_fast_moves_stay_while_a_spike_of_their_size_goes():
    u = 0.05 * excitation.levels(600, hold=(2, 9))
    u[[50, 140, 260, 333, 480], 0] = [1, -1, 0.8, 1, -0.9]
    log = record(Recurrence(lambda y, u: 0.1 * y[-1] + u[-3]), u, noise=0.002)
    y = log.y.copy()
    y[400] = 0.9
    clean, (concern,) = cleaned(Log(log.u, y))
    assert concern.rows == (400,)
    np.testing.assert_allclose(clean.y, log.y, atol=0.01)


def test_a_pulse_through_a_steep_gain_is_no_spike():
    u = excitation.levels(500, 0, 0.55, hold=(2, 20))
    u[[200, 201, 400]] = 0.85
    plant = Recurrence(lambda y, u: 0.85 * y[-1] + 0.03 * (np.exp(3 * u[-1]) - 1))
    assert cleaned(record(plant, u, noise=0.003))[1] == []


@pytest.mark.parametrize("seed", range(4))
def test_the_kick_of_a_reactor_whose_gain_changes_sign_is_no_spike(seed):
    feed = 0.5

    def rule(y, u):
        nonlocal feed
        product, flow = y[-1], 1.1 + u[-1]
        for _ in range(10):
            product, feed = product + 0.05 * (feed - (1 + flow) * product), feed + 0.05 * (flow * (1 - feed) - feed)
        return product

    assert cleaned(Recurrence(rule).log(1000, (2, 20), 0.0005, seed)[20:])[1] == []


def test_a_start_far_from_the_working_point_is_no_spike_but_a_false_first_reading_is():
    plant = Recurrence(lambda y, u: 0.25 * y[-1] + 0.75 * (u[-1] + 3))
    log = plant.log(400)
    assert cleaned(log)[1] == []
    y = log.y[20:].copy()
    y[0] = 6
    assert [concern.rows for concern in cleaned(ddkpc.Log(log.u[20:], y))[1]] == [(0,)]
