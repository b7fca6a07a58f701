"""Looking beyond the warm start."""

import copy
from types import SimpleNamespace

import numpy as np
import pytest
from support import EXACT, FORMS, RELAXED, Recurrence, cubic_valve, in_form, pendulum_controller, swing, valve_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.solvers.search import PERIOD, Clock

GOALS, HOLD = (0.2, 1.2, -1.2, 0.9), 25
SETTINGS = {"Q": 10, "R_delta": 0.1, "u_min": -1, "u_max": 1}


def valve_controller(solver="native", form="chained", **settings):
    return ddkpc.Controller(in_form(valve_model(), form), solver=solver, **SETTINGS | settings)


def final_error(run, hold=HOLD):
    return np.abs(run.y - run.reference)[hold - 1 :: hold].max()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("solver", EXACT + RELAXED)
def test_every_solver_leaves_a_local_minimum_and_says_so(solver, form):
    controller = valve_controller(solver, form, history=100)
    assert final_error(swing(controller, GOALS[:3], 15, cubic_valve()), 15) < (0.02 if form == "chained" else 0.1)
    assert 1 <= sum(each.switched for each in controller.history) <= 8


def test_the_local_search_sticks_there():
    controller = valve_controller(search="local", history=100)
    assert final_error(swing(controller, GOALS, HOLD, cubic_valve())) > 0.5
    assert not any(each.switched for each in controller.history)


@pytest.mark.parametrize("seed", range(8))
def test_with_one_move_the_search_ends_at_the_minimum_that_brute_force_finds(seed):
    u, y, goal = np.random.default_rng(seed).uniform(-1, 1, 3)
    controller, model = valve_controller(moves=1), valve_model()
    past = np.full(model.past, u), np.full(model.past, y)
    controller.reset(*past)
    controller.step(y, goal)
    levels = np.linspace(-1, 1, 401)
    costs = [
        10 * np.sum((model.predict(*past, np.full(6, each)) - goal) ** 2) + 0.1 * (each - u) ** 2 for each in levels
    ]
    assert controller.last.cost <= 1.002 * min(costs) + 1e-3


def test_noise_does_not_make_it_hop_between_equal_minima():
    controller = valve_controller(history=400)
    run = swing(controller, (0.1,), 400, cubic_valve(), noise=0.01)
    assert not any(each.switched for each in list(controller.history)[30:])
    assert np.ptp(run.u[30:]) < 0.3


@pytest.mark.parametrize("solver", ["ipopt", "newton", "native"])
def test_it_keeps_to_the_rate_limit_and_repeats_exactly(solver):
    controller = valve_controller(solver, du_max=0.4)
    first, second = (swing(controller, GOALS[:3], HOLD, cubic_valve()) for _ in range(2))
    assert np.abs(np.diff(first.u, axis=0)).max() <= 0.4 + 1e-12
    assert final_error(first) < 0.02
    np.testing.assert_array_equal(first.u, second.u)


def test_a_search_that_runs_out_of_time_keeps_the_local_plan(monkeypatch):
    local, late = valve_controller("newton", search="local"), valve_controller("newton", time_limit=1e3)
    monkeypatch.setattr("casadi_ddkpc.solvers.base.perf_counter", iter([1e12, *[1e13] * 9]).__next__)
    late.reset(*np.zeros((2, late.past)))
    u = late.step(0.0, 1.2)
    monkeypatch.undo()
    local.reset(*np.zeros((2, late.past)))
    assert (u, late.last.success, late.last.switched) == (local.step(0.0, 1.2), True, False)


@pytest.mark.parametrize("solver", ["ipopt", "newton", "native"])
def test_with_one_minimum_the_inputs_stay_as_they_were(solver):
    auto, local = (swing(pendulum_controller(solver, search=each), noise=0.005) for each in ("auto", "local"))
    np.testing.assert_array_equal(auto.u, local.u)


def test_it_crosses_a_dead_zone():
    plant = Recurrence(lambda y, u: 0.8 * y[-1] + 0.3 * (u[-1] - np.clip(u[-1], -0.35, 0.35)))
    controller = ddkpc.Controller(ddkpc.fit(plant.log(), budget=150), solver="native", **SETTINGS)
    assert final_error(swing(controller, (0.1, -0.1, 0.4, -0.15), HOLD, plant)) < 0.02


def test_it_goes_on_working_while_the_plant_drifts_and_is_learned():
    run = swing(valve_controller(online=ddkpc.Online(100, 5)), GOALS * 3, HOLD, cubic_valve(gain=0.92), noise=0.002)
    assert np.abs(run.y - run.reference)[-1 - 3 * HOLD :: HOLD].max() < 0.03


@pytest.mark.parametrize("inputs", [1, 3, 10])
def test_each_input_has_its_turns_after_a_jump_and_noise_starts_none(inputs):
    search = copy.copy(valve_controller("newton").solver.search)
    search.variables = SimpleNamespace(inputs=inputs)
    clock, turns = Clock(), []
    for cost in [100.0, *np.tile([1.0, 2.5], 200)]:
        clock, turn = search.tick(clock, cost)
        turns.append(turn)
    assert turns[: 2 * inputs + 1] == [*range(inputs), None, *range(inputs)]
    later = turns[-PERIOD * inputs :]
    assert sorted(each for each in later if each is not None) == [*range(inputs)]
