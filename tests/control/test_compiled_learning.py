"""Online learning in C, against that in Python."""

import copy

import numpy as np
import pytest
from support import (
    PENDULUM,
    LoadedPendulum,
    beyond_the_log,
    drive,
    loaded_model,
    pendulum_controller,
    pendulum_model,
    swing,
    tank_model,
    wavy_valve,
)

import casadi_ddkpc as ddkpc
from casadi_ddkpc.control import compiled_learning, events, offsets
from casadi_ddkpc.control.loop import Loop
from casadi_ddkpc.model import active
from casadi_ddkpc.plants import Pendulum, QuadrupleTank

SOLVERS = ("native", "newton")


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or original(*given))
    return calls


def assert_learned_alike(ours, theirs):
    ours_events, their_events = (list(each.adaptation.events) for each in (ours, theirs))
    assert [(*each[:2], each.detail) for each in ours_events] == [(*each[:2], each.detail) for each in their_events]
    values = ([each.value for each in found if each.kind != "rebuilt"] for found in (ours_events, their_events))
    np.testing.assert_allclose(*values, rtol=1e-2, atol=1e-7)
    for name in ("centres", "targets"):
        np.testing.assert_allclose(*(getattr(each.adaptation.active, name) for each in (ours, theirs)), atol=1e-3)
    np.testing.assert_allclose(*(each.predictor.dictionary.targets for each in (ours, theirs)), atol=1e-3)
    np.testing.assert_allclose(ours.adaptation.bias, theirs.adaptation.bias, atol=1e-2)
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
def test_the_same_windows_come_and_go_and_no_step_needs_python(kernel, online, monkeypatch):
    settings = {"model": pendulum_model(kernel=kernel), "online": online, "offset_free": True}
    ours, theirs = (pendulum_controller(each, **settings) for each in SOLVERS)
    expected = swing(theirs, (0.3, -0.2, 0.4), 60, Pendulum(gain=0.7), noise=0.004)
    in_python = counted(monkeypatch, Loop, "step"), counted(monkeypatch, Loop, "keep_up")
    np.testing.assert_allclose(
        swing(ours, (0.3, -0.2, 0.4), 60, Pendulum(gain=0.7), noise=0.004).u, expected.u, atol=1e-3
    )
    assert_learned_alike(ours, theirs)
    assert ours.adaptation.counts["pruned"] > 0
    assert in_python == ([], [])


def test_with_several_outputs():
    pair = [
        ddkpc.Controller(tank_model(), solver=each, u_min=0, u_max=8, online=ddkpc.Online(45, 5), offset_free=True)
        for each in SOLVERS
    ]
    ours, theirs = (swing(each, ([14, 10], [10, 13]), 50, QuadrupleTank(gain=0.7), noise=0.02) for each in pair)
    np.testing.assert_allclose(ours.u, theirs.u, atol=1e-3)
    assert_learned_alike(*pair)
    assert pair[0].adaptation.counts["pruned"] > 0


def test_python_steps_in_when_the_basis_must_grow(monkeypatch):
    helped = counted(monkeypatch, Loop, "keep_up")
    (ours, run), (theirs, expected) = (
        beyond_the_log(each, online=ddkpc.Online(), offset_free=True) for each in SOLVERS
    )
    np.testing.assert_allclose(run.u, expected.u, atol=1e-3)
    assert_learned_alike(ours, theirs)
    assert 0 < len(helped) < ours.adaptation.counts["rebuilt"] / 2
    repeated = swing(ours, run.reference[:, 0], 1, wavy_valve(), noise=0.002)
    np.testing.assert_array_equal(repeated.u, run.u)


def test_python_steps_in_when_the_factor_is_worn(monkeypatch):
    for module in (active, compiled_learning):
        monkeypatch.setattr(module, "GREATEST_DRIFT", 0.0)
    pair = [pendulum_controller(each, online=ddkpc.Online(40, 7, nu=0)) for each in SOLVERS]
    ours, theirs = (swing(each, hold=60, plant=Pendulum(gain=0.8), noise=0.004) for each in pair)
    np.testing.assert_allclose(ours.u, theirs.u, atol=1e-3)
    assert [each.adaptation.active.refactorisations for each in pair] == [2, 2]


@pytest.mark.parametrize("seed", range(4))
def test_both_loops_learn_the_same_whatever_is_done_to_them(seed):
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


def test_a_record_that_is_held_stays_up_to_date_and_bounded(monkeypatch):
    monkeypatch.setattr(events, "KEPT", 25)
    pair = [pendulum_controller(each, online=ddkpc.Online(30, 5, nu=0)) for each in SOLVERS]
    ours, theirs = (each.adaptation for each in pair)
    for each in pair:
        drive(each, plant := Pendulum(gain=0.8), plant.reset(), 0.4 * np.sin(np.arange(60) / 4))
    assert (ours.step, len(ours.active), ours.counts) == (59, 30, theirs.counts)
    assert [each[:2] for each in ours.events] == [each[:2] for each in theirs.events]
    assert len(ours.events) == 25


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, KeyboardInterrupt])
def test_a_filter_that_cannot_be_tuned_keeps_the_old_snapshot(error, monkeypatch):
    def refuse(*_):
        raise error

    for module in (offsets, compiled_learning):
        monkeypatch.setattr(module, "MOST_MOVED", 0.0)
    controller, plant = pendulum_controller("native", online=ddkpc.Online(nu=0), offset_free=True), Pendulum()
    monkeypatch.setattr(offsets, "forecast_gain", refuse)
    with pytest.raises(error) if error is KeyboardInterrupt else pytest.warns(ddkpc.DDKPCWarning, match="old problem"):
        drive(controller, plant, plant.reset(), [0.4] * 15)
    assert controller.predictor is controller.adaptation.initial
    assert drive(controller, plant, plant.step([4.0]), [0.4] * 5)[0].shape == (5, 1)


@pytest.mark.parametrize("name", ["born", "epoch", "bias"])
def test_a_state_with_short_arrays_never_reaches_the_runtime(name):
    controller = pendulum_controller("native", online=ddkpc.Online(40))
    state = controller.running_state()
    state["online"][name] = np.zeros(2)
    with pytest.raises(ValueError, match="shape"):
        controller.resume(state)
