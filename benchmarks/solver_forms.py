"""What each reformulation buys on the vehicle: the eigenbasis, warm starts, relaxation, and compiled code."""

from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np
from common import scenario, show

from casadi_ddkpc import Controller
from casadi_ddkpc.solvers.nlp import SILENT, WARM_START
from casadi_ddkpc.studies import Comparison, Study
from casadi_ddkpc.support.threads import single_threaded


def literal_times(controller: Controller) -> list[float]:
    """Time the paper's NLP with its dense equality as written, warm started, on the controller's kept problems."""
    model, problem, variables = controller.model, controller.problem, controller.solver.variables
    dictionary, costs, unit = model.dictionary, problem.costs, model.scaling.target_unit
    plan, y_bar, h, g = (ca.MX.sym("x", size) for size in (variables.size, len(unit), len(unit), len(dictionary)))
    data = ca.MX.sym("data", variables.data_size)
    column = model.kernel.symbolic(dictionary.centres, variables.from_data @ data, variables.directions, plan)
    cost = ca.sumsqr(costs.tracking_root @ (y_bar - data[variables.reference] / unit)) + ca.bilin(
        costs.slack_weight, h, h
    )
    cost += problem.g_weight * ca.sumsqr(g) + ca.sumsqr(costs.inputs.on_x @ plan + costs.inputs.on_data @ data)
    equalities = ca.vertcat(dictionary.regularised_gram() @ g - column, dictionary.targets.T @ g - y_bar - h)
    nlp = {"x": ca.vertcat(plan, y_bar, h, g), "p": data, "f": cost, "g": equalities}
    solver = ca.nlpsol("literal", "ipopt", nlp, {"print_time": False, "ipopt": SILENT | WARM_START})
    free, found, times = np.full(2 * len(unit) + len(dictionary), np.inf), {"x": 0, "lam_x": 0, "lam_g": 0}, []
    bounds = {"lbx": np.append(variables.lower, -free), "ubx": np.append(variables.upper, free), "lbg": 0, "ubg": 0}
    for solution in controller.history:
        started = perf_counter()
        found = solver(x0=found["x"], lam_x0=found["lam_x"], lam_g0=found["lam_g"], p=solution.data, **bounds)
        times.append(perf_counter() - started)
        np.testing.assert_allclose(float(found["f"]), solution.cost, rtol=1e-6)
    return times


def summary(seconds: Any) -> list[float]:
    return [1e3 * np.median(seconds[1:]), 1e3 * np.quantile(seconds[1:], 0.99)]


def native_profile(study: Study) -> list[list[Any]]:
    """Split the native solver's step into the compiled call and the Python around it."""
    controller: Any = study.build("default", None, solver="native")
    compiled, inside, totals = controller.solver._solve, [], []

    def timed(*arguments: Any) -> Any:
        started = perf_counter()
        result = compiled(*arguments)
        inside.append(perf_counter() - started)
        return result

    for _ in range(5):
        totals.append(study.close_loop("", study.scenario.plant(), controller).seconds)
    controller.solver._solve = timed
    for _ in range(5):
        study.close_loop("", study.scenario.plant(), controller)
    parts = {"whole step": np.min(totals, axis=0), "compiled solve": np.reshape(inside, (5, -1)).min(axis=0)}
    return [[name, *summary(seconds)] for name, seconds in parts.items()]


if __name__ == "__main__":
    paper = scenario("vehicle_nominal")
    study = Study(paper)
    exact: Any = study.build("gaussian_ipopt", None, solver="ipopt-exact", history=40)
    run = study.close_loop("", paper.plant(), exact, steps=40)
    with single_threaded():
        rows = [["literal and dense", *summary(literal_times(exact))], ["ipopt-exact", *summary(run.seconds)]]
    show("The paper's vehicle problem, first 40 steps", ["form", "median ms", "p99 ms"], rows)
    print(f"\n{Comparison(paper, 'gaussian_ipopt', steps=300)}")

    moving, rows = (
        Study(paper.changed({"reference": {"levels": [0.1, 0.0, 0.05, -0.05], "hold": 100}, "control.R": 0})),
        [],
    )
    for solver, steps in (("ipopt", 400), ("ipopt-exact", 100)):
        controllers = (
            moving.build("default", None, solver=solver, solver_options={"warm_start": warm}) for warm in (False, True)
        )
        rows.append(
            [
                solver,
                *(moving.close_loop("", paper.plant(), each, steps=steps).iterations.mean() for each in controllers),
            ]
        )
    show("Mean IPOPT iterations, default predictor", ["solver", "cold", "warm"], rows)
    show("Where the native step's time goes", ["part", "median ms", "p99 ms"], native_profile(moving))
