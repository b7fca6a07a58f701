"""`paper_controller` against the paper's equations, which are written out here with nothing of the package."""

import casadi as ca
import numpy as np
import pytest
from support import EXACT, RELAXED, Recurrence

import casadi_ddkpc as ddkpc

PAST, HORIZON, GAMMA, AMPLITUDE, LENGTH = 2, 4, 0.01, 0.8, 2.0
Q, R, R_DELTA, LAMBDA_H, LAMBDA_G, D_BAR = 10.0, 0.1, 0.3, 2.0, 5.0, 0.01
U_MAX, U_SET, Y_SET = 0.6, 0.1, 0.45
U_PAST, Y_PAST = np.array([0.1, -0.2]), np.array([0.05, 0.1])


def plant():
    return Recurrence(lambda y, u: 0.6 * y[-1] + 0.5 * np.sin(u[-1]))


def logged():
    log = plant().log(50, hold=(1, 3), noise=0.0)
    spiked = log.y.copy()
    spiked[20] += 5  # `fit` would take this out.
    return ddkpc.Log(log.u, spiked)


def windows(u, y):
    times = range(PAST, len(u) - HORIZON + 1)
    regressors = [[*u[t - PAST : t], *y[t - PAST : t], *u[t : t + HORIZON]] for t in times]
    return np.array(regressors), np.array([y[t : t + HORIZON] for t in times])


def column(regressors, zeta):
    return ca.vertcat(*(AMPLITUDE**2 * ca.exp(-ca.sumsqr(each - zeta) / (2 * LENGTH**2)) for each in regressors))


def regularised_gram(regressors):
    return np.hstack([column(regressors, ca.DM(each)).full() for each in regressors]) + GAMMA * np.eye(len(regressors))


def as_written(regressors, targets, u_past=U_PAST, y_past=Y_PAST, n_bar=0.0, lambda_k=None):
    """Solve the nominal or the robust problem, or with `lambda_k` the relaxed one."""
    nlp, bound = ca.Opti(), D_BAR + n_bar
    u, y, h, g = (nlp.variable(size) for size in (HORIZON, HORIZON, HORIZON, len(regressors)))
    h_past = nlp.variable(PAST) if n_bar else ca.DM.zeros(PAST)
    residual = regularised_gram(regressors) @ g - column(regressors, ca.vertcat(u_past, y_past - h_past, u))
    cost = Q * ca.sumsqr(y - Y_SET) + R * ca.sumsqr(u - U_SET) + R_DELTA * ca.sumsqr(ca.diff(u))
    cost += LAMBDA_H / bound * (ca.sumsqr(h) + ca.sumsqr(h_past)) + LAMBDA_G * bound * ca.sumsqr(g)
    nlp.subject_to(h == 0 if lambda_k else residual == 0)
    nlp.subject_to([targets.T @ g == y + h, nlp.bounded(-1, u, U_MAX)])
    nlp.minimize(cost + (lambda_k or 0) * ca.sumsqr(residual))
    nlp.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    found = nlp.solve()
    return {"plan": found.value(u), "y_bar": found.value(y), "g": found.value(g), "cost": found.value(nlp.f)}


def build(**settings):
    weights = {"Q": Q, "R": R, "R_delta": R_DELTA, "lambda_h": LAMBDA_H, "lambda_g": LAMBDA_G, "d_bar": D_BAR}
    kernel = ddkpc.kernels.Gaussian(LENGTH, AMPLITUDE)
    controller = ddkpc.paper_controller(
        logged(), PAST, HORIZON, kernel, GAMMA, u_min=-1, u_max=U_MAX, **weights | settings
    )
    controller.reset(U_PAST, Y_PAST)
    return controller


def first_solution(**settings):
    controller = build(**settings)
    controller.step(123.0, Y_SET, u_ref=U_SET)  # The paper does not use y[t].
    return controller.last


def assert_same(solution, expected, tolerance):
    assert solution.success
    for name, value in expected.items():
        np.testing.assert_allclose(
            np.ravel(getattr(solution, name)), value, atol=tolerance, rtol=tolerance, err_msg=name
        )


def offline_windows():
    return windows(logged().u[:, 0], logged().y[:, 0])


@pytest.mark.parametrize("n_bar", [0.0, 0.02], ids=["nominal", "robust"])
@pytest.mark.parametrize("solver", EXACT + RELAXED)
def test_the_plan_and_the_cost_are_those_of_the_papers_equations(solver, n_bar):
    expected = as_written(*offline_windows(), n_bar=n_bar)
    assert expected["plan"].max() == pytest.approx(U_MAX)
    assert_same(first_solution(solver=solver, n_bar=n_bar), expected, 1e-5 if solver in EXACT else 3e-3)


@pytest.mark.parametrize("solver", ["gd", "fastgd"])
def test_without_the_slack_the_relaxed_cost_is_the_papers(solver):
    solution = first_solution(solver=solver, h_weight=None, solver_options={"lambda_k": 500.0, "tolerance": 1e-8})
    assert_same(solution, as_written(*offline_windows(), lambda_k=500.0), 1e-5)


def test_online_it_follows_algorithm_2():
    regressors, targets = offline_windows()
    budget, period, nu = len(regressors) + 2, 5, 1e-3
    controller, changed = build(online=ddkpc.Online(budget, period, nu=nu)), plant()
    changed.parameters["gain"] = 1.4
    u, y = [*U_PAST], [*Y_PAST, *changed.reset()]
    pruned = 0
    for step in range(23):
        # The newest window that is complete before u[t] is chosen.
        if len(u) >= PAST + HORIZON:
            (zeta,), (target,) = windows(u[-PAST - HORIZON :], y[-PAST - HORIZON - 1 : -1])
            inverse, k = np.linalg.inv(regularised_gram(regressors)), column(regressors, ca.DM(zeta)).full().ravel()
            if AMPLITUDE**2 - k @ inverse @ k > nu:
                redundant = [np.diag(inverse).argmax()] if len(regressors) == budget else []
                regressors = np.vstack([np.delete(regressors, redundant, axis=0), zeta])
                targets = np.vstack([np.delete(targets, redundant, axis=0), target])
                pruned += len(redundant)
        if step % period == 0:
            frozen = regressors, targets
        planned = controller.step(y[-1], Y_SET if step > 12 or step % 6 < 3 else -0.7, u_ref=U_SET)
        if step in (19, 22):
            expected = as_written(*frozen, np.array(u[-PAST:]), np.array(y[-PAST - 1 : -1]))
            del expected["g"]  # The entries have another order.
            assert_same(controller.last, expected, 1e-5)
        u.append(planned[0])
        y.append(changed.step(planned)[0])
    assert pruned == controller.adaptation.counts["pruned"] > 0


def test_a_budget_keeps_logged_windows_and_the_verdict_claims_no_check():
    model = build(budget=12).model
    assert len(model.dictionary) == 12
    assert {*map(tuple, model.dictionary.centres)} < {*map(tuple, offline_windows()[0])}
    assert (model.verdict, model.concerns[0].code) == ("caution", "not_checked")


def test_it_can_be_saved(tmp_path):
    controller = build(online=ddkpc.Online(50, 5))
    controller.save(tmp_path / "paper.ddkpc")
    assert ddkpc.load(tmp_path / "paper.ddkpc").step(0.1, Y_SET) == pytest.approx(controller.step(0.1, Y_SET))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kernel": "gaussian"}, "kernels.Gaussian"),
        ({"gamma": 0}, "gamma"),
        ({"budget": 0}, "budget"),
        ({"d_bar": 0}, "d_bar"),
        ({"umin": 0}, "Did you mean 'u_min'"),
        ({"online": 10}, "Online"),
        ({"horizon": 100}, "rows that one window needs"),
    ],
)
def test_a_bad_argument_is_named(changes, message):
    arguments = {"past": 2, "horizon": 3, "kernel": ddkpc.kernels.Gaussian(), "gamma": 0.1} | changes
    with pytest.raises(ddkpc.DDKPCError, match=message):
        ddkpc.paper_controller(logged(), **arguments)
