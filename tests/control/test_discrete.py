"""Discrete inputs: the plan against brute force, and the loop against level switches."""

import copy
import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.signal
from support import EXACT, FORMS, Analysed, Sump, analysed_model, curved_model, in_form, sump_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.studies import simulate

BAND = {"tracked": [], "y_min": -1, "y_max": 1, "u_levels": {"pump": [0, 1]}}


def holds(u):
    """Return the samples between each two switches."""
    return np.diff(np.flatnonzero(np.diff(np.ravel(u))))


def starts(u):
    return np.count_nonzero(np.diff(np.ravel(u)) > 0)


def allowed_plans(levels, before, hold, steps):
    plans = np.array(list(itertools.product(levels, repeat=steps)))
    return [each for each in plans if holds(np.append(before, each)).min(initial=hold) >= hold]


def cost_of(controller, u_past, y_past, plan, reference):
    """The cost as the manual states it, from the predictor alone."""
    y = controller.model.predict(u_past, y_past, plan)
    moves = np.diff(plan, axis=0, prepend=u_past[-1:])
    excess = y - y.clip(controller.y_min, controller.y_max)
    cost = np.sum((y - reference) ** 2 @ controller.Q) + np.sum(moves**2 @ controller.R_delta)
    return cost + np.sum(controller.y_limit_weight * excess**2) + np.sum(controller.price * plan)


@pytest.mark.parametrize("solver", EXACT)
@pytest.mark.parametrize(("levels", "hold", "steps"), [([0, 1], 2, 9), ([0, 0.4, 1], 1, 5)])
def test_the_plan_is_that_of_brute_force(solver, levels, hold, steps):
    model, rng = sump_model(steps), np.random.default_rng(0)
    for _ in range(3):
        weights = {"Q": rng.choice([0, 1]), "R_delta": 0.2, "price": rng.uniform(0, 0.3, (steps, 1))}
        limits = {"y_min": -0.4, "y_max": 0.4, "y_limit_weight": 50}
        controller = ddkpc.Controller(model, u_levels=levels, min_hold=hold, solver=solver, **weights, **limits)
        u_past, y = rng.choice(levels, (3, 1)), rng.uniform(-0.5, 0.5)
        u_past[0] = u_past[1]
        controller.reset(u_past, y)
        controller.step(y, 0.1)
        plans = allowed_plans(levels, u_past, hold, steps)
        best = min(cost_of(controller, u_past, np.full(3, y), each[:, None], 0.1) for each in plans)
        assert controller.last.success
        assert controller.last.cost == pytest.approx(best, rel=2e-3)
        assert any((controller.last.plan.ravel() == each).all() for each in plans)


def test_behind_a_sensor_that_saturates_the_plan_is_that_of_brute_force():
    u = ddkpc.excitation.levels(400, hold=(3, 20))
    y = np.tanh(4 * scipy.signal.lfilter([0, 0.3], [1, -0.7], u, axis=0))
    model, levels = ddkpc.fit(ddkpc.Log(u, y), 1, 12, form="chained"), [-0.7, 0.7]
    u_past, plans = np.array([[-0.7]]), allowed_plans(levels, -0.7, 2, 12)
    for solver, y_past, reference in itertools.product(["newton", "native"], [-0.99, 0.5], [-0.3, 0.3]):
        settings = {"R_delta": 0.2, "min_hold": 2, "y_limit_weight": 1, "price": 0}
        controller = ddkpc.Controller(model, u_levels=levels, solver=solver, **settings)
        controller.reset(u_past, y_past)
        controller.step(y_past, reference)
        best = min(cost_of(controller, u_past, [y_past], each[:, None], reference) for each in plans)
        assert controller.last.cost == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize("solver", ["ipopt", "native"])
def test_beside_a_continuous_input_the_plan_is_that_of_brute_force(solver):
    model = analysed_model()
    settings = {"u_levels": {"feed": [-1, 1]}, "min_hold": 4, "u_min": -1, "u_max": 1, "y_limit_weight": 1, "price": 0}
    controller = ddkpc.Controller(model, R_delta=0.02, moves=[2] * 6, solver=solver, **settings)
    u_past, y_past, reference = np.tile([-1.0, 0.0], (3, 1)), np.tile([-1.0, 0.4], (3, 1)), [0.2, -0.3]
    controller.reset(u_past, y_past)
    controller.step(y_past[-1], reference)
    data, predicted = controller.last.data, controller.last.prediction
    y_past = data[controller.solver.parameters["y_past"]]

    def least_cost(feed):
        def cost(steam):
            return cost_of(controller, u_past, y_past, np.repeat(np.c_[feed, steam], 2, axis=0), reference)

        return scipy.optimize.minimize(cost, np.zeros(6), bounds=[(-1, 1)] * 6, options={"maxiter": 15}).fun

    assert controller.last.cost == pytest.approx(min(map(least_cost, allowed_plans([-1, 1], -1, 2, 6))), rel=0.01)
    np.testing.assert_allclose(predicted, model.predict(u_past, y_past, controller.last.plan), atol=1e-8)


@pytest.mark.parametrize("form", FORMS)
def test_a_pump_keeps_its_band_with_few_more_starts_than_level_switches(form):
    plant, ideal = Sump(load=0.05), [0]
    level = plant.reset()[0]
    for _ in range(1000):
        ideal.append(int(level - 0.235 >= -1 if ideal[-1] else level + 0.065 > 1))
        level = plant.step(ideal[-1])[0]
    controller = ddkpc.design(in_form(sump_model(), form), min_hold=4, solver="native", **BAND)
    run = simulate(plant, controller, np.zeros(1000), noise=0.01)
    assert np.abs(run.y).max() < 1.02
    assert starts(run.u) <= 1.2 * starts(ideal)
    assert set(run.u.ravel()) == {0, 1}


@pytest.mark.parametrize("seed", range(4))
def test_levels_and_holds_are_hard_and_both_loops_agree_whatever_fails(seed):
    rng = np.random.default_rng(seed)
    hold, levels = int(rng.integers(2, 25)), [-0.9, -0.3, 0.3, 0.9]
    settings = {"u_levels": {0: levels}, "min_hold": hold, "du_max": [0.6, 0.4], "max_failures": None}
    settings |= {"moves": [[1, 2, 2], None][seed % 2], "on_failure": ["fallback", "hold"][seed // 2]}
    controllers = [ddkpc.design(curved_model(), solver=each, **settings) for each in ("newton", "native")]
    for each in controllers:
        each.reset([0.3, 0], [0, 0])
    given, readings = [], rng.normal(0, 0.2, (50, 2)).cumsum(axis=0).clip(-0.5, 0.5)
    for step, y in enumerate(np.where(rng.random((50, 1)) < 0.2, np.nan, readings)):
        if step == 25:
            controllers = copy.deepcopy(controllers[::-1])
        reference = rng.uniform(-0.6, 0.6, 2)
        given.append([each.step(y, reference) for each in controllers])
        assert holds(np.append(np.array(given)[:-1, 0, 0], controllers[0].last.plan[:, 0])).min(initial=hold) >= hold
    np.testing.assert_allclose(*np.transpose(given, (1, 0, 2)), atol=1e-3)
    first = np.append(0.3, np.array(given)[:, 0, 0])
    assert set(first) <= set(levels)
    assert 0 < np.abs(np.diff(first)).max() < 0.61


@pytest.mark.parametrize("solver", ["newton", "native"])
def test_the_hold_counts_from_the_switch_that_reached_the_plant(solver):
    controller = ddkpc.design(sump_model(), u_levels=[0, 1], min_hold=5, solver=solver)
    controller.reset([0, 0, 1], 0)
    assert [controller.step(0, 5)[0] for _ in range(6)] == [1, 1, 1, 1, 0, 0]
    controller.reset(0, 0)
    assert [controller.step(0, 5, u_applied=each)[0] for each in (0, 0.97, 1, 1, 1, 1.02)] == [0, 1, 1, 1, 1, 0]


def test_a_limit_takes_a_level_out_and_the_safe_input_does_not_wait():
    controller = ddkpc.design(sump_model(), u_levels=[0, 0.5, 1], min_hold=50, u_safe=0, max_failures=1)
    controller.reset(0, 0)
    assert controller.step(0, -9) == 1
    controller.u_max = 0.7
    assert controller.step(0, -9) == 0.5
    assert controller.step(np.nan, -9) == 0


def test_it_is_described_saved_and_learns_online(tmp_path):
    controller = ddkpc.design(sump_model(), min_hold=4, online=ddkpc.Online(60, 10), **BAND)
    run = simulate(Sump(), controller, np.zeros(40), noise=0.01)
    assert run.success.all()
    assert "each kept for at least 4 samples" in " ".join(str(controller.describe()).split())
    controller.save(tmp_path / "pump.ddkpc")
    again = ddkpc.load(tmp_path / "pump.ddkpc")
    assert (again.u_levels["pump"].tolist(), again.min_hold) == ([0, 1], (4,))
    assert again.step(1.0, None) == controller.step(1.0, None)
    np.testing.assert_array_equal(again.last.plan, controller.last.plan)


def test_a_continuous_input_removes_the_offset_beside_a_discrete_one():
    settings = {"u_levels": {"feed": [-1, 0, 1]}, "min_hold": 5, "tracked": "purity", "y_min": {"temp": 0.6}}
    run = simulate(Analysed(gain=1.2), ddkpc.design(analysed_model(), solver="native", **settings), np.full(150, 0.2))
    assert run.u[-1, 0] == 1
    assert run.y[-1, 1] == pytest.approx(0.2, abs=0.005)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"u_levels": {"fan": [0, 1]}}, "Unknown channel 'fan'"),
        ({"u_levels": [1, 1]}, "from 2 to 16 different"),
        ({"u_levels": [0, np.nan]}, "finite"),
        ({"u_levels": 3}, "must be a dict"),
        ({"u_levels": [[0, 1], [0, 1]]}, "2 lists for 1"),
        ({"u_levels": None, "min_hold": 3}, "has no u_levels"),
        ({"min_hold": 0}, "min_hold"),
        ({"min_hold": {"pump": 2.5}}, "whole"),
        ({"u_min": 0.2, "u_max": 0.8}, "None of the u_levels"),
        ({"du_max": 0.5}, "slow it with min_hold"),
        ({"u_safe": 0.5}, "Choose one of them"),
        ({"hunting_guard": True}, "Turn the guard off"),
        ({"solver": "gd"}, "cannot take u_levels"),
        ({"extra_cost": lambda symbols: 0}, "does not see extra_cost"),
    ],
)
def test_a_bad_combination_is_named(settings, message):
    with pytest.raises(ddkpc.SettingError, match=message):
        ddkpc.Controller(sump_model(), **{"u_levels": [0, 1]} | settings)


@pytest.mark.parametrize("signal", ddkpc.excitation.SIGNALS.values())
def test_an_excitation_keeps_to_the_levels(signal):
    free = signal(600, [0, 0], [1, 1])
    u = ddkpc.excitation.on_levels(free, {"u2": [0, 2, 5]}, min_hold=6)
    np.testing.assert_array_equal(u[:, 0], free[:, 0])
    assert {0, 5} <= set(u[:, 1]) <= {0, 2, 5}
    assert holds(u[:, 1]).min() >= 6
