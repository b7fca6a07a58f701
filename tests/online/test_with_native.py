"""Online learning with `native`, which keeps its problem from snapshot to snapshot, against that with `newton`."""

import copy

import numpy as np
import pytest
from support import (
    PENDULUM,
    LoadedPendulum,
    beyond_the_log,
    loaded_model,
    pendulum_controller,
    pendulum_model,
    swing,
    tank_model,
    wavy_valve,
)

import casadi_ddkpc as ddkpc
from casadi_ddkpc.online import active
from casadi_ddkpc.plants import Pendulum, QuadrupleTank
from casadi_ddkpc.solvers.native import Native

SOLVERS = ("native", "newton")


def assert_learned_alike(ours, theirs):
    ours_events, their_events = (list(each.adaptation.events) for each in (ours, theirs))
    assert [(*each[:2], each.detail) for each in ours_events] == [(*each[:2], each.detail) for each in their_events]
    values = ([each.value for each in found if each.kind != "rebuilt"] for found in (ours_events, their_events))
    np.testing.assert_allclose(*values, rtol=1e-2, atol=1e-7)
    for name in ("centres", "targets"):
        np.testing.assert_allclose(*(getattr(each.adaptation.active, name) for each in (ours, theirs)), atol=1e-3)
    np.testing.assert_allclose(*(each.predictor.dictionary.targets for each in (ours, theirs)), atol=1e-3)
    np.testing.assert_allclose(ours.adaptation.admission.bias, theirs.adaptation.admission.bias, atol=1e-2)
    assert ours.adaptation.active.drift() < 1e-5


@pytest.mark.parametrize("kernel", ["auto", None])
@pytest.mark.parametrize(
    "online",
    [
        ddkpc.Online(60, 7),
        ddkpc.Online(31, 1, nu=0, recent_quota=9),
        ddkpc.Online(30, 3, protect_steps=40),
        ddkpc.Online(50, 10, max_age=45, recent_quota=2),
    ],
    ids=["plain", "quota", "protected", "aged"],
)
def test_the_same_windows_come_and_go(kernel, online):
    settings = {"model": pendulum_model(kernel=kernel), "online": online, "offset_free": True}
    ours, theirs = (pendulum_controller(each, **settings) for each in SOLVERS)
    expected = swing(theirs, (0.3, -0.2, 0.4), 60, Pendulum(gain=0.7), noise=0.004)
    np.testing.assert_allclose(
        swing(ours, (0.3, -0.2, 0.4), 60, Pendulum(gain=0.7), noise=0.004).u, expected.u, atol=1e-3
    )
    assert_learned_alike(ours, theirs)
    assert ours.adaptation.counts["pruned"] > 0


def test_with_several_outputs():
    pair = [
        ddkpc.Controller(tank_model(), solver=each, u_min=0, u_max=8, online=ddkpc.Online(45, 5), offset_free=True)
        for each in SOLVERS
    ]
    ours, theirs = (swing(each, ([14, 10], [10, 13]), 50, QuadrupleTank(gain=0.7), noise=0.02) for each in pair)
    np.testing.assert_allclose(ours.u, theirs.u, atol=1e-3)
    assert_learned_alike(*pair)
    assert pair[0].adaptation.counts["pruned"] > 0


def test_when_the_basis_must_grow():
    (ours, run), (theirs, expected) = (
        beyond_the_log(each, online=ddkpc.Online(), offset_free=True) for each in SOLVERS
    )
    np.testing.assert_allclose(run.u, expected.u, atol=1e-3)
    assert_learned_alike(ours, theirs)
    assert len(ours.predictor.dictionary) > len(ours.model.dictionary)
    repeated = swing(ours, run.reference[:, 0], 1, wavy_valve(), noise=0.002)
    np.testing.assert_array_equal(repeated.u, run.u)


def test_when_the_factor_is_worn(monkeypatch):
    monkeypatch.setattr(active, "GREATEST_DRIFT", 0.0)
    pair = [pendulum_controller(each, online=ddkpc.Online(40, 7, nu=0)) for each in SOLVERS]
    ours, theirs = (swing(each, hold=60, plant=Pendulum(gain=0.8), noise=0.004) for each in pair)
    np.testing.assert_allclose(ours.u, theirs.u, atol=1e-3)
    assert [each.adaptation.active.refactorisations for each in pair] == [2, 2]


@pytest.mark.parametrize("seed", range(4))
def test_both_learn_the_same_whatever_is_done_to_them(seed):
    rng, settings = np.random.default_rng(seed), PENDULUM | {"online": ddkpc.Online(40, 4), "offset_free": True}
    pair = [ddkpc.Controller(loaded_model(), solver=each, history=seed % 2, **settings) for each in SOLVERS]
    plant = LoadedPendulum(ddkpc.excitation.levels(300, hold=(9, 30)))
    plant.parameters["gain"], y = 0.6, plant.reset()
    for each in pair:
        each.reset(0, 0, 0)
    for step in range(250):
        event, goal = rng.integers(50), 0.4 * (-1) ** (step // 30)
        if event == 0:
            pair = [copy.deepcopy(each) for each in pair]
        for each in pair:
            if event == 1:
                each.update(offset_free=not each.offset_free)
            elif event == 2:
                each.update(Q=20 - each.Q[0, 0] / 2)
            elif event == 3:
                each.observe(y, disturbance=plant.disturbance)
        inputs = [each.step(np.nan if event == 4 else y, goal, disturbance=plant.disturbance) for each in pair]
        np.testing.assert_allclose(*inputs, atol=1e-3)
        if event > 40:
            np.testing.assert_allclose(*(each.last.prediction for each in pair), atol=1e-4)
        y = plant.step(inputs[0])
    assert_learned_alike(*pair)
    assert pair[0].adaptation.counts["rebuilt"] > 5


def test_a_solver_that_was_kept_is_the_one_that_would_be_built_anew():
    controller = pendulum_controller("native", online=ddkpc.Online(60, 5, nu=0), y_max=0.45, du_max=3)
    for goal in (0.3, 0.5):
        swing(controller, (goal,), 40, Pendulum(gain=0.7))
        kept, data = controller.solver, controller.last.data
        assert kept.problem.model is not controller.adaptation.initial
        fresh = Native(kept.problem, kept.options, search="auto")
        start = np.zeros(kept.variables.size)
        np.testing.assert_array_equal(kept.solve(data, start).history, fresh.solve(data, start).history)
        np.testing.assert_array_equal(kept.condensed.column(start, data), fresh.condensed.column(start, data))
        assert kept.objective.section.stage.weights.tolist() == fresh.objective.section.stage.weights.tolist()
