"""Readings from the flat stretch of a sensor's curve."""

from functools import cache

import numpy as np
import pytest
from support import Recurrence

import casadi_ddkpc as ddkpc
from casadi_ddkpc.control import flat_sensors

BAND, NOISE = 0.3, 0.01


def sensed(level):
    return level - np.clip(level, -BAND, BAND)


@cache
def dead_band_model():
    hidden = Recurrence(lambda y, u: 0.85 * y[-1] + 0.15 * u[-1]).log(600, (2, 15), noise=0.0)
    reading = sensed(hidden.y) + np.random.default_rng(0).normal(0, NOISE, hidden.y.shape)
    return ddkpc.fit(ddkpc.Log(hidden.u, reading), 2, 8, budget=120)


def inputs_of_a_run(solver, goal, samples=150):
    controller = ddkpc.design(dead_band_model(), solver=solver, hunting_guard=False)
    controller.reset(0, 0)
    level, inputs = 0.0, []
    for noise in np.random.default_rng(1).normal(0, NOISE, samples):
        inputs.append(controller.step(sensed(level) + noise, goal)[0])
        level = 0.85 * level + 0.15 * inputs[-1]
    return np.array(inputs)


def test_noise_in_a_dead_band_does_not_shake_the_input(monkeypatch):
    calm = np.diff(inputs_of_a_run("native", 0.0)).std()
    monkeypatch.setattr(flat_sensors, "LEEWAY", 0.0)
    assert calm < 0.5 * np.diff(inputs_of_a_run("native", 0.0)).std()


def test_c_and_python_agree_and_leave_no_offset():
    in_c, in_python = inputs_of_a_run("native", 0.1), inputs_of_a_run("newton", 0.1)
    np.testing.assert_allclose(in_c, in_python, atol=1e-4)
    assert in_c[-100:].mean() == pytest.approx(BAND + 0.1, abs=0.01)


@pytest.mark.parametrize("solver", ["native", "newton"])
def test_an_upset_is_seen_at_once(solver):
    model = dead_band_model()
    controller = ddkpc.design(model, solver=solver)
    controller.reset(0, 0)
    for reading in (0.0, 0.0, 0.0, 0.4):
        controller.step(reading, 0.0)
    newest = controller.last.data[model.layout.past_outputs][-1]
    assert 0.4 - 3.001 * model.validation.rmse[0, 0] <= newest <= 0.4
