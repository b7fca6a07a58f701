"""The figures in the report on a fit, against plants whose figures are known."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from support import Recurrence, balanced_log, curved_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.studies import residuals
from casadi_ddkpc.studies.report import fit_table, lag_table, write_report
from casadi_ddkpc.studies.step_responses import StepResponses, equivalent_lags


def lagged(u, gain, time_constant, dead_time):
    pole = np.exp(-1 / time_constant)
    return scipy.signal.lfilter([0] * (dead_time + 1) + [gain * (1 - pole)], [1, -pole], u)


def two_by_two(noise=1e-4):
    u = ddkpc.excitation.levels(800, [-1, -1], [1, 1], hold=(1, 12))
    y = np.column_stack([lagged(u[:, 0], 2.0, 6, 3) + lagged(u[:, 1], -0.5, 6, 0), lagged(u[:, 1], 30.0, 4, 1)])
    return ddkpc.Log(u, y + noise * y.std(axis=0) * np.random.default_rng(0).normal(size=y.shape), dt=0.5)


def test_gains_time_constants_and_dead_times_are_the_plants():
    model = ddkpc.fit(two_by_two(), 6, 12, kernel=None)
    steps = StepResponses(model)
    lags = equivalent_lags(model, steps)[:, 1]
    np.testing.assert_allclose(lags[[0, 1, 1], [0, 0, 1]], [[2, 6, 3], [-0.5, 6, 0], [30, 4, 1]], atol=0.06)
    header, rows = lag_table(model, steps)
    assert header[2] == "time constant (s)"
    assert rows[0][0] == "u1 to y1"
    assert [float(each) for each in rows[0][1:]] == pytest.approx([2, 3, 1.5], abs=0.03)
    assert rows[1][2:] == ["-", "-"]


def test_the_spread_shows_a_valves_curve():
    model = curved_model()
    gains = equivalent_lags(model, StepResponses(model))[0, :, 0, 0]
    assert gains.max() > 2 * gains.min()
    assert f"({gains.min():.3g} to {gains.max():.3g})" in lag_table(model, StepResponses(model))[1][0][1]


def test_an_integrator_has_no_gain():
    model = ddkpc.fit(Recurrence(lambda y, u: y[-1] + 0.1 * u[-1]).log(), 2, 10, kernel=None)
    assert lag_table(model, StepResponses(model))[1] == [["u1 to y1", "-", "-", "-"]]


def test_the_fit_in_per_cent_is_what_the_noise_leaves():
    log = two_by_two(noise=0.1)
    model = ddkpc.fit(log, 6, 12, kernel=None)
    _, rows = fit_table(model, log, model.free_run(log))
    np.testing.assert_allclose([row[1:] for row in rows], 89.5, atol=1.5)


def test_an_effect_that_the_predictor_misses_stands_out_at_its_lag():
    rng = np.random.default_rng(0)
    u, noise = rng.normal(size=(2, 2000))
    seen = lagged(u, 1.0, 3, 0) + scipy.signal.lfilter([0.02], [1, -np.exp(-1 / 3)], noise)
    model = ddkpc.fit(ddkpc.Log(u, seen), 1, 1, kernel=None)
    for each in residuals.residual_correlations(model, ddkpc.Log(u, seen))[0]:
        assert np.mean(np.abs(each.values) > each.bound) < 0.06
        assert each.bound == pytest.approx(2.58 / np.sqrt(2000), rel=0.05)
    missed = ddkpc.Log(u, seen + lagged(u, 0.05, 3, 8))
    ((_, (lags, values, bound)),) = residuals.residual_correlations(model, missed)
    assert lags[values.argmax()] == 9
    assert values.max() > 5 * bound


def test_the_report_has_them_all_also_for_an_unstable_plant_and_a_long_log(tmp_path, monkeypatch):
    monkeypatch.setattr(residuals, "MOST_ROWS", 300)
    model = replace(ddkpc.fit(balanced_log(), 2, 6, kernel=None), names=("<u>", "<y>"))
    write_report(tmp_path / "report.html", model, balanced_log(), "Title", [], "model.ddkpc")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for part in (
        "time constants",
        "free run (%)",
        "The free run diverges",
        "Correlation of the residuals",
        "&lt;u&gt;",
    ):
        assert part in page
    assert "<u>" not in page
