"""Predictors with delays: their sizes, their verdicts, and their loops on the true plant."""

import subprocess
import warnings
from collections import deque
from functools import cache

import numpy as np
import pytest

import casadi_ddkpc as ddkpc
from casadi_ddkpc.solvers import SOLVERS

DELAY = 30


class Belt:
    """A lag, or an integrator, that each driver reaches after its own dead time and through a curved valve."""

    def __init__(self, delays=(DELAY,), *, pole=0.8, curve=0.0, gain=1.0):
        self.pipes = [deque([0.0] * delay) for delay in delays]
        self.pole, self.curve, self.gain = pole, curve, gain
        self.y = 0.0

    def step(self, drivers):
        arriving = 0.0
        for pipe, value in zip(self.pipes, drivers, strict=True):
            pipe.append(value + self.curve * value**2)
            arriving += pipe.popleft()
        self.y = self.pole * self.y + 0.2 * self.gain * arriving


def logged(plant, rows=600, noise=0.01, disturbances=0):
    ones = np.ones(len(plant.pipes))
    drivers = ddkpc.excitation.levels(rows, -ones, ones, hold=(3, 20))
    y = np.zeros(rows)
    for row, each in enumerate(drivers):
        y[row] = plant.y
        plant.step(each)
    y += noise * y.std() * np.random.default_rng(0).standard_normal(rows)
    inputs = len(ones) - disturbances
    return ddkpc.Log(drivers[:, :inputs], y, d=drivers[:, inputs:] if disturbances else None)


def quiet_fit(log, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddkpc.DDKPCWarning)
        return ddkpc.fit(log, **{"kernel": None} | settings)


@cache
def curved_model():
    return ddkpc.fit(logged(Belt(curve=0.3)))


@cache
def exact_log():
    return logged(Belt((2, 25, 40)), noise=0.0, disturbances=1)


@cache
def exact_model():
    return ddkpc.fit(exact_log(), kernel=None)


def outputs_under(controller, plant, goal, steps, lost=()):
    controller.reset(np.zeros(len(plant.pipes)), plant.y)
    outputs = []
    for step in range(steps):
        plant.step(controller.step(np.nan if step in lost else plant.y, goal))
        outputs.append(plant.y)
    return np.array(outputs)


def test_a_dead_time_is_a_delay_and_not_more_lags():
    model = curved_model()
    assert (model.delays, model.verdict, model.form) == ((DELAY,), "good", "chained")
    assert not model.is_linear
    assert model.lags <= 8
    assert model.dictionary.centres.shape[1] == 2 * model.lags + 1
    assert model.past >= DELAY + model.lags
    assert model.horizon >= DELAY + 10
    assert "delays=(30,)" in repr(model)


@pytest.mark.parametrize("form", ["chained", "direct"])
def test_both_forms_predict_a_linear_plant_exactly_by_every_route(form, tmp_path):
    (exact_model() if form == "chained" else exact_model().direct).save(tmp_path / "model.ddkpc")
    model, log = ddkpc.load(tmp_path / "model.ddkpc"), exact_log()
    assert (model.form, model.delays) == (form, (2, 25, 40))
    assert model.horizon < 25 + 20  # The disturbance's delay does not lengthen it.
    now = 300
    past, future = slice(now - model.past, now), slice(now, now + model.horizon)
    query = {"u_past": log.u[past], "y_past": log.y[1:][past], "u_future": log.u[future]}
    query |= {"d_past": log.d[past], "d_future": log.d[future]}
    assert model.predict(**query) == pytest.approx(log.y[1:][future], abs=1e-4)
    assert model.to_casadi()(**query)["y"].full() == pytest.approx(log.y[1:][future], abs=1e-4)
    assert model.free_run(log)[model.past + 1 :] == pytest.approx(log.y[model.past + 1 :], abs=1e-4)


def test_held_out_errors_belong_to_the_windows_of_the_log_as_given():
    log = logged(Belt(), noise=0.03)
    log = ddkpc.Log(log.u, log.y, breaks=[250])
    model = quiet_fit(log)
    predicted, measured = model.predict_windows(log)
    windows = np.searchsorted(model.layout.starts(log), model.validation.starts)
    assert np.corrcoef((measured - predicted)[windows].ravel(), model.validation.errors.ravel())[0, 1] > 0.9


@pytest.mark.parametrize(
    ("belt", "rows"), [({"delays": (120,)}, 800), ({"delays": (2, 55)}, 800), ({"delays": (60,), "pole": 1.0}, 1200)]
)
def test_the_default_loop_settles_although_the_gain_is_off(belt, rows):
    model = ddkpc.fit(logged(Belt(**belt), rows), kernel=None)
    assert model.verdict == "good"
    outputs = outputs_under(ddkpc.design(model, solver="native"), Belt(**belt, gain=1.2), 0.5, 1200)
    assert outputs[-200:] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_plans_across_the_dead_time(solver):
    controller = ddkpc.design(curved_model(), solver=solver)
    controller.reset(0, 0)
    controller.step(0, 0.5)
    plant = Belt(curve=0.3)
    outputs = []
    for u in controller.last.plan:
        plant.step(u)
        outputs.append(plant.y)
    assert controller.last.prediction[:, 0] == pytest.approx(outputs, abs=0.03)
    assert outputs[-1] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("solver", ["native", "newton"])
def test_offsets_are_corrected_although_a_reading_is_lost_in_every_dead_time(solver):
    controller = ddkpc.design(curved_model(), solver=solver)
    outputs = outputs_under(controller, Belt(curve=0.3, gain=0.8), 0.5, 250, lost=range(5, 250, 25))
    assert outputs[-1] == pytest.approx(0.5, abs=0.01)


def test_online_learning_finds_a_changed_gain():
    goals = np.repeat([0.4, -0.3] * 4, 70)

    def late_error(online):
        plant = Belt(curve=0.3, gain=0.7)
        controller = ddkpc.design(curved_model(), solver="native", online=online, offset_free=False)
        controller.reset(0, 0)
        for goal in goals:
            plant.step(controller.step(plant.y, goal))
        return abs(plant.y - goals[-1])

    assert late_error(ddkpc.Online()) < late_error(None) / 3


@pytest.mark.parametrize("form", ["chained", "direct"])
def test_the_exported_controller_passes_its_self_test(form, tmp_path):
    model = curved_model() if form == "chained" else curved_model().direct
    ddkpc.export_c(ddkpc.design(model), tmp_path)
    sources = [each.name for each in tmp_path.glob("ddkpc*.c")]
    subprocess.run(["cc", "self_test.c", *sources, "-lm", "-o", "built"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "built"], capture_output=True, check=False).returncode == 0


def cure_of(model):
    (concern,) = [each for each in model.concerns if each.code == "dead_time_not_covered"]
    assert model.verdict != "good"
    return concern.text


@pytest.mark.parametrize(
    ("given", "cure"),
    [
        ({"past": 10}, "give past=38."),
        ({"horizon": 31}, "give horizon=50."),
        ({"past": 4, "horizon": 10, "form": "direct"}, "give past=38 and horizon=50."),
    ],
)
def test_sizes_that_fall_short_stay_and_the_verdict_names_those_that_would_do(given, cure):
    model = quiet_fit(logged(Belt()), **given)
    assert cure in cure_of(model)
    assert all(getattr(model, name) == value for name, value in given.items())


@pytest.mark.parametrize("given", [{"past": 38, "horizon": 50}, {"past": 38, "form": "direct"}])
def test_sizes_that_reach_across_are_good(given):
    model = quiet_fit(logged(Belt()), **given)
    assert (model.verdict, model.past, model.delays) == ("good", 38, (DELAY,))
    assert model.horizon >= DELAY + 10


@pytest.mark.usefixtures("no_rehearsal")
def test_a_log_that_is_too_short_is_told_how_long_to_be():
    assert "Log 1440 rows" in cure_of(quiet_fit(logged(Belt((120,)), rows=500)))
    log = logged(Belt((60,)), rows=1200)
    assert "Log 720 rows" in cure_of(quiet_fit(ddkpc.Log(log.u, log.y, breaks=range(120, 1200, 120))))


@pytest.mark.usefixtures("no_rehearsal")
def test_a_dead_time_that_is_too_long_is_told_to_decimate():
    assert "decimate=5" in cure_of(quiet_fit(logged(Belt((260,)), rows=2000)))


def test_an_input_with_very_different_dead_times_to_two_outputs_is_not_called_good():
    near, far = logged(Belt((2,))), logged(Belt((70,)))
    assert "70 samples, and also after 2" in cure_of(quiet_fit(ddkpc.Log(near.u, np.hstack([near.y, far.y]))))


def codes_for(u, plant):
    y = []
    for each in u:
        y.append(plant.y)
        plant.step(each)
    return [each.code for each in quiet_fit(ddkpc.Log(u, y), past=len(plant.pipes[0]) + 2).concerns]


@pytest.mark.usefixtures("no_rehearsal")
def test_a_dead_time_alone_is_no_reason_to_sample_more_slowly():
    assert "sampled_too_fast" not in codes_for(ddkpc.excitation.levels(900, hold=(30, 60)), Belt((130,)))


@pytest.mark.usefixtures("no_rehearsal")
def test_an_input_that_repeats_itself_leaves_the_dead_time_in_doubt():
    repeated = np.tile(ddkpc.excitation.levels(100, hold=(3, 15)), (6, 1))
    assert "dead_time_ambiguous" in codes_for(repeated, Belt())
