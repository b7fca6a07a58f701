"""Dead times are found where a plant has them, and nowhere else."""

import numpy as np
import pytest
import scipy.signal

import casadi_ddkpc as ddkpc
from casadi_ddkpc.fitting.identification.alignment import Alignment
from casadi_ddkpc.fitting.identification.dead_times import DeadTime, find_dead_times

ROWS = 1500


def levels(seed=0, rows=ROWS, hold=(5, 40)):
    return ddkpc.excitation.levels(rows, hold=hold, seed=seed)[:, 0]


def response(u, delay, poles=(0.85,)):
    return scipy.signal.lfilter(np.append(np.zeros(delay + 1), 1.0), np.poly(poles), u)


def noisy(y, share=0.02, seed=0):
    return y + share * y.std(axis=0) * np.random.default_rng(seed).standard_normal(y.shape)


def firsts(log):
    return [each.first for each in find_dead_times(log)]


def under_pi(delay):
    goals = 0.7 * levels(rows=3000, hold=(100, 300))
    noise = 0.007 * np.random.default_rng(0).standard_normal(len(goals))
    u, y = np.zeros(delay + len(goals)), np.zeros(len(goals) + 1)
    integral = 0.0
    for row, goal in enumerate(goals):
        error = goal - y[row] - noise[row]
        integral += 0.01 * error
        u[delay + row] = 0.3 * error + integral
        y[row + 1] = 0.85 * y[row] + 0.15 * u[row]
    return ddkpc.Log(u[delay:], y[:-1] + noise)


@pytest.mark.parametrize("delay", [22, 45, 150])
@pytest.mark.parametrize("noise", [0.0, 0.03])
def test_the_dead_time_of_a_lag_is_found_to_the_sample(delay, noise):
    u = levels()
    assert find_dead_times(ddkpc.Log(u, noisy(response(u, delay), noise))) == [DeadTime(delay, delay)]


def test_it_is_found_for_an_integrator_under_feedback_and_in_short_records():
    u = levels()
    assert firsts(ddkpc.Log(u, noisy(response(u, 70, [1.0])))) == pytest.approx([70], abs=2)
    assert firsts(under_pi(45)) == [45]
    assert firsts(ddkpc.Log(u, noisy(response(u, 45)), breaks=range(150, ROWS, 150))) == [45]


def test_each_input_and_disturbance_has_its_own():
    u, d = np.c_[levels(0), levels(1), levels(2)], levels(3)
    y = 0.5 * response(u[:, 0], 2) + response(u[:, 1], 55) + response(d, 90)
    assert firsts(ddkpc.Log(u, noisy(y), d=d)) == [2, 55, 0, 90]


INPUTS = {
    "levels": levels(),
    "smooth": scipy.signal.lfilter(*scipy.signal.butter(3, 0.02), np.random.default_rng(5).standard_normal(ROWS)),
    "square": np.sign(np.sin(np.arange(ROWS) / 19 + 0.1)),
    "repeated": np.resize(levels(rows=130), ROWS),
}


@pytest.mark.parametrize("u", INPUTS.values(), ids=INPUTS)
@pytest.mark.parametrize("poles", [[0.85], [0.99], [1.0], [0.95] * 3, np.roots([1, -1.97, 0.975])])
def test_none_is_made_up_on_smooth_periodic_or_slow_logs(u, poles):
    assert find_dead_times(ddkpc.Log(u, noisy(response(u, 0, poles)))) == [DeadTime()]


def test_none_is_made_up_under_feedback_or_for_an_idle_input():
    assert firsts(under_pi(3)) == [0]
    for seed in range(30):
        wandering = np.random.default_rng(seed).standard_normal(400).cumsum()
        assert firsts(ddkpc.Log(levels(seed, 400), wandering)) == [0]


def test_a_dead_time_that_lags_reach_across_is_left_to_them():
    u = levels()
    assert firsts(ddkpc.Log(u, noisy(response(u, 14)))) == [0]


def test_a_periodic_input_gives_the_shortest_dead_time_that_fits():
    u = np.resize(levels(rows=100, hold=(3, 15)), 4000)
    log = ddkpc.Log(u, noisy(response(u, 45), 0.1))[1000:]
    assert find_dead_times(log) == [DeadTime(45, 45)]


def test_alignment_moves_each_driver_within_its_own_record():
    rows = np.arange(12.0)
    log = ddkpc.Log(np.c_[rows, 100 + rows], 200 + rows, breaks=[5, 7])
    aligned = Alignment(log, (3, 1)).log
    assert aligned.breaks == (2,)
    assert aligned.values.tolist() == [[0, 102, 203], [1, 103, 204], [7, 109, 210], [8, 110, 211]]
