"""The whole step in C, against the loop in Python."""

import copy
import tracemalloc

import numpy as np
import pytest
from support import FORMS, PENDULUM, LoadedPendulum, drive, in_form, loaded_model, pendulum_controller, pendulum_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Pendulum


@pytest.mark.parametrize("seed", range(16))
def test_both_loops_do_the_same_whatever_is_done_to_them(seed):
    rng = np.random.default_rng(seed)
    choices = {
        "du_max": 2,
        "y_max": 0.5,
        "moves": [1, 2, 2],
        "R": 0.01,
        "u_safe": 0.5,
        "on_failure": "hold",
        "offset_free": True,
    }
    settings = PENDULUM | {name: each for name, each in choices.items() if rng.random() < 0.5} | {"max_failures": 4}
    settings["offset_adaptive"] = seed % 4 < 2
    model, plant = in_form(loaded_model(), FORMS[seed % 2]), LoadedPendulum(ddkpc.excitation.levels(200, hold=(9, 30)))
    pair = [
        ddkpc.Controller(model, solver=each, y_valid=(-3, 3), history=seed % 3, **settings)
        for each in ("native", "newton")
    ]
    y, goal, lost = plant.reset(), 0.3, 0
    for each in pair:
        each.reset(0, 0, 0)
    for _ in range(150):
        event, goal = rng.integers(40), rng.uniform(-0.6, 0.6) if rng.random() < 0.05 else goal
        lost = rng.integers(1, 7) if event == 0 else max(lost - 1, 0)
        seen = [y, float(y[0]), y.tolist()][rng.integers(3)] if not lost else -127
        reference = [goal, np.array([goal]), np.full((8, 1), goal), [goal] * 8][rng.integers(4)]
        more = {
            "disturbance": plant.disturbance,
            "u_ref": [None, 1.0][rng.integers(2)],
            "u_applied": 0.2 if event == 1 else None,
        }
        if event == 2:
            pair = [copy.deepcopy(each) for each in pair]
        inputs = []
        for each in pair:
            if event == 3:
                each.update(Q=20 - each.Q[0, 0] / 2, offset_speed=0.2)
            elif event == 4:
                each.observe(y, disturbance=0.1)
            elif event == 5:
                with pytest.raises(ddkpc.DataError):
                    each.step(y, np.nan, disturbance=0.0)
            try:
                inputs.append(each.step(seen, reference, **more))
            except ddkpc.ControlFailure as failure:
                inputs.append(failure.u)
        np.testing.assert_allclose(*inputs, atol=1e-4)
        if event > 20:
            ours, theirs = ([each.failures, each.last.status, each.last.fallback, len(each.history)] for each in pair)
            assert ours == theirs
            np.testing.assert_allclose(*([each.last.cost, *each.last.prediction[:, 0]] for each in pair), atol=1e-3)
        if event > 36:
            np.testing.assert_allclose(*(each.correction for each in pair), atol=1e-4)
        y = plant.step(inputs[0])


def test_what_a_step_returns_stays_as_it_is_and_nothing_piles_up():
    controller = pendulum_controller("native")
    u, last = controller.step(0.0, 0.3), controller.last
    kept = [*u, *last.data]
    tracemalloc.start()
    for step in range(3000):
        controller.step(np.array([0.1]), -0.3 if step % 9 else np.full((8, 1), 0.2))
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert [*u, *last.data] == kept
    assert last.plan[0] == pytest.approx(u)
    assert grown < 10_000


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("solvers", [("native", "newton"), ("newton", "native")])
def test_either_loop_carries_on_from_the_state_of_the_other(solvers, form):
    model, plant = in_form(pendulum_model(), form), Pendulum(load=1.0)
    first, second = (pendulum_controller(each, model, offset_free=True) for each in solvers)
    _, y = drive(first, plant, plant.reset(), [0.3] * 20)
    second.resume(first.running_state())
    assert np.abs(first.correction).min() > 0
    np.testing.assert_allclose(second.correction, first.correction, rtol=1e-12)
    np.testing.assert_allclose(second.expected_output(), first.expected_output(), rtol=1e-12)
    np.testing.assert_allclose(second.step(y, -0.2), first.step(y, -0.2), atol=1e-6)


@pytest.mark.parametrize("solver", ["native", "newton"])
def test_a_state_and_the_last_solution_outlast_later_steps_and_changes(solver):
    controller = pendulum_controller(solver, offset_free=True)
    u = controller.step(0.1, 0.3)
    state = controller.running_state()
    kept = copy.deepcopy(state)
    controller.update(Q=3)
    controller.observe(0.2)
    assert controller.last.plan[0] == pytest.approx(u)
    controller.step(np.nan, 0.3)
    controller.R_delta = 0.1
    assert controller.failures == 1
    np.testing.assert_equal(state, kept)
