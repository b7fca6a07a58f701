"""The guard against hunting."""

import copy
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from support import EXACT, FORMS, RELAXED, ROOT, Recurrence, delayed_lag, delayed_model, in_form

import casadi_ddkpc as ddkpc
from casadi_ddkpc.control.hunting import HUNTING_GAIN, RISEN_GAIN, Criteria
from casadi_ddkpc.studies import record

LOOPS = ["native", "newton"]


class Run(NamedTuple):
    u: np.ndarray
    y: np.ndarray
    calming: np.ndarray


def started(model=None, solver="native", **settings):
    controller = ddkpc.design(model or delayed_model(), solver=solver, **settings)
    controller.reset(0, 0, 0 if controller.model.disturbance_names else None)
    return controller


def run(controller, plant, samples, reference=0.2, noise=0.002, **parameters):
    """Go on from where the plant is. The reference and the plant's parameters may be functions of the sample."""
    rng, rows = np.random.default_rng(0), []
    if not hasattr(plant, "y"):
        plant.reset()
    for t in range(samples):
        now = {name: each(t) if callable(each) else each for name, each in (parameters | {"goal": reference}).items()}
        goal, measured = now.pop("goal"), now.pop("measured", None)
        plant.parameters |= now if measured is None else {"load": measured}
        u = controller.step(plant.y[-1] + noise * rng.standard_normal(), goal, disturbance=measured)
        rows.append((u[0], plant.step(u)[0], controller.last.calming))
    return Run(*np.transpose(rows))


def sine(amplitude, period):
    return lambda t: amplitude * np.sin(2 * np.pi * t / period)


def doubtful(model):
    """The same predictor with a record of large errors, for which the guard is at its most suspicious."""
    return replace(model, validation=replace(model.validation, rmse=model.validation.rmse + 1))


def assert_never_acts(controller, *arguments, **settings):
    unguarded = copy.deepcopy(controller)
    unguarded.hunting_guard = False
    ours, theirs = (run(each, delayed_lag(), *arguments, **settings) for each in (controller, unguarded))
    assert not ours.calming.any()
    np.testing.assert_array_equal(ours.u, theirs.u)
    return ours


def test_the_loop_hunts_without_it_and_controller_leaves_it_off():
    assert not ddkpc.Controller(delayed_model()).hunting_guard
    hunting = run(started(hunting_guard=False), delayed_lag(gain=3), 250)
    assert np.ptp(hunting.u[-50:]) > 1.5
    assert not hunting.calming.any()


@pytest.mark.parametrize("solver", EXACT + RELAXED)
def test_it_ends_the_hunting_with_every_solver(solver):
    calmed = run(started(solver=solver, max_failures=None), delayed_lag(gain=3), 220)
    assert 0 < calmed.calming.argmax() < 150
    assert np.abs(calmed.y[-30:] - 0.2).max() < 0.03


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("settings", [{}, {"du_max": 0.4}, {"offset_free": False}, {"u_min": -0.1, "u_max": 0.25}])
def test_both_loops_calm_alike_and_within_the_limits(form, settings):
    model = in_form(delayed_model(), form)
    controllers = [started(model, solver, **settings) for solver in LOOPS]
    compiled, python = (run(each, delayed_lag(gain=5), 450) for each in controllers)
    assert compiled.calming[-1] > 0
    assert np.ptp(compiled.y[-50:]) < 0.05
    np.testing.assert_array_equal(compiled.calming, python.calming)
    np.testing.assert_allclose(compiled.u, python.u, atol=1e-5)
    for controller, each in zip(controllers, (compiled, python), strict=True):
        assert controller.u_min <= each.u.min() <= each.u.max() <= controller.u_max
        assert np.abs(np.diff(each.u)).max() <= controller.du_max + 1e-12


def test_its_times_grow_with_the_dead_time():
    plant = Recurrence(lambda y, u: 0.97 * y[-1] + 0.03 * u[-25])
    model = ddkpc.fit(plant.log(1500, hold=(5, 80)), 26, 80, kernel=None, form="chained")
    plant.reset()
    calmed = run(started(model), plant, 1600, gain=3)
    assert calmed.calming[-1] > 0
    assert np.abs(calmed.y[-200:] - 0.2).max() < 0.03


@pytest.mark.parametrize("solver", LOOPS)
def test_it_recovers_when_the_plant_does(solver):
    recovered = run(started(solver=solver), delayed_lag(), 1400, gain=lambda t: 3 if t < 200 else 1)
    assert recovered.calming[199] > 0
    assert not recovered.calming[-100:].any()
    assert np.abs(recovered.y[500:] - 0.2).max() < 0.03


@pytest.mark.parametrize("solver", LOOPS)
def test_a_plant_that_stays_changed_is_tried_ever_more_seldom_and_briefly(solver):
    lasting = run(started(solver=solver), delayed_lag(gain=2.5), 4000)
    releases = np.flatnonzero(np.diff(lasting.calming) < 0)
    assert len(releases) == 2
    assert releases[1] - releases[0] > 3 * (releases[0] - lasting.calming.argmax())
    assert np.mean(np.abs(lasting.y[300:] - 0.2) > 0.1) < 0.03


@pytest.mark.parametrize("solver", LOOPS)
def test_an_accurate_loop_is_left_exactly_as_it_is(solver):
    assert_never_acts(
        started(solver=solver, du_max=0.5), 300, lambda t: 0.5 * (t // 40 % 2), load=lambda t: 0.2 * (t > 99)
    )


@pytest.mark.parametrize("solver", LOOPS)
def test_noise_does_not_trip_it(solver):
    shaken = assert_never_acts(started(doubtful(delayed_model()), solver, offset_adaptive=False), 1500, noise=0.04)
    assert shaken.u.std() > 0.15


@pytest.mark.parametrize("period", [4, 8, 12, 16, 24, 36, 60, 150])
def test_a_periodic_load_does_not_trip_it(period):
    assert_never_acts(started(), 600, load=sine(0.25, period))


@pytest.mark.parametrize("solver", LOOPS)
def test_large_moves_that_hold_off_a_load_do_not_trip_it(solver):
    opposed = assert_never_acts(started(doubtful(delayed_model()), solver), 700, 0.0, load=sine(0.9, 100))
    assert np.ptp(opposed.u) > 1.7


@pytest.mark.parametrize("solver", LOOPS)
@pytest.mark.parametrize("reference", [sine(0.3, 8), sine(0.6, 30), lambda t: t // 12 % 2 - 0.5])
def test_a_moving_set_point_does_not_trip_it(solver, reference):
    assert np.ptp(assert_never_acts(started(doubtful(delayed_model()), solver), 300, reference).u) > 1


def test_a_slow_ramp_does_not_blind_it():
    assert run(started(), delayed_lag(gain=3), 200, lambda t: 0.002 * t).calming[-1] > 0


@pytest.mark.parametrize("solver", LOOPS)
def test_a_periodic_measured_disturbance_does_not_trip_it(solver):
    u, d = (ddkpc.excitation.levels(600, hold=(2, 20), seed=seed) for seed in (0, 1))
    model = ddkpc.fit(ddkpc.Log(u, record(delayed_lag(), u + d, noise=0.002).y, d=d), 5, 14, kernel=None)
    for period in (8, 14):
        assert_never_acts(started(doubtful(model), solver), 300, 0.0, measured=sine(0.9, period))


@pytest.mark.parametrize("solver", LOOPS)
def test_inputs_that_someone_else_gives_do_not_trip_it(solver):
    controller, plant, applied = started(doubtful(delayed_model()), solver), delayed_lag(), 0.0
    y = plant.reset()
    for t in range(200):
        controller.step(y, 0.0, u_applied=applied)
        applied = np.sign(np.sin(t / 3))
        y = plant.step(applied)
        assert not controller.last.calming


def test_a_price_that_keeps_changing_does_not_trip_it_and_an_idle_update_does_not_blind_it():
    for price, gain, trips in ((sine(8, 16), 1, False), (lambda t: 0.0, 3, True)):
        controller, plant = started(doubtful(delayed_model())), delayed_lag(gain=gain)
        y = plant.reset()
        for t in range(120):
            controller.price = price(t)
            y = plant.step(controller.step(y, 0.2))
        assert bool(controller.last.calming) == trips


def runaway(**parameters):
    return Recurrence(lambda y, u: 1.06 * y[-1] + 0.1 * u[-2], **parameters)


@cache
def runaway_model():
    signal = ddkpc.excitation.levels(600, hold=(2, 20))
    log = record(runaway(), signal, noise=0.002, feedback=lambda row, y: -2.5 * y)
    return ddkpc.fit(log, 3, 10, kernel=None, form="chained")


@pytest.mark.parametrize(("zero", "needs_feedback"), [(0.99, False), (0.0, True)])
def test_a_slow_pole_that_a_zero_all_but_cancels_is_not_taken_for_an_integrator(zero, needs_feedback):
    # The poles are 0.995 and 0.5.
    plant = Recurrence(lambda y, u: 1.495 * y[-1] - 0.4975 * y[-2] + 0.1 * (u[-1] - zero * u[-2]))
    log = record(plant, ddkpc.excitation.levels(600, hold=(2, 20)))
    model = ddkpc.fit(log, 2, 10, kernel=None, form="chained")
    criteria = Criteria(ddkpc.design(model, solver="newton").problem, model.mapping)
    assert criteria.least_gain == (RISEN_GAIN if needs_feedback else HUNTING_GAIN)


@pytest.mark.parametrize("solver", LOOPS)
def test_it_holds_an_unstable_plant_and_backs_off_when_the_calmed_loop_is_too_weak(solver):
    controller, plant = started(runaway_model(), solver), runaway()
    calmed = run(controller, plant, 250, gain=3)
    assert calmed.calming[-1] > 0
    assert np.abs(calmed.y[-30:] - 0.2).max() < 0.03
    weakened = run(controller, plant, 140, gain=0.3)
    assert np.abs(weakened.y).max() < 0.7
    assert weakened.calming[-1] == 0
    assert np.abs(weakened.y[-30:] - 0.2).max() < 0.05


@pytest.mark.parametrize("solver", LOOPS)
def test_its_state_is_saved_copied_and_kept_through_changes(solver, tmp_path):
    controller, plant = started(solver=solver), delayed_lag(gain=6)
    while not run(controller, plant, 1).calming[-1]:
        pass
    controller.save(tmp_path / "calmed.ddkpc")
    others = [copy.deepcopy(controller), ddkpc.load(tmp_path / "calmed.ddkpc"), copy.deepcopy(controller)]
    others[-1].update(Q=controller.Q)
    ours, *theirs = (run(each, copy.deepcopy(plant), 200) for each in (controller, *others))
    assert ours.calming[-1] > ours.calming[0] > 0
    for each in theirs:
        np.testing.assert_array_equal(each.calming, ours.calming)
        np.testing.assert_allclose(each.u, ours.u, atol=1e-7)
    controller.reset(0, 0)
    assert not run(controller, plant, 1).calming[0]


def test_a_damaged_level_is_refused():
    controller = started()
    state = controller.running_state()
    state["guard"][0] = 7
    with pytest.raises(ValueError, match="damaged"):
        controller.resume(state)


@pytest.mark.parametrize("solver", LOOPS)
def test_failures_and_turning_it_off_start_from_the_input_that_the_plant_has(solver):
    controller = started(solver=solver, du_max=0.3, on_failure="hold", max_failures=3, u_safe=-0.9)
    plant = delayed_lag(gain=4)
    while not run(controller, plant, 1).calming[-1]:
        pass
    given = run(controller, plant, 12, reference=-2).u[-1]
    assert abs(controller.last.plan[0, 0] - given) > 0.1
    twin = copy.deepcopy(controller)
    assert [twin.step(np.nan, 0.0)[0] for _ in range(3)] == [given, given, -0.9]
    echoed, plain = copy.deepcopy(controller), copy.deepcopy(controller)
    assert echoed.step(0.1, 0.0, u_applied=given) == pytest.approx(plain.step(0.1, 0.0), abs=1e-9)
    controller.hunting_guard = False
    assert controller.step(plant.y[-1], 9)[0] == pytest.approx(given + 0.3)
    assert controller.last.calming == 0


def test_online_learning_sees_the_inputs_that_the_plant_was_given():
    controller, plant = started(online=ddkpc.Online(period=150)), delayed_lag(gain=3)
    assert run(controller, plant, 460, lambda t: 0.2 if t < 150 else 0.4 * (t // 25 % 2)).calming[140:].all()
    rest = np.zeros(controller.past)
    learned, fitted = (
        each.predict(rest, rest, np.full(14, 0.1))[-1, 0] for each in (controller.predictor, controller.model)
    )
    assert learned / fitted == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize("version", [1, 2])
def test_older_files_load_with_it_off(version):
    assert ddkpc.load(ROOT / f"tests/stored/controller_v{version}.ddkpc").hunting_guard is False
