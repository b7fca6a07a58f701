"""A chain with static curves, in every solver and with each of the loop's features."""

import numpy as np
import pytest
import scipy.optimize
from support import CORES, EXACT, RELAXED, CurvedPlant, curved_log, curved_model, drive, swing

import casadi_ddkpc as ddkpc

Q, R_DELTA, GOAL = np.array([4.0, 2.0]), 0.3, np.array([0.75, -0.3])
LIMITS = {"u_min": -1, "u_max": [0.6, 1]}


def plant_of(core, **parameters):
    return CurvedPlant(drag=0.5 * (core == "kernel"), **parameters)


def one_step(core, **settings):
    """Return a controller after its first step from a row of the log, and what its predictor makes of any plan."""
    model, log = curved_model(core), curved_log(0.5 * (core == "kernel"))
    controller = ddkpc.Controller(model, Q, 0, R_DELTA, **LIMITS, **settings)
    controller.reset(log.u[98:100], log.y[98:100])
    controller.step(log.y[100], GOAL)
    return controller, lambda plan: model.predict(log.u[98:100], log.y[99:101], plan), log.u[99]


def least_cost(predict, last_input, y_max=np.inf):
    """Return SciPy's minimum, with the cost written out in the user's units."""

    def residuals(flat):
        plan = flat.reshape(-1, 2)
        y, moves = predict(plan), np.diff(plan, axis=0, prepend=[last_input])
        return np.concatenate([Q**0.5 * (y - GOAL), R_DELTA**0.5 * moves, 10 * (y - y_max).clip(0)], axis=None)

    bounds = (-1, np.tile(LIMITS["u_max"], 6))
    return scipy.optimize.least_squares(residuals, np.zeros(12), bounds=bounds, xtol=1e-12, ftol=1e-12, gtol=1e-12)


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("solver", EXACT + RELAXED)
def test_the_plan_is_the_one_that_scipy_finds(solver, core):
    controller, predict, last_input = one_step(core, solver=solver)
    expected = least_cost(predict, last_input)
    assert controller.last.cost == pytest.approx(2 * expected.cost, rel=1e-5)
    np.testing.assert_allclose(controller.last.plan.ravel(), expected.x, atol=2e-3)
    np.testing.assert_allclose(controller.last.prediction, predict(controller.last.plan), atol=1e-8)
    assert controller.last.residual < 1e-10


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("solver", EXACT)
def test_an_output_limit_is_in_the_outputs_own_unit(solver, core):
    controller, predict, last_input = one_step(core, solver=solver, y_max=[0.5, None], y_limit_weight=100)
    expected = least_cost(predict, last_input, y_max=np.array([0.5, np.inf]))
    # SciPy's differences stall just short of the minimum, at the limit's kink.
    assert controller.last.cost <= 2 * expected.cost + 1e-6
    np.testing.assert_allclose(controller.last.plan.ravel(), expected.x, atol=1e-3)
    assert controller.last.prediction[-1, 0] == pytest.approx(0.5 + 0.25 * 4 / 104, abs=3e-3)


@pytest.mark.parametrize("core", CORES)
def test_the_derivatives_match_finite_differences(core):
    controller, *_ = one_step(core, solver="newton", robust=True, h_weight=50, offset_free=True)
    objective = controller.solver.objective
    objective.load(controller.last.data)
    x = np.random.default_rng(0).normal(0, 0.5, controller.solver.variables.size)

    def at(point):
        return objective.value(point), objective.gradient(), objective.derivatives()[1]

    steps = 1e-4 * np.eye(len(x))
    _, gradient, hessian = at(x)
    np.testing.assert_allclose(gradient, [(at(x + h)[0] - at(x - h)[0]) / 4e-4 for h in steps], atol=1e-5)
    np.testing.assert_allclose(hessian, [(at(x + h)[1] - at(x - h)[1]) / 2e-4 for h in steps], atol=1e-4)


@pytest.mark.parametrize("core", CORES)
def test_c_takes_the_same_newton_steps(core):
    settings = {"robust": True, "h_weight": 50, "search": "local", "solver_options": {"max_iterations": 100}}
    in_python, in_c = (one_step(core, solver=each, **settings)[0].last.history for each in ("newton", "native"))
    # The two shift an indefinite Hessian a little differently.
    np.testing.assert_allclose(in_c[:3], in_python[:3], rtol=2e-2)
    assert abs(len(in_c) - len(in_python)) <= 1
    assert in_c[-1] == pytest.approx(in_python[-1])


@pytest.mark.parametrize("core", CORES)
def test_every_exact_solver_removes_a_load_and_bridges_a_lost_reading_alike(core):
    runs = []
    for solver in EXACT:
        controller, plant = ddkpc.design(curved_model(core), solver=solver), plant_of(core, load=0.1)
        controller.reset([0, 0], plant.reset())
        before, _ = drive(controller, plant, np.zeros(2), [GOAL] * 4)
        after, y = drive(controller, plant, np.full(2, np.nan), [GOAL] * 45)
        runs.append(np.vstack([before, after]))
        np.testing.assert_allclose(y, GOAL, atol=1e-3)
    np.testing.assert_allclose(runs[1:], [runs[0]] * 3, atol=1e-4)


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("solver", ["ipopt", "native"])
def test_online_learning_follows_a_changed_gain_within_the_curves(solver, core):
    goals = [[0.7, -0.2], [-0.3, 0.3], [0.2, 0.1], [0.5, 0.4]] * 3
    errors = []
    for online in (None, ddkpc.Online()):
        controller = ddkpc.Controller(curved_model(core), Q, 0, R_DELTA, solver=solver, online=online)
        run = swing(controller, goals, 15, plant_of(core, gain=0.7), noise=0.003)
        errors.append(np.abs(run.y - run.reference)[14::15][-4:].mean())
    assert errors[1] < 0.4 * errors[0]


def test_a_take_over_at_rest_makes_no_bump():
    controller, plant = ddkpc.design(curved_model(), solver="native"), plant_of("linear", load=0.1)
    plant.reset()
    y = [plant.step([0.4, -0.2]) for _ in range(100)][-1]
    controller.take_over([0.4, -0.2], y)
    np.testing.assert_allclose(controller.step(y, y), [0.4, -0.2], atol=1e-5)
