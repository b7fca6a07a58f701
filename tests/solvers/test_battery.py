"""One battery of tests against every solver."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
import scipy.optimize
from support import (
    EXACT,
    FORMS,
    PENDULUM,
    RAW,
    RELAXED,
    LinearPlant,
    in_form,
    linear_log,
    pendulum_controller,
    pendulum_log,
    pendulum_model,
    swing,
    tank_model,
)

import casadi_ddkpc as ddkpc
from casadi_ddkpc.kernels import Gaussian, Linear, Matern52, Polynomial
from casadi_ddkpc.plants import Pendulum
from casadi_ddkpc.studies import TrueModelMPC

ALL = EXACT + RELAXED


def sharp(solver, form):
    """Options with which a relaxed solver comes as close as the exact ones."""
    return {"tolerance": 1e-8, "lambda_k": 1e13 if form == "direct" else None} if solver in RELAXED else {}


@cache
def linear_model():
    return ddkpc.fit(linear_log(), 3, 4, kernel=None, form="chained")


@pytest.mark.parametrize(
    "extras",
    [{}, {"penalize_first_move": False}, {"moves": [1, 2], "terminal_weight": [3, 0], "price": [0.4, -0.2]}],
    ids=["plain", "free first move", "moves, terminal weight and price"],
)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("solver", ALL)
def test_on_a_linear_plant_the_plan_is_that_of_bounded_least_squares(solver, form, extras):
    plant, horizon, log = LinearPlant(), 4, linear_log()
    q, r, r_delta = np.array([[2, 0.5], [0.5, 1]]), np.array([0.1, 0.3]), 0.2
    goals, u_ref = plant.offset + np.linspace([2, -1], [0, 1], horizon), np.array([0.2, -0.1])

    spread = np.eye(8) if "moves" not in extras else np.kron([[1, 0], [0, 1], [0, 1], [0, 1]], np.eye(2))
    price = np.array(extras.get("price", [0, 0]))

    def residuals(free):
        plan = (spread @ free).reshape(horizon, 2)
        plant.reset()
        errors = np.array([plant.step(u) for u in [*log.u[:50], *plan]])[50:] - goals
        moves = np.diff(plan, axis=0, prepend=log.u[49:50])[0 if extras.get("penalize_first_move", True) else 1 :]
        # The price only moves the minimum of the term in R, and adds a constant.
        terms = [errors @ np.linalg.cholesky(q), (plan - u_ref + price / (2 * r)) * r**0.5, moves * r_delta**0.5]
        return np.concatenate([*terms, errors[-1] * np.sqrt(extras.get("terminal_weight", 0))], axis=None)

    at_zero = residuals(np.zeros(spread.shape[1]))
    design = np.column_stack([residuals(unit) - at_zero for unit in np.eye(spread.shape[1])])
    expected = scipy.optimize.lsq_linear(design, -at_zero, (-0.8, 1.0), method="bvls")
    assert expected.active_mask.any()

    settings = {"solver": solver, "solver_options": sharp(solver, form), "u_min": -0.8, "u_max": 1}
    controller = ddkpc.Controller(in_form(linear_model(), form), q, r, r_delta, **settings, **extras)
    controller.reset(log.u[47:50], log.y[47:50])
    u = controller.step(log.y[50], goals, u_ref=u_ref)
    np.testing.assert_allclose(controller.last.plan.ravel(), spread @ expected.x, atol=1e-5)
    np.testing.assert_allclose(u, expected.x[:2], atol=1e-5)
    constant = horizon * np.sum(price * u_ref - price**2 / (4 * r))
    assert controller.last.cost == pytest.approx(2 * expected.cost + constant, rel=1e-6)


@cache
def literal_chain_solution():
    """The kernel equality with the trend at every step, and a slack, written down symbol by symbol."""
    model = pendulum_model()
    dictionary, window, lags = model.dictionary, model.step_scaling, model.lags
    centres, scales = dictionary.centres, np.array(model.kernel.length_scale)
    trend = np.c_[centres, np.ones(len(centres))]
    gram = np.exp(-np.sum(((centres[:, None] - centres) / scales) ** 2, axis=-1) / 2) + model.gamma * np.eye(len(trend))
    opti = ca.Opti()
    plan, y_bar, h = (opti.variable(8) for _ in range(3))
    u, y = [1.0] * lags, [0.1] * lags
    for step in range(8):
        u.append(plan[step])
        raw = ca.vertcat(*u[-lags - 1 : -1], *y[-lags:], u[-1])
        query = ca.mtimes(window.matrix, raw - window.offset)
        column = ca.vertcat(*(ca.exp(-ca.sumsqr((query - centre) / scales) / 2) for centre in centres))
        g, mu = opti.variable(len(centres)), opti.variable(trend.shape[1])
        opti.subject_to(ca.mtimes(gram, g) + ca.mtimes(trend, mu) == column)
        opti.subject_to(ca.mtimes(trend.T, g) == ca.vertcat(query, 1))
        y.append(window.raw_targets(ca.dot(dictionary.targets, g)))
        opti.subject_to(y[-1] == y_bar[step] + h[step])
    cost = 10 * ca.sumsqr(y_bar - 0.9) + 0.01 * ca.sumsqr(ca.diff(ca.vertcat(1, plan))) + 200 * ca.sumsqr(h)
    opti.subject_to(opti.bounded(-7, plan, 7))
    opti.minimize(cost)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0})
    found = opti.solve()
    return [found.value(each) for each in (cost, plan, y_bar, h, g)]


@pytest.mark.parametrize("solver", ALL)
def test_a_chains_solution_is_that_of_a_literal_transcription(solver):
    cost, *expected = literal_chain_solution()
    controller = pendulum_controller(solver, u_min=-7, u_max=7, h_weight=200, solver_options=sharp(solver, "chained"))
    controller.reset(np.ones(3), np.full(3, 0.1))
    controller.step(0.1, 0.9)
    last = controller.last
    assert last.cost == pytest.approx(cost, rel=1e-7)
    for ours, theirs in zip((last.plan, last.y_bar, last.h, last.g_per_step[-1]), expected, strict=True):
        np.testing.assert_allclose(ours.ravel(), theirs, atol=1e-4)


def literal_solution(log, robust, lambda_k=None):
    """The paper's problem, written down symbol by symbol, with past 2 and horizon 4."""
    u, y = log.u[:, 0], log.y[:, 0]
    times = range(2, len(u) - 3)
    centres = np.array([[*u[t - 2 : t], *y[t - 2 : t], *u[t : t + 4]] for t in times])
    y_future = np.array([y[t : t + 4] for t in times]).T
    gram = 0.9**2 * np.exp(-np.sum((centres[:, None] - centres) ** 2, axis=-1) / (2 * 8**2))
    opti = ca.Opti()
    plan, y_bar, g, h, y_ini = (opti.variable(size) for size in (4, 4, len(centres), 6, 2))
    regressor = ca.vertcat(u[18:20], y_ini, plan)
    column = ca.vertcat(*(0.9**2 * ca.exp(-ca.sumsqr(regressor - centre) / (2 * 8**2)) for centre in centres))
    residual = ca.mtimes(gram + 0.05 * np.eye(len(centres)), g) - column
    bound = 0.01 + 0.02 * robust
    cost = 10 * ca.sumsqr(y_bar - 0.9) + 0.01 * ca.sumsqr(plan) + 0.02 * ca.sumsqr(ca.diff(plan))
    cost += 2 / bound * ca.sumsqr(h) + 3 * bound * ca.sumsqr(g)
    if lambda_k:
        cost += lambda_k * ca.sumsqr(residual)
    else:
        opti.subject_to(residual == 0)
    opti.subject_to([ca.mtimes(y_future, g) == y_bar + h[2:], y_ini + h[:2] == y[18:20], opti.bounded(-4, plan, 4)])
    if not robust:
        opti.subject_to(h[:2] == 0)
    opti.minimize(cost)
    opti.set_initial(plan, u[19])
    opti.set_initial(y_ini, y[18:20])
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0})
    found = opti.solve()
    return [found.value(each) for each in (cost, plan, y_bar, g, h, ca.sumsqr(residual))]


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("solver", ALL)
def test_the_solution_is_that_of_a_literal_transcription_of_the_paper(solver, robust):
    log, relaxed = pendulum_log()[:50], solver in RELAXED
    cost, plan, y_bar, g, h, residual = literal_solution(log, robust, 50.0 * relaxed)
    controller = ddkpc.Controller(
        ddkpc.fit(log, 2, 4, kernel=Gaussian(8.0, 0.9), gamma=0.05, **RAW),
        *(10, 0.01, 0.02),
        u_min=-4,
        u_max=4,
        penalize_first_move=False,
        solver=solver,
        solver_options={"lambda_k": 50.0, "tolerance": 1e-7} if relaxed else {},
        **ddkpc.paper_weights(lambda_h=2, lambda_g=3, d_bar=0.01, n_bar=0.02 * robust),
    )
    controller.reset(log.u[18:20], log.y[18:20])
    controller.step(log.y[20], 0.9)
    last = controller.last
    assert last.success
    assert last.cost == pytest.approx(cost, rel=1e-7)
    assert last.residual == pytest.approx(residual, rel=1e-3, abs=1e-14)
    for ours, theirs in [
        (last.plan, plan),
        (last.y_bar, y_bar),
        (last.g, g),
        (last.h, h[2:]),
        (last.h_past, h[: 2 * robust]),
    ]:
        np.testing.assert_allclose(ours.ravel(), theirs, atol=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"h_weight": 1e3, "g_weight": 1e-3, "robust": True},
        {"du_max": [0.3, np.inf], "y_max": [13.5, None], "g_weight": 1e-4},
        {"du_max": 0.4, "moves": [2, 1], "terminal_weight": 4, "price": [0.5, 0], "y_min": 12.5},
    ],
)
@pytest.mark.parametrize("form", FORMS)
def test_exact_solvers_agree_and_satisfy_the_equality(settings, form):
    if form == "chained":
        settings = {name: value for name, value in settings.items() if name != "g_weight"}
    model, costs = in_form(tank_model(), form), []
    dictionary = model.dictionary
    for solver in EXACT:
        controller = ddkpc.Controller(model, [1, 2], 0, 0.1, u_min=1, u_max=4.5, solver=solver, **settings)
        controller.reset(np.full((2, 2), 3), np.tile([12.3, 12.8], (2, 1)))
        controller.step([12.3, 12.8], [16, 11])
        last = controller.last
        assert last.success
        assert last.residual < 1e-16
        np.testing.assert_allclose(
            last.g_per_step @ dictionary.centres, model.mapping.queries(last.regressor), atol=1e-6
        )
        np.testing.assert_allclose(last.g_per_step.sum(axis=1), 1, atol=1e-7)
        combined = model.scaling.raw_targets((last.g_per_step @ dictionary.targets).ravel())
        np.testing.assert_allclose(combined, (last.y_bar + last.h).ravel())
        np.testing.assert_allclose(last.y_bar + last.h, last.prediction, atol=1e-6)
        costs.append(last.cost)
    np.testing.assert_allclose(costs, costs[0], rtol=1e-6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("solver", ALL)
def test_the_closed_loop_is_silent_and_as_good_as_with_the_true_model(solver, form, capfd):
    plant = Pendulum()
    best = swing(TrueModelMPC(plant, 8, **PENDULUM), plant=plant).cost(10, 0, 0.01)
    run = swing(pendulum_controller(solver, in_form(pendulum_model(), form)))
    assert run.success.all()
    assert run.cost(10, 0, 0.01) == pytest.approx(best, rel=0.02)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("trend", [True, False])
@pytest.mark.parametrize(
    "kernel", [Matern52(12.0), Polynomial(3, 8.0), Gaussian(8.0) * Polynomial(1, 5.0) + Linear(4.0)]
)
@pytest.mark.usefixtures("no_rehearsal")
def test_every_kernel_works_with_every_solver(kernel, trend):
    model, costs = pendulum_model(budget=60, kernel=kernel, gamma=1e-3, trend=trend), []
    for solver in set(ALL) - {"native"}:
        controller = pendulum_controller(solver, model)
        controller.step(0.0, 0.5)
        assert controller.last.success
        costs.append(controller.last.cost)
    np.testing.assert_allclose(costs, max(costs), rtol=2e-3)


@pytest.mark.parametrize("kernel", ["matern52", "polynomial"])
def test_a_chain_with_another_kernel_works_with_every_solver(kernel):
    costs = []
    for solver in set(ALL) - {"native"}:
        controller = pendulum_controller(solver, in_form(pendulum_model(kernel=kernel), "chained"))
        controller.step(0.0, 0.5)
        costs.append(controller.last.cost if controller.last.success else np.nan)
    np.testing.assert_allclose(costs, max(costs), rtol=1e-6, equal_nan=False)


@pytest.mark.parametrize("solver", ALL)
def test_fixed_inputs_and_missing_weights_are_solved(solver):
    controller = pendulum_controller(solver, u_min=2, u_max=2)
    assert controller.step(0.0, 0.5) == 2
    assert controller.last.success
    assert swing(pendulum_controller(solver, R_delta=0, max_failures=None), (0.3,), 15).rmse(10) < 0.05


@pytest.mark.parametrize("solver", ["ipopt", "newton", "native", "fastgd"])
def test_units_change_nothing(solver):
    log, runs = pendulum_log()[:300], []
    for u_unit, y_unit in [(1, 1), (1e5, 1e-5)]:
        model = ddkpc.fit(ddkpc.Log(log.u * u_unit, log.y * y_unit), 3, 8, budget=100)
        controller = ddkpc.Controller(model, 10 / y_unit**2, 0, 0.01 / u_unit**2, u_max=8 * u_unit, solver=solver)
        controller.reset(np.zeros(3), np.zeros(3))
        plant = Pendulum()
        outputs = [plant.reset()]
        for _ in range(25):
            outputs.append(plant.step(controller.step(outputs[-1] * y_unit, 0.7 * y_unit) / u_unit))
        runs.append(outputs)
    np.testing.assert_allclose(*runs, atol=1e-6)
