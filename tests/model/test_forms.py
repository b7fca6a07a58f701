"""What sets the chained form apart, and what it shares with the direct one."""

import numpy as np
import pytest
from support import FORMS, balanced_log, in_form, loaded_log, loaded_model, pendulum_log, pendulum_model, tank_model

import casadi_ddkpc as ddkpc


def random_query(model, seed):
    rng, scaling, layout = np.random.default_rng(seed), model.scaling, model.layout
    rows = scaling.mean + 0.3 * scaling.unit * rng.normal(size=(layout.past + layout.horizon, layout.channels))
    return (
        rows[: layout.past, : layout.inputs],
        rows[: layout.past, layout.drivers :],
        rows[layout.past :, : layout.inputs],
    )


@pytest.mark.parametrize("seed", range(5))
def test_no_input_acts_on_an_earlier_output(seed):
    model = in_form(tank_model(), "chained")
    u_past, y_past, plan = random_query(model, seed)
    changed = plan + (np.arange(5) >= seed)[:, None]
    difference = model.predict(u_past, y_past, changed) - model.predict(u_past, y_past, plan)
    assert not difference[:seed].any()
    assert difference[seed].all()


@pytest.mark.parametrize("seed", range(5))
def test_a_chain_is_its_first_step_applied_to_its_own_outputs(seed):
    model = tank_model()
    u_past, y_past, plan = random_query(model, seed)
    u, y = np.vstack([u_past, plan, plan]), list(y_past)
    for step in range(5):
        y.append(model.predict(u[step : step + 2], y[-2:], u[step + 2 : step + 7])[0])
    np.testing.assert_allclose(model.predict(u_past, y_past, plan), y[2:], atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_the_casadi_function_predicts_the_same(form):
    model, log = in_form(loaded_model(), form), loaded_log()
    query = {"u_past": log.u[:3], "y_past": log.y[1:4], "u_future": log.u[3:11]}
    query |= {"d_past": log.d[:3], "d_future": log.d[3:11]}
    np.testing.assert_allclose(model.to_casadi()(**query)["y"], model.predict(**query), atol=1e-8)
    np.testing.assert_allclose(model.predict(**query), model.predict_windows(log)[0][0], atol=1e-8)


@pytest.mark.parametrize("form", FORMS)
def test_a_free_run_sees_only_the_first_outputs(form):
    model, log = in_form(pendulum_model(), form), pendulum_log(seed=2)[:100]
    blinded = ddkpc.Log(log.u, np.vstack([log.y[:4], np.zeros((96, 1))]))
    np.testing.assert_array_equal(model.free_run(log), model.free_run(blinded))
    assert np.sqrt(np.nanmean((model.free_run(log) - log.y) ** 2)) < 0.2 * log.y.std()


@pytest.mark.parametrize("form", FORMS)
def test_a_free_run_that_diverges_says_where_and_begins_again_with_the_next_record(form):
    log = balanced_log()
    with pytest.warns(ddkpc.DDKPCWarning, match=r"diverges at row \d"):
        run = ddkpc.fit(log, 3, 5, kernel=None, form=form).free_run(ddkpc.Log.join([log, log[:8]]))
    assert np.isnan(run[300:504]).all()
    np.testing.assert_allclose(run[504:], log.y[4:8], atol=0.1)
    assert np.nanmax(np.abs(run)) < 12 * np.ptp(log.y)


def test_a_chain_has_an_error_bound_that_covers_the_direct_forms():
    model, query = pendulum_model(), (np.zeros(3), np.zeros(3), np.ones(8))
    distance = np.abs(model.predict(*query) - model.direct.predict(*query))
    bounds = [each.error_bound(*query, Gamma=1e4) for each in (model, model.direct)]
    np.testing.assert_allclose(bounds[0], bounds[1] + distance)
