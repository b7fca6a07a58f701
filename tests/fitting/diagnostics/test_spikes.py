"""Spikes are told from real fast moves."""

import math

import numpy as np
import pytest
import scipy.signal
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


def reactor_log(seed):
    """Log an unstable exothermic reactor under feedback, which flares up now and then."""
    left = 0.5

    def rule(y, u):
        nonlocal left
        kelvin = 350 + y[-1]
        for _ in range(40):
            burnt = left * (1 - math.exp(-9e7 * math.exp(-8750 / kelvin)))
            left += 0.00125 * (1 - left) - burnt
            kelvin += 0.00125 * (350 - kelvin + 2.09 * (300 + u[-1] - kelvin)) + 209 * burnt
        return kelvin - 350

    goals = excitation.levels(1500, -20, 15, hold=(10, 40), seed=seed)
    added = excitation.levels(1500, -9, 9, hold=(1, 5), seed=seed + 9)

    def control(row, y):
        return np.clip(5 * (goals[row] - y) + added[row], -30, 30)

    return record(Recurrence(rule), np.zeros(1500), noise=0.2, seed=seed, feedback=control)


def flow_log(seed):
    """Log a valve's opening times a head that is mostly low."""
    head = 0.05 + np.sin(np.arange(1500) * np.pi / 125) ** 16 * np.repeat(np.linspace(0.1, 1, 12), 125) ** 2
    opening = excitation.levels(1500, 0, 1, hold=(2, 12), seed=seed)[:, 0] ** 3
    flow = np.append(0, (opening * head)[:-1]) + np.random.default_rng(seed).normal(0, 0.002, 1500)
    return Log(opening, flow, d=head)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("eventful_log", [reactor_log, flow_log])
def test_real_events_stay_while_spikes_among_them_go(eventful_log, seed):
    log = eventful_log(seed)
    clean, concerns = cleaned(log)
    assert concerns == []
    np.testing.assert_array_equal(clean.y, log.y)
    values = log.values
    values[[250, 760, 761], -1] += 6 * log.y.std()
    assert [concern.rows for concern in cleaned(log.with_rows(values, ()))[1]] == [(250, 760, 761)]


def test_a_flare_up_stays_when_a_move_cuts_its_tail_short():
    u = excitation.levels(600, hold=(5, 30))[:, 0]
    u[280:320] = np.where(np.arange(40) < 24, -0.5, 1.0)
    ignition = 4.0 * (np.arange(600) == 300)
    y = scipy.signal.lfilter([0, 0.2], [1, -0.8], u) + scipy.signal.lfilter([0.3, 1], [1, -0.8], ignition)
    assert cleaned(Log(u, y + np.random.default_rng(0).normal(0, 0.01, 600)))[1] == []


def test_spikes_that_a_controller_answers_are_found():
    goals = excitation.levels(800, hold=(15, 50))
    rows = (100, 333, 600)
    plant = Recurrence(lambda y, u: 0.8 * y[-1] + 0.2 * u[-1])
    false = 2.0 * np.isin(np.arange(800), rows)[:, None]
    log = record(plant, np.zeros(800), noise=0.005, feedback=lambda row, y: 2 * (goals[row] - y - false[row]))
    assert [concern.rows for concern in cleaned(Log(log.u, log.y + false))[1]] == [rows]


def test_a_constant_with_dropouts_is_judged_and_does_not_crash():
    y = np.full(120, 192.0)
    y[5::12] = 0
    with pytest.warns(ddkpc.DDKPCWarning, match="never changes"):
        assert ddkpc.fit(Log(excitation.levels(120), y)).verdict == "unusable"
