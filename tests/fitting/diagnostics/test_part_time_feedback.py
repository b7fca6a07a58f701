"""Logs in which a controller works for only part of the time."""

import numpy as np
import pytest
import scipy.signal
from support import Recurrence

import casadi_ddkpc as ddkpc
from casadi_ddkpc import Log, excitation
from casadi_ddkpc.fitting.diagnostics.log_concerns import log_concerns
from casadi_ddkpc.studies import record

ROWS = np.arange(1344)
DAY = (ROWS % 96 >= 28) & (ROWS % 96 < 72)
NEVER = np.zeros(len(ROWS))
ALWAYS = np.ones(len(ROWS), bool)


def operated(automatic, *, manual=None, felt=ALWAYS, set_point=NEVER, added=NEVER, relay=False, seed=0):
    """Log a lag of gain 1 under a daily load. Outside the `automatic` rows the input is `manual`, or else held."""
    rng = np.random.default_rng(seed)
    load = scipy.signal.lfilter([0.04], [1, -0.97], rng.normal(size=len(ROWS))) + 0.25 * np.sin(ROWS * np.pi / 48)
    state = integral = u = 0.0
    rows = []
    for row in ROWS:
        reading = state + rng.normal(0, 0.003)
        error = set_point[row] - reading
        if automatic[row]:
            integral += 0.2 * error
            u = 0.6 * np.sign(error) if relay else np.clip(integral + error + added[row], -1, 1)
        elif manual is not None:
            u = manual[row]
        rows.append((u, reading))
        state = 0.8 * state + 0.2 * (u * felt[row] + load[row])
    return Log(*np.round(rows, 3).T)


def levels(size, hold, seed):
    return excitation.levels(len(ROWS), -size, size, hold=hold, seed=seed)[:, 0]


def split_range(log):
    return Log(np.c_[log.u.clip(min=0), (-log.u).clip(min=0)], log.y)


def with_noisy_position(log):
    return Log(log.u + np.random.default_rng(0).normal(0, 0.0005, log.u.shape), log.y)


def cautions(log):
    return [each.code for each in log_concerns(log) if each.severity != "note"]


MISLEADING = {
    "manual and automatic": lambda seed: operated(ROWS // 170 % 2 == 0, seed=seed),
    "noisy position": lambda seed: with_noisy_position(operated(ROWS // 170 % 2 == 0, seed=seed)),
    "only at first": lambda seed: operated(ROWS < 500, seed=seed),
    "off by night": lambda seed: operated(DAY, manual=NEVER - 1, felt=DAY, seed=seed),
    "moved while off": lambda seed: operated(DAY, manual=np.sign(levels(1, (5, 30), seed)), felt=DAY, seed=seed),
    "split range": lambda seed: split_range(operated(DAY, manual=NEVER + 1, felt=DAY, seed=seed)),
    "thermostat": lambda seed: operated(ROWS < 700, relay=True, seed=seed),
}
INFORMATIVE = {
    "moves by hand": lambda seed: operated(DAY, manual=levels(0.8, (5, 30), seed), seed=seed),
    "set points": lambda seed: operated(DAY, set_point=levels(0.4, (15, 50), seed), seed=seed),
    "added signal": lambda seed: operated(DAY, added=levels(0.3, (2, 10), seed), seed=seed),
    "closed by night": lambda seed: operated(DAY, manual=NEVER - 1, seed=seed),
    "thermostat and moves": lambda seed: operated(ROWS < 700, manual=levels(1, (25, 50), seed), relay=True, seed=seed),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", MISLEADING)
def test_feedback_is_found_between_idle_stretches(kind, seed):
    assert "feedback" in cautions(MISLEADING[kind](seed))


@pytest.mark.parametrize("kind", INFORMATIVE)
def test_a_log_that_shows_the_plant_is_good_and_gives_its_gain(kind):
    assert [cautions(INFORMATIVE[kind](seed)) for seed in range(3)] == [[], [], []]
    model = ddkpc.fit(INFORMATIVE[kind](0), 3, 8, kernel=None)
    step, rest = (model.predict(np.zeros(3), np.zeros(3), np.full(8, level))[-1, 0] for level in (1, 0))
    assert step - rest == pytest.approx(1 - 0.8**8, rel=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_large_steps_of_the_set_point_from_a_quiet_rest_are_good(seed):
    assert cautions(operated(DAY, set_point=levels(0.9, (15, 50), seed), seed=seed)) == []
    goals = levels(1, (30, 60), seed)
    plant = Recurrence(lambda y, u: 0.8 * y[-1] + 0.2 * u[-1])
    assert cautions(record(plant, NEVER, noise=0.002, feedback=lambda row, y: 3 * (goals[row] - y))) == []


def test_a_split_range_that_follows_set_points_is_good():
    assert cautions(split_range(operated(ALWAYS, set_point=levels(0.4, (15, 50), 0)))) == []


def test_a_finely_sampled_position_is_not_taken_for_the_command():
    force = np.sin(np.arange(4000) / 150) + 0.1 * np.random.default_rng(0).normal(size=4000)
    position = scipy.signal.lfilter([0, 1], np.poly([0.999, 0.99, 0.9]), force)
    assert "swapped_roles" not in cautions(Log(force, position))
