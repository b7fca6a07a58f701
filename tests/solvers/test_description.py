"""`describe` must state the problem that is really solved."""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from support import EXACT, RELAXED, curved_model, linear_log, loaded_model, pendulum_controller, pendulum_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.solvers.description.notation import typeset

MODELS = {
    "chained": pendulum_model,
    "direct": lambda: pendulum_model().direct,
    "linear": lambda: ddkpc.fit(linear_log(0.01), 2, 4, kernel=None),
    "curves": lambda: curved_model("kernel"),
    "disturbance": loaded_model,
}
ALL_TERMS = {"R": 0.02, "price": 0.01, "terminal_weight": 3, "h_weight": 200, "robust": True, "offset_free": True}
LIMITS = {"du_max": 0.4, "y_max": 0.02, "y_limit_weight": 50, "moves": [1, 1, 2]}
OWN = {
    "extra_cost": lambda s: 0.1 * ca.sumsqr(s.u - s.u_past[-1, 0]) + ca.sumsqr(s.y[-1, :] - s.y_past[-1, :]),
    "extra_constraints": lambda s: [(-np.inf, ca.sumsqr(s.u), 0.5), (-5, s.y[1:, 0], 5)],
}


def solved(kind, solver, **settings):
    model = MODELS[kind]()
    inputs, outputs = model.layout.inputs, model.layout.outputs
    controller = ddkpc.Controller(model, 10, u_min=-0.9, u_max=0.9, solver=solver, **settings)
    measured = 0.3 if model.layout.disturbances else None
    controller.reset(np.full(inputs, 0.1), np.zeros(outputs), measured)
    for reading in (0.01, 0.03):
        controller.step(np.full(outputs, reading), 0.5, u_ref=0.2, disturbance=measured)
    assert controller.last.success
    return controller


def with_all_that_it_takes(kind, solver):
    limits = LIMITS if solver in EXACT else {}
    return solved(kind, solver, **ALL_TERMS, **limits, **OWN if solver.startswith("ipopt") else {})


def total(description):
    return sum(each.value for each in description.costs.values())


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("solver", [*EXACT, "gd"])
def test_the_terms_add_up_to_the_solvers_cost(solver, kind):
    controller = with_all_that_it_takes(kind, solver)
    assert total(controller.describe()) == pytest.approx(controller.last.cost, rel=1e-6)


@pytest.mark.parametrize("solver", EXACT + RELAXED)
def test_so_do_those_in_g_and_the_penalty_of_a_relaxed_solver(solver):
    options = {"lambda_k": 1e4} if solver in RELAXED else {}
    controller = solved("direct", solver, g_weight=0.1, penalize_first_move=False, solver_options=options)
    description = controller.describe()
    assert total(description) == pytest.approx(controller.last.cost, rel=1e-6)
    assert ("relaxation" in description.costs) == (solver in RELAXED) == ("kernel" not in description.constraints)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("solver", ["ipopt", "ipopt-exact"])
def test_the_sizes_are_those_of_the_nlp(solver, kind):
    controller = with_all_that_it_takes(kind, solver)
    description, nlp = controller.describe(), controller.solver.nlp
    assert sum(each.size for each in description.variables.values() if each.role == "solved for") == nlp["x"].numel()
    assert sum(each.size for each in description.constraints.values() if each.role == "imposed") == nlp["g"].numel()
    jacobian, _ = description.plot_sparsity()
    assert len(jacobian.lines[0].get_xdata()) == ca.jacobian(nlp["g"], nlp["x"]).nnz()
    plt.close("all")


def test_the_parameters_are_what_the_step_was_given():
    controller = solved("disturbance", "ipopt")
    values = {name: each.value for name, each in controller.describe().parameters.items()}
    np.testing.assert_array_equal(values["y_past"], [[0], [0.01], [0.03]])
    np.testing.assert_array_equal(values["u_past"][:2], [[0.1], [0.1]])
    for name, given in {"d_past": 0.3, "d_future": 0.3, "reference": 0.5, "u_ref": 0.2, "correction": 0}.items():
        assert (values[name] == given).all()
        assert (controller.last.data[controller.solver.parameters[name]] == given).all()


@pytest.mark.parametrize("limit", [{"u_max": 2.0}, {"u_min": 9.0}, {"du_max": 1.0}, {"y_max": 0.3}], ids=str)
def test_the_multipliers_of_active_limits_are_the_slope_of_the_cost(limit):
    ((name, value),) = limit.items()

    def described(value):
        controller = pendulum_controller("ipopt", y_limit_weight=100, **{name: value})
        controller.step(0.0, 0.8)
        return controller.describe()

    (active,) = [each for each in described(value).active if each.limit == name]
    slope = (total(described(value + 1e-4)) - total(described(value - 1e-4))) / 2e-4
    assert active.channel == ("angle (rad)" if name == "y_max" else "torque (N m)")
    assert active.multipliers.sum() == pytest.approx(abs(slope), rel=1e-3)


def test_a_default_fit_under_ipopt_exact_is_not_passed_off_as_the_papers_problem():
    text = str(pendulum_controller("ipopt-exact").describe())
    assert "The chained form" in text
    assert "(K + γI) g_i + H μ_i = k(ζ_i), and Hᵀ g_i = col(ζ_i, 1)" in text
    assert "hold at 0" in text


@pytest.mark.parametrize("solver", ["ipopt", "native"])
def test_values_are_those_of_the_latest_step_of_this_very_problem(solver):
    controller = pendulum_controller(solver)
    held = controller.solver
    assert held.describe().costs["tracking"].value is None
    with pytest.raises(ddkpc.UsageError, match="Call step"):
        held.describe().plot_iterations()
    controller.step(0.0, 0.5)
    assert total(held.describe()) == pytest.approx(controller.last.cost, rel=1e-6)
    np.testing.assert_array_equal(held.plot()[2].lines[0].get_ydata(), controller.last.history)
    plt.close("all")
    controller.Q = 3
    assert "no values" in str(controller.describe())
    assert "Q = 3" in str(controller.describe())


def test_a_failed_step_and_online_learning_are_stated():
    controller = pendulum_controller(online=ddkpc.Online(period=7))
    controller.step(0.0, 0.5)
    controller.step(np.nan, 0.5)
    assert "failed: lost measurement" in str(controller.describe())
    assert "T₀ = 7" in str(controller.describe())


def test_the_users_terms_show_in_their_own_symbols():
    description = solved("chained", "ipopt", **OWN).describe()
    assert description.constraints["extra_0"].formula == "-inf ≤ dot(u, u) ≤ 0.5"
    assert description.constraints["extra_0"].value == pytest.approx(0.5)
    assert "u_past" in description.costs["extra"].formula


@pytest.mark.parametrize("kind", ["direct", "curves"])
def test_every_formula_is_latex(kind):
    description = with_all_that_it_takes(kind, "newton").describe()
    for items in (description.variables, description.parameters, description.costs, description.constraints):
        for item in items.values():
            latex = typeset(item.formula)
            assert latex.isascii()
            # Matplotlib's parser knows these by their other names.
            known = latex.replace(r"\lVert", r"\Vert").replace(r"\rVert", r"\Vert").replace(r"\le ", r"\leq ")
            MathTextParser("path").parse(f"${known}$")


def test_the_solver_shows_its_blocks_and_names_stay_text():
    log = linear_log(0.01)
    model = ddkpc.fit(ddkpc.Log(log.u, log.y, input_names=["<b>|$x$", "b"]), 2, 4, kernel=None)
    controller = ddkpc.Controller(model, u_max=0)
    controller.reset([0, 0], [3, -2])
    controller.step([3, -2], 50)
    assert "variables u: 8; parameters u_past, y_past, reference" in repr(controller.solver)
    assert "<b>|$x$" in str(controller.describe())
    shown = controller.solver._repr_markdown_()
    assert r"\min_" in shown
    assert not any(markup in shown for markup in ("<b>", "|$x", "$x$"))
