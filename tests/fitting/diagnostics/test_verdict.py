"""What `fit` says about spoilt logs, and what it keeps from the predictor."""

import numpy as np
import pytest
import scipy.signal
from support import ROOT, LinearPlant, Recurrence, balanced_log, pendulum_log, pendulum_model, swing, tank_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc import Log, excitation
from casadi_ddkpc.fitting.diagnostics.log_concerns import log_concerns
from casadi_ddkpc.fitting.preparation import prepared
from casadi_ddkpc.plants import Pendulum
from casadi_ddkpc.studies import record


def lag(pole=0.9):
    return Recurrence(lambda y, u: pole * y[-1] + (1 - pole) * u[-1])


def lag_log(seed=0):
    return lag().log(800, (2, 20), 0.005, seed)


def under_feedback(law, seed=0):
    rng = np.random.default_rng(seed)
    plant = Recurrence(lambda y, u: 0.9 * y[-1] + 0.1 * u[-1] + rng.normal(0, 0.03))
    return record(plant, np.zeros(800), feedback=lambda _, y: law(y, plant.u[-1], plant.y[-2]))


def with_readings(log, rows, values):
    y = log.y.copy()
    y[rows, 0] = values
    return Log(log.u, y)


def together():
    u = excitation.levels(400, hold=(1, 5))
    return record(LinearPlant(), np.c_[u, 1 - 2 * np.roll(u, 1)], noise=0.01)


def over_the_top():
    u = excitation.levels(800, -4, 4, hold=(2, 10))
    u[500:525] = 14
    return record(Pendulum(), u, noise=0.005)


def noise(seed, size=800):
    return np.random.default_rng(seed).normal(size=(size, 1))


SPOILT = {
    "P control": ("feedback", lambda: under_feedback(lambda y, *_: -2 * y)),
    "PI control": ("feedback", lambda: under_feedback(lambda y, u, before: u - 2.3 * y + 2 * before)),
    "saturating control": ("feedback", lambda: under_feedback(lambda y, *_: np.clip(-8 * y, -0.2, 0.2))),
    "on-off control": ("feedback", lambda: under_feedback(lambda y, *_: -0.3 * np.sign(y))),
    "together": ("inputs_move_together", together),
    "idle": ("input_without_effect", lambda: Log(np.c_[lag_log().u, lag_log(1).u], lag_log().y)),
    "swapped": ("swapped_roles", lambda: Log(lag_log().y, lag_log().u)),
    "swapped, white": ("swapped_roles", lambda: Log(record(lag(), noise(0), noise=0.005).y, noise(0))),
    "time": ("time_column", lambda: Log(np.c_[0.1 * np.arange(800), lag_log().u], lag_log().y)),
    "early": ("output_early", lambda: lag_log().shift(-1)),
    "early, clean": ("output_early", lambda: lag().log(noise=0).shift(-1)),
    "early, second order": ("output_early", lambda: pendulum_log().shift(-1)),
    "early, white": ("output_early", lambda: record(lag(), noise(0), noise=0.005).shift(-1)),
    "steps": ("few_moves", lambda: record(lag(), np.repeat([0, 1, -1, 0.5], 100), noise=0.005)),
    "saturated": ("saturated_sensor", lambda: Log(lag_log().u, lag_log().y.clip(None, 0.3))),
    "frozen": ("frozen_sensor", lambda: with_readings(lag_log(), slice(300, 360), lag_log().y[300])),
    "dead": ("frozen_sensor", lambda: Log(lag_log().u, np.full(800, 20.0))),
    "fast": ("sampled_too_fast", lambda: lag(0.995).log(5000, (60, 300), 0.002)),
    "over the top": ("left_operating_region", over_the_top),
    "random walk": ("no_better_than_holding", lambda: Log(lag_log().u, np.cumsum(noise(1), axis=0))),
    "tiny": ("not_validated", lambda: lag_log()[:30]),
}


@pytest.mark.parametrize("case", SPOILT)
def test_each_spoilt_log_gets_its_own_cause_and_a_warning(case):
    code, log = SPOILT[case]
    with pytest.warns(ddkpc.DDKPCWarning, match="Verdict: (caution|unusable)") as caught:
        model = ddkpc.fit(log(), 3, 8, kernel=None)
    concern = next(each for each in model.concerns if each.code == code)
    assert concern.severity in ("caution", "unusable")
    assert concern.text in str(caught[-1].message)
    assert concern.severity == model.concerns[0].severity
    assert f"`{code}`" in (ROOT / "docs/verdict.md").read_text(encoding="utf-8")


def test_a_log_that_cannot_show_the_sign_is_unusable_and_design_says_so():
    model = ddkpc.fit(under_feedback(lambda y, *_: -2 * y), 3, 10)
    assert (model.verdict, model.direct.verdict) == ("unusable", "unusable")
    with pytest.warns(ddkpc.DDKPCWarning, match="wrong sign"):
        ddkpc.design(model)


def test_the_named_cures_work():
    early = ddkpc.fit(lag_log().shift(-1), 3, 10, kernel=None)
    later = np.r_[0, np.ones(9)]
    assert early.predict(*np.zeros((2, 3)), later)[0] == early.predict(*np.zeros((2, 3)), 0 * later)[0]
    assert ddkpc.fit(lag_log().shift(-1).shift(1), 3, 10, kernel=None).verdict == "good"
    fast = SPOILT["fast"][1]()
    factor = int(ddkpc.fit(fast, 3, 8, kernel=None).concerns[0].text.split("decimate=")[1].split(",")[0])
    assert 10 <= factor <= 40
    assert ddkpc.fit(fast.decimate(factor), kernel=None).verdict == "good"


def test_a_loop_that_does_not_settle_in_rehearsal_is_named():
    plant = Recurrence(lambda y, u: 1.75 * y[-1] - 0.765 * y[-2] + 0.015 * u[-1])
    log = record(plant, excitation.multisine(700, -1, 1, bandwidth=0.06), noise=0.003)
    model = ddkpc.fit(log, 2, 20, form="direct", kernel=None)
    assert "failed_rehearsal" in [each.code for each in model.concerns]
    assert swing(ddkpc.design(model, solver="newton"), (0.3, -0.3), 150, plant).settled_rmse() > 0.03


@pytest.mark.filterwarnings("error")
def test_sound_logs_are_good_and_get_no_warning():
    episodes = [record(lag(), excitation.levels(20, seed=seed), noise=0.005, seed=seed) for seed in range(40)]
    rounded = Log(lag_log().u, lag_log().y.round(1))
    fitted = [ddkpc.fit(each, kernel=None) for each in (episodes, balanced_log(), rounded, lag().log(noise=0))]
    assert {each.verdict for each in [*fitted, pendulum_model(), tank_model()]} == {"good"}


@pytest.mark.parametrize("seed", range(30))
def test_no_check_faults_a_sound_log_of_a_random_plant(seed):
    rng = np.random.default_rng(seed)
    pole, angle, delay = rng.uniform(0, 0.93), rng.uniform(0, 1) * (seed % 2), rng.integers(1, 6)
    signal = [excitation.levels, excitation.prbs, excitation.multisine][seed % 3](700, seed=seed)
    y = scipy.signal.lfilter(
        [0] * delay + [1], [1, -2 * pole * np.cos(angle), pole**2], signal + 0.3 * signal**2, axis=0
    )
    log = Log(signal, y + rng.choice([0.001, 0.01, 0.05]) * y.std() * noise(seed, 700))
    clean, mended = prepared(log)
    assert [each.code for each in [*mended, *log_concerns(clean)] if each.severity != "note"] == []
    np.testing.assert_array_equal(clean.values, log.values)


@pytest.mark.parametrize(
    ("code", "rows", "values"),
    [
        ("error_codes", np.arange(60, 800, 120), -127.0),
        ("error_codes", np.arange(400, 430), 85.0),
        ("error_codes", np.array([0]), 1e9),
        ("spikes", np.array([3, 90, 91, 300, 555, 799]), np.array([2, -1.5, -1.7, 1.6, 2.2, -2])),
    ],
)
def test_false_readings_are_named_and_leave_the_step_response_right(code, rows, values):
    with pytest.warns(ddkpc.DDKPCWarning, match=f"rows? {rows[0]}"):
        model = ddkpc.fit(with_readings(lag_log(), rows, values), 3, 10, kernel=None)
    assert [(each.code, each.rows) for each in model.concerns] == [(code, tuple(rows))]
    response = model.predict(np.zeros(3), np.zeros(3), np.ones(10))[-1, 0]
    assert response == pytest.approx(1 - 0.9**10, abs=0.005)


def test_the_verdict_is_saved_and_shown_as_text(tmp_path):
    log = with_readings(lag_log(), [100, 200], -127)
    model = ddkpc.fit(Log(log.u, log.y, output_names=["<b>y</b>"]), 2, 4, kernel=None)
    model.save(tmp_path / "model.ddkpc")
    loaded = ddkpc.load(tmp_path / "model.ddkpc")
    assert (loaded.verdict, loaded.concerns, loaded.reason) == ("caution", model.concerns, model.reason)
    assert "Verdict: caution" in loaded._repr_html_()
    assert "<b>" not in loaded._repr_html_()


def test_a_file_from_before_the_checks_is_not_called_good():
    model = ddkpc.load(ROOT / "tests/stored/predictor_v1.ddkpc")
    assert (model.verdict, model.concerns[0].code) == ("caution", "not_checked")
    assert swing(ddkpc.design(model, solver="newton"), (0.3,), 100).settled_rmse() < 0.005
