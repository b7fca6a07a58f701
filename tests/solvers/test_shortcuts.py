"""What makes a step faster must not change where it ends."""

import copy
from functools import cache

import casadi as ca
import numpy as np
import pytest
from support import CORES, CurvedPlant, curved_log, curved_model, drive

import casadi_ddkpc as ddkpc
from casadi_ddkpc.studies import simulate

GOALS = np.repeat([[0.3, -0.2], [-0.4, 0.3]], 25, axis=0)
LIMITS = {"u_min": -1, "u_max": 1}


@cache
def long_plan_model():
    """Its plan is large enough for the compiled loop to keep a factor from step to step."""
    return ddkpc.fit(curved_log(drag=0.5), 2, 14, budget=100, form="chained", curves=False)


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("settings", [{}, {"du_max": 0.3, "y_max": 0.5, "moves": [1, 2, 3]}])
def test_the_jacobian_by_the_chain_rule_is_casadis_own(core, settings):
    solver = ddkpc.Controller(curved_model(core), **LIMITS, **settings).solver
    x, p, g = (solver.nlp[name] for name in "xpg")
    rng = np.random.default_rng(0)
    point = rng.normal(0, 0.5, x.numel()), rng.normal(0, 0.3, p.numel())
    automatic = ca.Function("automatic", [x, p], [ca.jacobian(g, x)])(*point)
    _, ours = solver.nlpsol.get_function("nlp_jac_g")(*point)
    np.testing.assert_allclose(ours.full(), automatic.full(), atol=1e-8)


def test_ipopt_mostly_accepts_the_newton_guess_as_it_is():
    run = simulate(CurvedPlant(0.5), ddkpc.Controller(curved_model("kernel"), **LIMITS), GOALS, noise=0.003)
    assert np.mean(run.iterations[1:] == 0) > 0.85


@pytest.mark.parametrize("settings", [{}, {"du_max": 0.3}, {"y_max": 0.25}])
def test_a_kept_factor_leads_to_the_inputs_that_fresh_ones_do(settings):
    controllers = [
        ddkpc.Controller(long_plan_model(), solver=name, **LIMITS, **settings) for name in ("native", "newton")
    ]
    kept, fresh = (simulate(CurvedPlant(0.5), each, GOALS, noise=0.003) for each in controllers)
    assert kept.success.all()
    np.testing.assert_allclose(kept.u, fresh.u, atol=1e-5)


def test_a_kept_factor_leaves_copies_and_new_runs_the_same_bit_for_bit():
    controller, plant = ddkpc.Controller(long_plan_model(), solver="native", **LIMITS), CurvedPlant(0.5)
    first, second = (simulate(plant, controller, GOALS[:8]) for _ in range(2))
    np.testing.assert_array_equal(first.u, second.u)
    pairs = [copy.deepcopy((controller, plant)), (controller, plant)]
    of_copy, of_original = (drive(*each, second.y[-1], GOALS[:5])[0] for each in pairs)
    np.testing.assert_array_equal(of_copy, of_original)


def test_a_dictionary_beyond_the_cache_gives_the_inputs_that_numpy_does():
    model = ddkpc.fit(curved_log(drag=0.5), 4, 30, kernel=ddkpc.kernels.Gaussian(15.0), gamma=1e-3, budget=560)
    controllers = [ddkpc.design(model, solver=name, search="local") for name in ("native", "newton")]
    compiled, in_numpy = (simulate(CurvedPlant(0.5), each, GOALS[:40], noise=0.003) for each in controllers)
    np.testing.assert_allclose(compiled.u, in_numpy.u, atol=1e-5)
