import io
import sys

import numpy as np
import pytest
from support import PENDULUM, RAW, linear_log, pendulum_log, pendulum_model, swing

import casadi_ddkpc as ddkpc
from casadi_ddkpc.kernels import Gaussian, Linear, Matern52
from casadi_ddkpc.plants import Pendulum
from casadi_ddkpc.studies import record


def rmse(model, log):
    return np.sqrt(np.mean(np.subtract(*model.predict_windows(log)) ** 2))


def test_a_clean_linear_plant_is_predicted_exactly_by_the_trend():
    log = linear_log()
    model = ddkpc.fit(log[:150], past=3, horizon=4)
    assert model.kernel is None
    t = 170
    predicted = model.predict(log.u[t - 3 : t], log.y[t - 2 : t + 1], log.u[t : t + 4])
    np.testing.assert_allclose(predicted, log.y[t + 1 : t + 5], atol=1e-9)
    np.testing.assert_allclose(model.free_run(log)[4:], log.y[4:], atol=1e-8)


def test_on_a_noisy_linear_plant_the_fit_falls_back_to_least_squares():
    log = linear_log(noise=0.05)
    model = ddkpc.fit(log, past=3, horizon=4, budget=40, form="direct")
    regressors, targets = model.layout.windows(log)
    design = np.c_[regressors, np.ones(len(regressors))]
    expected = design @ np.linalg.lstsq(design, targets, rcond=None)[0]
    np.testing.assert_allclose(model.predict_windows(log)[0].reshape(expected.shape), expected, atol=1e-8)


def test_the_papers_form_is_its_kernel_estimator():
    log = pendulum_log()[:60]
    u, y = log.u[:, 0], log.y[:, 0]
    model = ddkpc.fit(log, 2, 3, kernel=Gaussian(4.0, 0.62), gamma=0.1624, **RAW)
    centres = np.array([[*u[t - 2 : t], *y[t - 2 : t], *u[t : t + 3]] for t in range(2, 58)])
    query = np.array([1, 2, 0.1, 0.2, 3, 2, 1])

    def kernel(a, b):
        return 0.62**2 * np.exp(-np.sum((a - b) ** 2, axis=-1) / 32)

    g = np.linalg.solve(kernel(centres[:, None], centres) + 0.1624 * np.eye(56), kernel(centres, query))
    expected = g @ [y[t : t + 3] for t in range(2, 58)]
    np.testing.assert_allclose(model.predict(query[:2], query[2:4], query[4:])[:, 0], expected)


@pytest.mark.parametrize("kernel", ["auto", "matern52", "polynomial"])
def test_tuned_kernels_beat_least_squares_on_a_fresh_run(kernel):
    fresh = pendulum_log(seed=2)
    assert rmse(pendulum_model(kernel=kernel), fresh) < 0.6 * rmse(pendulum_model(kernel=None), fresh)


def test_a_given_kernel_is_kept_unless_tuning_is_asked_for():
    kernel, fresh = Matern52(0.2) + Linear(3.0), pendulum_log(seed=2)
    kept, tuned = pendulum_model(kernel=kernel), pendulum_model(kernel=kernel, tune=True)
    assert kept.kernel == kernel
    assert rmse(tuned, fresh) < 0.9 * rmse(kept, fresh)


def test_windows_beyond_the_budget_still_help():
    fresh = pendulum_log(seed=2)
    model = pendulum_model(budget=50, form="direct")
    assert len(model.dictionary) == 50
    assert rmse(model, fresh) < rmse(pendulum_model(budget=50, use_all_windows=False), fresh)


def test_the_log_alone_is_enough():
    model = ddkpc.fit(pendulum_log(), budget=150)
    assert swing(ddkpc.Controller(model, solver="newton", **PENDULUM)).settled_rmse() < 0.02


def test_a_log_with_smooth_inputs_still_gives_a_usable_controller():
    log = record(Pendulum(), ddkpc.excitation.multisine(600, -7, 7, bandwidth=0.2), noise=0.005)
    model = ddkpc.fit(log, 3, 8, budget=150)
    assert swing(ddkpc.Controller(model, solver="newton", **PENDULUM), (0.4, -0.4)).settled_rmse() < 0.03


def test_constant_and_repeated_channels_do_no_harm():
    log = pendulum_log()
    model = ddkpc.fit(ddkpc.Log(log.u, np.c_[log.y, log.y, np.full(len(log), 7.0)]), 3, 8, budget=100)
    assert set(model.curves) <= set(model.input_names)
    predicted = model.predict(np.zeros(3), np.tile([0, 0, 7], (3, 1)), np.zeros(8))
    np.testing.assert_allclose(predicted, np.tile([0, 0, 7], (8, 1)), atol=0.03)


def test_novelty_grows_away_from_the_data():
    novelty = [pendulum_model().novelty(np.zeros(3), np.full(3, angle), np.zeros(8)) for angle in (0, 3, 10)]
    assert novelty[0] < 0.1 * novelty[1] < 0.1 * novelty[2]


def test_held_out_errors_and_intervals_hold_on_a_fresh_run():
    def log(seed):
        return record(Pendulum(), ddkpc.excitation.levels(1000, -4, 4, hold=(2, 10), seed=seed), noise=0.01, seed=seed)

    model = ddkpc.fit(log(0), 3, 8, budget=150)
    errors = np.subtract(*model.predict_windows([log(1), log(2)]))
    np.testing.assert_allclose(model.validation.rmse, np.sqrt(np.mean(errors**2, axis=0)), rtol=0.25)
    assert 0.85 < np.mean(np.abs(errors) <= model.interval(0.9)) < 0.95


def test_lemma_1_holds_at_10000_points_for_a_function_of_known_norm():
    rng, kernel = np.random.default_rng(0), Gaussian(1.2, 0.8)
    anchors, weights = rng.normal(size=(15, 3)), rng.normal(size=15)
    norm = np.sqrt(weights @ kernel(anchors, anchors) @ weights)

    def truth(points):
        return kernel(points, anchors) @ weights

    # Each record is one window, whose regressor is (u[0], y[0], u[1]) and whose target is y[1].
    logs = [ddkpc.Log([u0, u1], [y0, truth(np.array([[u0, y0, u1]]))[0]]) for u0, y0, u1 in rng.normal(size=(60, 3))]
    model = ddkpc.fit(logs, 1, 1, kernel=kernel, gamma=1e-3, **RAW)
    queries = 1.5 * rng.normal(size=(10_000, 3))
    shares = np.abs(
        [
            (model.predict(*query) - value) / model.error_bound(*query, Gamma=norm)
            for query, value in zip(queries, truth(queries), strict=True)
        ]
    )
    assert 0.2 < shares.max() <= 1
    with pytest.raises(ddkpc.SettingError, match="too small for the data"):
        model.error_bound(0, 0, 0, Gamma=0.5 * norm)


def test_the_stated_number_of_rows_is_exactly_enough():
    with pytest.raises(ddkpc.DataError, match="at least 27 rows"):
        ddkpc.fit(pendulum_log()[:26], 3, 8)
    with pytest.warns(ddkpc.DDKPCWarning, match="too short to validate"):
        assert ddkpc.fit(pendulum_log()[:27], 3, 8).kernel is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"logs": ddkpc.Log(np.ones(99), np.arange(99))}, "'u1' never moves"),
        ({"logs": np.ones(9)}, "Expected a Log"),
        ({"past": 0}, "past must be a whole number"),
        ({"horizon": 10**9}, "horizon can be at most"),
        ({"budget": 10**9}, "budget can be at most"),
        ({"budget": 5}, "trend alone needs 16"),
        ({"kernel": "gausian"}, "Did you mean 'gaussian'"),
        ({"kernel": None, "trend": False}, "neither"),
        ({"form": "chain"}, "Did you mean 'chained'"),
        ({"form": "chained", "trend": False}, "for the direct form"),
        ({"logs": pendulum_log()[:30], "form": "chained"}, "too few to validate a chained"),
        ({"timing": "late"}, "Unknown timing"),
        ({"kernel": Gaussian(1e4), "gamma": 1e-30}, "Raise gamma"),
    ],
)
def test_a_bad_fit_names_the_cause(settings, message):
    with pytest.raises(ddkpc.DDKPCError, match=message):
        ddkpc.fit(**{"logs": pendulum_log(), "past": 3, "horizon": 8} | settings)


def test_a_query_of_the_wrong_shape_gives_the_right_one():
    with pytest.raises(ddkpc.DataError, match=r"u_future must have shape \(8, 1\)"):
        pendulum_model().predict(np.zeros(3), np.zeros(3), np.zeros(7))


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_on_a_terminal(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("casadi_ddkpc.fitting.fit.PROGRESS_DELAY", 0)
    ddkpc.fit(linear_log(), 2, 2, kernel=None)
    assert ("Fitting" in screen.getvalue()) == terminal
