"""A level at which an output does not answer, and logs that only look like it."""

import numpy as np
import pytest
import scipy.signal

import casadi_ddkpc as ddkpc
from casadi_ddkpc.fitting.diagnostics.dead_band import dead_bands

SEEDS = range(5)


def lag(u, pole=0.9):
    return scipy.signal.lfilter([0, 1 - pole], [1, -pole], np.ravel(u))


def dead_zone(signal, width=0.2):
    return signal - signal.clip(-width, width)


def moves(seed, longest=30):
    return ddkpc.excitation.levels(1000, hold=(2, longest), seed=seed)


def logged(u, y, seed):
    return ddkpc.Log(u, 40 + y + np.random.default_rng(seed).normal(0, 0.01 * y.std(), len(y)))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_dead_band_on_the_sensor_is_found_at_its_level(seed):
    u = moves(seed)
    (found,) = dead_bands(logged(u, dead_zone(lag(u)), seed))
    assert found.level == pytest.approx(40, abs=0.005)


def test_it_is_a_caution_of_fit():
    u = moves(0)
    model = ddkpc.fit(logged(u, dead_zone(lag(u)), 0), 2, 6, kernel=None)
    assert [each.severity for each in model.concerns if each.code == "dead_band"] == ["caution"]


@pytest.mark.parametrize("seed", SEEDS)
def test_logs_that_dwell_at_one_level_for_other_reasons_have_none(seed):
    u, slow = moves(seed), moves(seed, longest=200)
    back_to_nominal = np.repeat(np.tile([0, 1, 0, -1], 6), 40) * np.repeat(moves(seed, longest=2)[:24, 0] + 2, 40)
    logs = {
        "dead zone on the input": (u, lag(dead_zone(u, 0.4), 0.6)),
        "step test": (back_to_nominal, lag(back_to_nominal, 0.7)),
        "cubic sensor": (u, 0.3 * lag(u) + 0.7 * lag(u) ** 3),
        "few long steps": (slow, lag(slow)),
    }
    assert [name for name, log in logs.items() if list(dead_bands(logged(*log, seed)))] == []
    assert not list(dead_bands(ddkpc.Log(u, lag(u).round(1))))
