"""Outputs that have only limits, and references by name."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from support import EXACT, Recurrence, charger, charger_model, tank_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.fitting.tuning.horizon import limit_horizon
from casadi_ddkpc.fitting.tuning.settling import TuningSearch
from casadi_ddkpc.studies import record, simulate


def started(**settings):
    controller = ddkpc.Controller(charger_model(), 10, u_min=0, u_max=1, **{"solver": "native"} | settings)
    controller.reset(0.2, [0.1, 0.2])
    return controller


@pytest.mark.parametrize("solver", EXACT)
def test_a_charger_runs_at_its_temperature_limit_until_it_is_full(solver):
    controller = ddkpc.design(charger_model(), tracked=["charge"], y_max={"temp": 0.5}, solver=solver)
    run = simulate(charger(), controller, {"charge": np.full(170, 0.75)}, noise=0.003)
    # Full current for 8 samples, and then the half that holds the limit, would take 131.
    assert 131 <= np.argmax(run.y[:, 0] > 0.7) <= 135
    assert 0.49 < run.y[:, 1].max() < 0.5
    assert run.rmse(160) == pytest.approx(np.sqrt(np.mean((run.y[160:, 0] - 0.75) ** 2)))


@pytest.mark.parametrize("solver", ["native", "newton"])
@pytest.mark.parametrize(
    "reference", [{"charge": 0.13}, {0: [0.13] * 10}, 0.13, [0.13], [0.13, 99], [0.13, np.nan], np.full((10, 1), 0.13)]
)
def test_every_form_of_the_reference_gives_the_plan_of_a_zero_weight(reference, solver):
    by_weight = ddkpc.Controller(charger_model(), [10, 0], u_min=0, u_max=1, solver=solver)
    by_weight.reset(0.2, [0.1, 0.2])
    expected = by_weight.step([0.1, 0.2], [0.13, 0])
    assert 0.01 < expected[0] < 0.99
    assert started(tracked="charge", solver=solver).step([0.1, 0.2], reference) == pytest.approx(expected)


def test_names_serve_also_if_all_outputs_are_tracked():
    by_name = started().step([0.1, 0.2], {"TEMP": 0.25, "charge": 0.13})
    assert by_name == pytest.approx(started().step([0.1, 0.2], [0.13, 0.25]))


def test_with_none_tracked_there_is_no_reference():
    assert started(tracked=[], y_min={"temp": 0.5}).step([0.1, 0.2], None) == pytest.approx(1)


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ({"temp": 1}, "tracked outputs are"),
        ({"charg": 1}, "Did you mean 'charge'"),
        ([np.nan, 1], "NaN"),
        (None, "real"),
    ],
)
def test_a_bad_reference_is_refused(reference, message):
    with pytest.raises(ddkpc.DataError, match=message):
        started(tracked=0).step([0.1, 0.2], reference)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tracked": ["volts"]}, "Unknown channel"),
        ({"tracked": [2]}, "Unknown channel"),
        ({"tracked": ["charge", 0]}, "twice"),
        ({"tracked": ["charge"], "Q": [0, 1]}, "its Q is 0"),
        ({"y_max": {"volts": 1}}, "y_max"),
    ],
)
def test_a_bad_setting_is_refused(settings, message):
    with pytest.raises(ddkpc.SettingError, match=message):
        ddkpc.design(charger_model(), **settings)


def test_a_copy_and_a_file_keep_the_statement(tmp_path):
    controller = ddkpc.design(charger_model(), tracked="charge", y_max={1: 0.22}, solver="native")
    controller.reset(0.2, [0.1, 0.2])
    controller.save(tmp_path / "charger.ddkpc")
    others = [ddkpc.load(tmp_path / "charger.ddkpc"), copy.deepcopy(controller)]
    expected = controller.step([0.1, 0.2], {"charge": 1})
    for other in others:
        assert (other.tracked, other.limit_margin) == (["charge"], "auto")
        assert other.step([0.1, 0.2], {"charge": 1}) == expected
    assert others[0].model.tuning_basis.fastest == charger_model().tuning_basis.fastest


def test_design_tunes_for_the_stated_problem_and_not_as_fit_did():
    sluggish = replace(tank_model(), move_weight=50.0)
    unit = sluggish.scaling.unit
    assert np.diag(ddkpc.design(sluggish).R_delta) * unit[:2] ** 2 == pytest.approx(50)
    stated = ddkpc.design(sluggish, tracked=[1], solver="native")
    assert (np.diag(stated.R_delta) * unit[:2] ** 2 <= 1.001).all()
    assert np.diag(stated.Q) == pytest.approx([0, unit[3] ** -2])


def test_offset_correction_stays_fast_enough_for_the_limits():
    model = replace(charger_model(), offset_speed=0.3)
    assert ddkpc.design(model, tracked="charge", solver="native").offset_speed >= 0.1


def test_limits_look_no_further_ahead_than_their_own_loops_need():
    assert ddkpc.design(charger_model(60), tracked="charge", solver="native").limit_horizon == 30
    heavy = Recurrence(lambda y, u: 2 * y[-1] - y[-2] + 0.0002 * u[-1])
    log = heavy.log(400, noise=1e-6)
    assert 35 < limit_horizon(ddkpc.fit(log, 2, 60, kernel=None, form="chained")) < 60


@pytest.mark.parametrize(
    ("outputs", "verdict", "words"), [([0, 1], "caution", "in tracked"), ([1], "unusable", "rehearsal")]
)
def test_a_loop_that_hunts_only_with_too_many_set_points_is_not_called_unusable(monkeypatch, outputs, verdict, words):
    class Hunting(TuningSearch):
        def _hunts(self, plant, tuning):
            return True

    monkeypatch.setattr("casadi_ddkpc.fitting.finishing.TuningSearch", Hunting)
    log = record(charger(), ddkpc.excitation.levels(500, -1, 1, hold=(2, 12)), noise=0.003)
    with pytest.warns(ddkpc.DDKPCWarning, match=words):
        model = ddkpc.fit(ddkpc.Log(log.u, log.y[:, outputs]), 2, 10, kernel=None)
    assert model.verdict == verdict
