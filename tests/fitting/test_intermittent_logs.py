"""Logs in which an output is measured only now and then: reading them, and learning from them."""

import numpy as np
import pandas as pd
import pytest
from support import Recurrence, analysed_log, analysed_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.fitting.intermittent.completion import completed
from casadi_ddkpc.studies import Noise, record

PLANTS = {
    "dead time": lambda y, u: 0.85 * y[-1] + 0.15 * u[-13],
    "oscillator": lambda y, u: 1.8 * y[-1] - 0.87 * y[-2] + 0.07 * u[-1],
    "integrator": lambda y, u: y[-1] + 0.05 * u[-2],
    "valve": lambda y, u: 0.9 * y[-1] + 0.1 * u[-1] ** 3,
    "tank": lambda y, u: y[-1] + 0.15 * (u[-1] - y[-1] - 0.6 * y[-1] * abs(y[-1])),
}


def filled(log):
    return completed(log, progress=lambda: None)


@pytest.mark.parametrize("rule", PLANTS.values(), ids=PLANTS)
def test_the_rows_between_uneven_readings_are_filled_far_better_than_by_lines(rule):
    signals = [ddkpc.excitation.levels(700, hold=(2, 25), seed=seed) for seed in range(2)]
    log = ddkpc.Log.join([record(Recurrence(rule), each, noise=Noise(0.003, every=[(5, 30)])) for each in signals])
    true = np.vstack([record(Recurrence(rule), each).y for each in signals])
    whole, (finding,) = filled(log)
    error = np.std(whole.y - true)
    assert error < 0.15 * true.std()
    assert error < 0.6 * np.std(log.filled().y - true)
    assert 0.4 * error < finding.error < 1.2 * error


@pytest.mark.parametrize("every", [10, 20])
def test_the_predictor_has_the_fast_response(every):
    model, fresh = analysed_model(every), analysed_log(1, samples=300, seed=1)
    assert np.nanstd(model.free_run(fresh) - fresh.y, axis=0).max() < 0.03
    assert (model.verdict, model.intermittent) == ("good", ["purity"])


def test_a_mistyped_reading_is_left_out_and_named():
    log = analysed_log(10)
    values = log.values
    values[400, 3] += 5
    whole, findings = filled(log.with_rows(values, ()))
    assert findings[1].rows.tolist() == [400]
    assert np.abs(whole.y - analysed_log(1).y).max() < 0.15


def test_few_readings_get_a_caution_and_too_few_an_error():
    assert filled(analysed_log(30))[1][0].severity == "caution"
    with pytest.raises(ddkpc.DataError, match="'purity' has 8 reading"):
        ddkpc.fit(analysed_log(100))


def test_readings_that_the_inputs_do_not_explain_get_a_caution():
    log = analysed_log(10)
    values = log.values
    values[::10, 3] = np.random.default_rng(0).normal(size=80)
    assert filled(log.with_rows(values, ()))[1][0].severity == "caution"


def test_a_log_keeps_its_readings_through_cuts_and_other_rates():
    log = ddkpc.Log(np.arange(9), [1, np.nan, np.nan, np.nan, 2, np.nan, np.nan, 3, np.nan], intermittent=0)
    np.testing.assert_array_equal(log.decimate(3).y.ravel(), [1, 2, 3])
    np.testing.assert_array_equal(log[3:6].shift(1).y.ravel(), [np.nan, 2])
    assert ddkpc.Log.join([ddkpc.Log([1], [1]), log]).intermittent == ("y1",)
    with pytest.raises(ddkpc.DataError, match="name it in intermittent="):
        ddkpc.Log(log.u, log.y)
    with pytest.raises(ddkpc.DataError, match="infinite"):
        ddkpc.Log([1, 2], [np.nan, np.inf], intermittent=0)
    with pytest.raises(ddkpc.DataError, match="needs every output in every row"):
        ddkpc.paper_controller(log, 1, 1, ddkpc.kernels.Gaussian(), 0.1)


def frame():
    log = analysed_log((5, 20), samples=200)
    return pd.DataFrame(log.values, columns=log.names).assign(time=np.arange(200.0)), log


def with_rows_of_its_own(table):
    lab = table[["time", "purity"]].dropna().assign(time=lambda each: each["time"] + 0.3)
    return pd.concat([table.drop(columns="purity"), lab]).sort_values("time")


def in_long_format(table):
    return table.melt("time", var_name="tag").dropna().sort_values("time", kind="stable")


@pytest.mark.filterwarnings("ignore:.*(time stamps of their own|Only its changes|It has no unit)")
@pytest.mark.parametrize("form", [lambda table: table, pd.DataFrame.ffill, with_rows_of_its_own, in_long_format])
@pytest.mark.parametrize("outputs", [["temp", "purity"], ["purity"]])
def test_each_form_of_file_gives_the_fast_rows(form, outputs, tmp_path):
    table, log = frame()
    form(table).to_csv(tmp_path / "log.csv", index=False)
    read = ddkpc.read_log(tmp_path / "log.csv", ["feed", "steam"], outputs, intermittent="purity")
    assert (read.dt, read.intermittent, read.breaks) == (1, ("purity",), ())
    np.testing.assert_allclose(read.y, log.y[:, -len(outputs) :])
    np.testing.assert_allclose(read.u, log.u)


def test_only_an_output_can_be_intermittent():
    with pytest.raises(ddkpc.SettingError, match="'feed' is not among them"):
        ddkpc.read_log(frame()[0], "feed", "temp", intermittent="feed")
