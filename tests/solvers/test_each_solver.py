"""What is particular to one solver, or to a few."""

import sys
from functools import partial

import casadi as ca
import numpy as np
import pytest
from support import (
    FORMS,
    RELAXED,
    cubic_valve,
    in_form,
    linear_log,
    pendulum_controller,
    pendulum_model,
    swing,
    tank_model,
)

import casadi_ddkpc as ddkpc
from casadi_ddkpc.model.chain_section import ChainSection
from casadi_ddkpc.model.sections import Section
from casadi_ddkpc.problem.objective import Objective
from casadi_ddkpc.studies import linear_ddpc


def first_step(solver, goal=0.9, **settings):
    controller = pendulum_controller(solver, **settings)
    controller.step(0.0, goal)
    return controller


@pytest.mark.parametrize("settings", [{"g_weight": 0.01}, {}, {"moves": [1, 2, 3], "price": 2, "terminal_weight": 5}])
def test_the_objectives_derivatives_match_finite_differences(settings):
    controller = first_step("newton", y_max=0.1, h_weight=100, robust=True, **settings)
    objective, size = controller.solver.objective, controller.solver.variables.size
    x = 1 + np.random.default_rng(0).normal(size=size)

    def half_cost_and_gradient(point):
        return np.append(objective.value(point) / 2, objective.gradient())

    differences = (
        np.array([half_cost_and_gradient(x + step) - half_cost_and_gradient(x - step) for step in 1e-5 * np.eye(size)])
        / 2e-5
    )
    objective.value(x)
    assert objective.residual[: objective.limits].any()
    gradient, hessian = objective.derivatives()
    np.testing.assert_allclose(gradient, differences[:, 0], atol=1e-5 * np.abs(gradient).max())
    np.testing.assert_allclose(hessian, differences[:, 1:], atol=1e-5 * np.abs(hessian).max())


@pytest.mark.parametrize("g_weight", [0, 0.01])
def test_hessian_products_match_the_hessian(g_weight):
    objective, vector = first_step("fastgd", g_weight=g_weight).solver.objective, np.arange(8.0)
    objective.gradient()
    np.testing.assert_allclose(objective.hessian_product()(vector), objective.derivatives()[1] @ vector, rtol=1e-6)


def test_ipopts_hand_built_hessian_matches_the_automatic_one():
    controller = first_step("ipopt", g_weight=0.01, y_max=0.3)
    nlp, rng = controller.solver.nlp, np.random.default_rng(0)
    x, multipliers = rng.normal(size=nlp["x"].numel()), rng.normal(size=nlp["g"].numel())
    hessian = ca.hessian(0.7 * nlp["f"] + ca.dot(multipliers, nlp["g"]), nlp["x"])[0]
    expected = ca.Function("h", [nlp["x"], nlp["p"]], [ca.triu(hessian)])(x, controller.last.data)
    found = controller.solver.nlpsol.get_function("nlp_hess_l")(x, controller.last.data, 0.7, multipliers)
    np.testing.assert_allclose(found.full(), expected.full(), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-exact"])
def test_warm_starts_cut_ipopts_iterations(solver):
    warm, cold = (
        swing(pendulum_controller(solver, solver_options={"warm_start": each}), hold=15) for each in (True, False)
    )
    assert warm.iterations.mean() < 0.7 * cold.iterations.mean()
    np.testing.assert_allclose(warm.u, cold.u, atol=1e-3)


@pytest.mark.parametrize(("form", "queries"), [("direct", 1), ("chained", 8)])
def test_the_exact_nlp_is_open_to_inspection(form, queries):
    model = in_form(pendulum_model(), form)
    controller, entries = first_step("ipopt-exact", model=model, u_max=4.0), len(model.dictionary)
    solver, last = controller.solver, controller.last
    assert solver.symbols.g.shape == (entries, queries)
    assert {"u", "y_bar", "h", "g"} <= set(solver.unknowns.places)
    assert len(last.multipliers["kernel"]) == entries * queries
    # The multipliers of a bound are the cost's sensitivity to it.
    change = (first_step("ipopt-exact", model=model, u_max=4.001).last.cost - last.cost) / 0.001
    assert -last.multipliers["bounds"].sum() / controller.model.scaling.unit[0] == pytest.approx(change, rel=0.01)


def test_a_chains_nlp_is_sparse():
    model = ddkpc.fit(cubic_valve().log(300), 1, 30, form="chained")
    jacobian = ddkpc.Controller(model).solver.nlpsol.get_function("nlp_jac_g").sparsity_out(1)
    assert jacobian.shape == (30, 60)
    assert jacobian.nnz() <= 4 * 30


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("solver", ["ipopt", "ipopt-exact"])
def test_users_can_add_costs_and_constraints(solver, form):
    solved = partial(first_step, model=in_form(pendulum_model(), form))
    added = solved(solver, extra_cost=lambda symbols: 0.3 * ca.sumsqr(symbols.u))
    np.testing.assert_allclose(added.last.plan, solved("newton", R=0.3).last.plan, atol=1e-5)
    limited = solved(solver, extra_constraints=lambda s: [(-np.inf, ca.sum1(s.u), 20), (-1, s.y - s.reference, 0)])
    assert limited.last.plan.sum() == pytest.approx(20, abs=1e-5)
    assert limited.last.prediction.max() <= 0.9 + 1e-6
    impossible = solved(solver, extra_constraints=lambda symbols: [(20, symbols.u[0], 30)])
    assert (impossible.last.success, impossible.last.fallback) == (False, "hold")


@pytest.mark.parametrize(
    ("solver", "settings", "message"),
    [
        ("gd", {"du_max": 1}, "cannot take du_max"),
        ("fastgd", {"y_max": 1}, "cannot take y_max"),
        ("lbfgsb", {"y_min": 1}, "cannot take y_min"),
        ("newton", {"extra_cost": print}, "cannot take extra_cost"),
        ("native", {"extra_constraints": print}, "cannot take extra_constraints"),
        ("newton", {"solver_options": {"tolerence": 1}}, "Did you mean 'tolerance'"),
        ("fastgd", {"solver_options": {"M": "scaler"}}, "Did you mean 'scalar'"),
        ("ipopt", {"solver_options": {"newton_guess": "no"}}, "newton_guess"),
        ("gd", {"solver_options": {"lambda_k": 0}}, "g alone meets any reference"),
        ("ipopt", {"solver_options": {"ipopt": {"no_such": 1}}}, "no_such"),
        ("ipopt", {"solver_options": {"ipopt": {"linear_solver": "nonsense"}}}, "options"),
        ("ipopt", {"extra_cost": lambda symbols: symbols.u}, "one scalar"),
        ("ipopt", {"extra_constraints": lambda symbols: symbols.u}, "list of"),
    ],
)
def test_what_a_solver_cannot_take_is_refused_when_it_is_built(solver, settings, message):
    with pytest.raises(ddkpc.SettingError, match=message):
        pendulum_controller(solver, **settings)


@pytest.mark.parametrize("solver", RELAXED)
def test_the_relaxed_solution_converges_to_ipopts_as_lambda_k_grows(solver):
    direct = pendulum_model().direct
    exact, default = first_step("ipopt", model=direct).last, first_step(solver, model=direct).solver.condensed.lambda_k
    relaxed = [
        first_step(solver, solver_options={"lambda_k": default * factor, "tolerance": 1e-7}).last
        for factor in (1e-4, 1e-2, 1, 1e2)
    ]
    distances = [np.abs(each.plan - exact.plan).max() for each in relaxed]
    assert (np.diff(distances) < 0).all()
    assert (np.diff([each.residual for each in relaxed]) < 0).all()
    assert distances[-1] < 1e-3 < distances[0]
    assert relaxed[2].history[-1] == pytest.approx(relaxed[2].cost)
    assert len(relaxed[2].history) == relaxed[2].iterations + 1


def test_fastgd_owes_its_few_iterations_to_the_inverse_hessian(monkeypatch):
    hybrid, plain = (swing(pendulum_controller(solver)) for solver in ("fastgd", "gd"))
    monkeypatch.setattr(Objective, "derivatives", None)
    scalar = swing(pendulum_controller("fastgd", solver_options={"M": "scalar"}))
    assert hybrid.iterations.mean() < 0.5 * min(plain.iterations.mean(), scalar.iterations.mean())
    assert scalar.success.all()
    np.testing.assert_allclose(scalar.u, hybrid.u, atol=0.02)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("solver", ["gd", "nesterov", "lbfgsb"])
def test_first_order_solvers_evaluate_no_second_derivative(solver, form, monkeypatch):
    model = in_form(pendulum_model(), form)
    expected = swing(pendulum_controller("newton", model))
    for owner in (*Section.__subclasses__(), ChainSection):
        monkeypatch.setattr(owner, "hessian", None)
    monkeypatch.setattr(Objective, "derivatives", None)
    monkeypatch.setattr(Objective, "hessian_product", None)
    run = swing(controller := pendulum_controller(solver, model))
    np.testing.assert_allclose(run.u, expected.u, atol=0.1)
    assert controller.solver.evaluations()[2] == 0 < controller.solver.evaluations()[1]
    with pytest.raises(TypeError):
        swing(pendulum_controller("fastgd", model))


def test_nesterovs_momentum_gives_the_root_of_the_condition_number():
    """Plain gradient steps need about κ ln(1/ε) / 2 iterations on a quadratic, and accelerated ones √κ ln(1/ε)."""
    model = ddkpc.fit(linear_log(), 2, 12, kernel=None)
    settings = {"R_delta": 1e-3, "solver_options": {"tolerance": 1e-9}}
    controllers = [ddkpc.Controller(model, solver=solver, **settings) for solver in ("nesterov", "newton")]
    for controller in controllers:
        controller.reset(np.zeros(2), np.zeros(2))
        controller.step(np.zeros(2), [1.0, -1.0])
    fast, exact = (controller.last for controller in controllers)
    condition = np.linalg.cond(controllers[1].solver.objective.derivatives()[1])
    assert condition > 100
    assert fast.success
    assert fast.iterations < 1.5 * np.sqrt(condition) * np.log(1e9)
    np.testing.assert_allclose(fast.plan, exact.plan, atol=1e-4)


def test_without_its_newton_guess_ipopt_does_all_the_work_from_a_warm_start():
    options = [{}, {"newton_guess": False}, {"warm_start": False}]
    controllers = [pendulum_controller("ipopt", search="local", solver_options=each) for each in options]
    hybrid, plain, cold = (swing(each, hold=15) for each in controllers)
    assert hybrid.iterations.mean() < plain.iterations.mean() < 0.7 * cold.iterations.mean()
    np.testing.assert_allclose(plain.u, hybrid.u, atol=1e-3)
    # IPOPT evaluates one Hessian per iteration. The guess evaluates more, and they are counted.
    assert controllers[1].solver.evaluations()[2] == plain.iterations.sum()
    assert controllers[0].solver.evaluations()[2] >= hybrid.iterations.sum() + len(hybrid) - 1


def test_linear_ddpc_solves_the_hankel_scheme():
    log = linear_log(noise=0.02)[:80]
    controller = linear_ddpc(log, 2, 3, g_weight=0.5, h_weight=40, Q=2, R=0.1, R_delta=0)
    controller.reset(log.u[8:10], log.y[8:10])
    controller.step(log.y[10], 4.0)
    regressors, targets = controller.model.layout.windows(log)
    opti = ca.Opti()
    g, plan, y_bar, h = opti.variable(len(targets)), opti.variable(6), opti.variable(6), opti.variable(6)
    known = ca.vertcat(log.u[8:10].ravel(), log.y[9:11].ravel(), plan)
    opti.subject_to([ca.mtimes(regressors.T, g) == known, ca.sum1(g) == 1, ca.mtimes(targets.T, g) == y_bar + h])
    opti.minimize(2 * ca.sumsqr(y_bar - 4) + 0.1 * ca.sumsqr(plan) + 40 * ca.sumsqr(h) + 0.5 * ca.sumsqr(g))
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    expected = opti.solve()
    np.testing.assert_allclose(controller.last.plan.ravel(), expected.value(plan), atol=1e-6)
    np.testing.assert_allclose(controller.last.g, expected.value(g), atol=1e-6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(12))
def test_newton_and_native_end_where_ipopt_finds_nothing_better(seed, form):
    rng, model = np.random.default_rng(seed), in_form(tank_model(), form)
    limits = {"u_min": rng.uniform(1, 2.5, 2), "u_max": rng.uniform(3, 5, 2), "du_max": rng.uniform(0.05, 1.5, 2)}
    limits |= {"y_min": rng.uniform(8, 12.5, 2), "y_max": rng.uniform(12.5, 16, 2), "R_delta": 10 ** rng.uniform(-3, 0)}
    goals, last_input = rng.uniform(5, 20, (5, 2)), rng.uniform(0, 6, 2)
    judge = ddkpc.Controller(model, **limits).solver
    for solver in ("newton", "native"):
        controller = ddkpc.Controller(model, solver=solver, **limits)
        controller.reset([last_input] * 2, [[12.3, 12.8]] * 2)
        controller.step([12.3, 12.8], goals)
        assert controller.last.success
        assert (np.abs(np.diff(controller.last.plan, axis=0)) <= limits["du_max"] + 1e-7).all()
        assert judge.solve(controller.last.data, controller.solver.warm_start.x).cost == pytest.approx(
            controller.last.cost, rel=1e-6
        )


def test_native_refuses_other_kernels():
    with pytest.raises(ddkpc.SettingError, match="only the Gaussian kernel"):
        pendulum_controller("native", pendulum_model(kernel="matern52"))


def test_without_the_extension_native_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi_ddkpc.runtime._native", None)
    with pytest.raises(ddkpc.DDKPCError, match=r"C compiler.*solver='newton'"):
        pendulum_controller("native")
