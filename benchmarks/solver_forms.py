"""What each reformulation buys on the vehicle: the eigenbasis, warm starts and relaxation."""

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


if __name__ == "__main__":
    paper = scenario("vehicle_nominal")
    study = Study(paper)
    exact: Any = study.build("gaussian_ipopt", None, solver="ipopt-exact", history=40)
    run = study.close_loop("", paper.plant(), exact, steps=40)
    with single_threaded():
        rows = [["literal and dense", *summary(literal_times(exact))], ["ipopt-exact", *summary(run.seconds)]]
    show("The paper's vehicle problem, first 40 steps", ["form", "median ms", "p99 ms"], rows)
    print(f"\n{Comparison(paper, 'gaussian_ipopt', steps=150)}\n\n{Comparison(scenario('cstr'))}")

    moving = Study(paper.changed({"reference": {"levels": [0.1, 0.0, 0.05, -0.05], "hold": 100}, "control.R": 0}))
    starts = {"cold": {"warm_start": False}, "warm": {"newton_guess": False}, "warm, with the Newton guess": {}}
    rows = []
    for name, options in starts.items():
        controller = moving.build("default", None, solver_options=options)
        rows.append([name, moving.close_loop("", paper.plant(), controller).iterations.mean()])
    show("Mean IPOPT iterations, default predictor", ["start", "iterations"], rows)
