import gc
import weakref

import numpy as np
import pytest
from support import (
    EXACT,
    FORMS,
    RELAXED,
    LinearPlant,
    drive,
    in_form,
    linear_log,
    pendulum_controller,
    pendulum_model,
    swing,
)

import casadi_ddkpc as ddkpc
from casadi_ddkpc.control import offsets
from casadi_ddkpc.online import events
from casadi_ddkpc.online.adaptation import Adaptation
from casadi_ddkpc.online.estimator import Window
from casadi_ddkpc.online.residual import ResidualEstimator
from casadi_ddkpc.plants import Pendulum

GOALS = (0.5, -0.6, 0.7, 0.0) * 3


def offer_random_windows(settings, count):
    """Yield the adaptation and its entries before each of `count` random windows, with the window."""
    adaptation, rng = Adaptation(pendulum_model().direct, settings), np.random.default_rng(0)
    adaptation.tick()
    for _ in range(count):
        adaptation.tick()
        before, window = adaptation.active.centres.copy(), rng.normal(size=14)
        adaptation.offer(Window(window, np.zeros(8), np.zeros(8), np.zeros(8)))
        yield adaptation, before, window


def test_the_papers_rule_picks_the_same_entries_as_brute_force():
    model = pendulum_model().direct
    nu = np.median(
        [
            each.active.test(np.random.default_rng(each.step).normal(size=14))
            for each, _, _ in offer_random_windows(ddkpc.Online(30, policy="paper", nu=0), 200)
        ]
    )
    for adaptation, expected, window in offer_random_windows(ddkpc.Online(30, policy="paper", nu=nu), 10_000):
        inverse = np.linalg.inv(model.kernel(expected, expected) + model.gamma * np.eye(30))
        column = model.kernel(expected, window[None])[:, 0]
        if 1 - column @ inverse @ column > nu:
            expected[np.argmax(np.diag(inverse))] = window
        assert np.array_equal(adaptation.active.centres, expected)
    assert 500 < adaptation.counts["admitted"] < 9500


def test_the_safeguards_do_what_they_say():
    def ages_when_pruned(**settings):
        *_, (adaptation, _, _) = offer_random_windows(ddkpc.Online(30, policy="paper", **settings), 300)
        pruned = [event for event in adaptation.events if event.kind == "pruned"]
        return [event.value for event in pruned if event.value < event.step], adaptation

    assert min(ages_when_pruned(nu=0)[0]) == 1
    assert min(ages_when_pruned(nu=0, recent_quota=5)[0]) == 6
    assert min(ages_when_pruned(nu=0, protect_steps=9)[0]) == 9
    assert ages_when_pruned(nu=np.inf, max_age=50)[1].pruning.admitted_at.min() >= 250


@pytest.mark.parametrize("form", FORMS)
def test_after_a_drift_the_default_policy_beats_static_and_the_papers_rule(form):
    def settled(online):
        controller = pendulum_controller("native", in_form(pendulum_model(), form), online=online)
        run = swing(controller, GOALS, 40, Pendulum(gain=0.75), noise=0.005)
        return run.settled_rmse(start=320)

    adaptive = settled(ddkpc.Online(100, 10))
    assert adaptive < settled(None) / 3
    assert adaptive < settled(ddkpc.Online(100, 10, policy="paper")) / 2


def test_a_long_rest_forgets_nothing():
    online, static = (
        swing(pendulum_controller("native", online=each), (0.3, -0.7), [3000, 30], noise=0.005)
        for each in (ddkpc.Online(100, 10), None)
    )
    assert online.cost(10, 0, 0.01, start=3000) < 1.05 * static.cost(10, 0, 0.01, start=3000)


def test_a_linear_predictor_adapts_too():
    plant, model = LinearPlant(), ddkpc.fit(linear_log(0.005), 2, 5, kernel=None)
    plant.B = 0.6 * plant.B
    goals = plant.offset + np.random.default_rng(0).uniform(-1, 1, (20, 2))
    online, static = (
        swing(ddkpc.Controller(model, solver="newton", online=each), goals, 25, plant, noise=0.005)
        for each in (ddkpc.Online(60, 5), None)
    )
    assert online.settled_rmse(start=300) < static.settled_rmse(start=300) / 3


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("solver", EXACT + RELAXED)
def test_every_solver_adapts_in_the_robust_form_and_leaves_the_model_alone(solver, form):
    model = in_form(pendulum_model(), form)
    before = model.predict(np.ones(3), np.zeros(3), np.ones(8))
    controller = pendulum_controller(solver, model, online=ddkpc.Online(60, 10), robust=True, h_weight=1e4)
    run = swing(controller, (0.5,), 100, Pendulum(gain=0.75))
    assert run.success.all()
    assert run.settled_rmse() < 0.02
    assert len(controller.predictor.dictionary) <= 60
    assert controller.model is model
    np.testing.assert_array_equal(model.predict(np.ones(3), np.zeros(3), np.ones(8)), before)


def test_rebuilds_come_only_at_the_period_and_only_after_a_change():
    controller = pendulum_controller(online=ddkpc.Online(100, 7))
    swing(controller, GOALS[:2], 40, Pendulum(gain=0.75))
    steps = [event.step for event in controller.adaptation.events if event.kind == "rebuilt"]
    assert steps
    assert {step % 7 for step in steps} == {0}
    still = pendulum_controller("ipopt", online=ddkpc.Online(100, 1, policy="paper", nu=np.inf))
    solver = still.solver
    swing(still, hold=10)
    assert still.solver is solver


def test_the_warm_start_survives_a_rebuild():
    controller = pendulum_controller("ipopt-exact", online=ddkpc.Online(60, 1, nu=0))
    run = swing(controller, (0.3,), 45)
    assert controller.adaptation.counts["rebuilt"] > 30
    assert run.iterations[-10:].max() <= 2 < run.iterations[0]


def test_a_failed_rebuild_keeps_the_old_problem_and_is_reported(monkeypatch):
    controller, plant = pendulum_controller(online=ddkpc.Online(100, 10, nu=0)), Pendulum()
    solver = controller.solver
    monkeypatch.setattr(ResidualEstimator, "snapshot", lambda *_: np.linalg.cholesky([[-1.0]]))
    with pytest.warns(ddkpc.DDKPCWarning, match="old problem stays"):
        _, y = drive(controller, plant, plant.reset(), [0.4] * 35)
    assert controller.solver is solver
    assert controller.adaptation.counts["rebuild failed"] == 3
    assert y == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("solver", ["ipopt", "newton", "native"])
def test_old_problems_are_freed_without_the_garbage_collector(solver):
    controller, plant = pendulum_controller(solver, online=ddkpc.Online(60, 1, nu=0)), Pendulum()
    _, y = drive(controller, plant, plant.reset(), [0.4] * 12)
    gc.disable()
    try:
        old = [weakref.ref(controller.solver), weakref.ref(controller.predictor.dictionary)]
        drive(controller, plant, y, [0.4] * 3)
        assert controller.solver is not old[0]()
        assert [each() for each in old] == [None, None]
    finally:
        gc.enable()


def test_the_record_keeps_the_latest_events_and_counts_them_all(monkeypatch):
    def record():
        controller, plant = pendulum_controller("native", online=ddkpc.Online(30, 5, nu=0)), Pendulum(gain=0.8)
        held = controller.adaptation
        drive(controller, plant, plant.reset(), 0.4 * np.sin(np.arange(60) / 4))
        return held

    whole = record()
    monkeypatch.setattr(events, "EVENTS_KEPT", 25)
    bounded = record()
    assert (bounded.step, len(bounded.active)) == (59, 30)
    assert sum(bounded.counts.values()) == len(whole.events) > 25
    assert [each[:2] for each in bounded.events] == [each[:2] for each in whole.events][-25:]


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, KeyboardInterrupt])
def test_a_filter_that_cannot_be_tuned_keeps_the_old_snapshot(error, monkeypatch):
    def refuse(*_):
        raise error

    monkeypatch.setattr(offsets, "RETUNING_CHANGE", 0.0)
    controller, plant = pendulum_controller("native", online=ddkpc.Online(nu=0), offset_free=True), Pendulum()
    controller.step(0.0, 0.0)  # The first step tunes the filter to the fitted predictor.
    monkeypatch.setattr(offsets, "forecast_gain", refuse)
    with pytest.raises(error) if error is KeyboardInterrupt else pytest.warns(ddkpc.DDKPCWarning, match="old problem"):
        drive(controller, plant, plant.reset(), [0.4] * 14)
    assert controller.predictor is controller.adaptation.initial
    assert drive(controller, plant, plant.step([4.0]), [0.4] * 5)[0].shape == (5, 1)


@pytest.mark.parametrize("name", ["born", "epoch", "bias"])
def test_a_state_with_short_arrays_is_refused(name):
    controller = pendulum_controller("native", online=ddkpc.Online(40))
    state = controller.running_state()
    state["online"][name] = np.zeros(2)
    with pytest.raises(ValueError, match="shape"):
        controller.resume(state)
