"""The predictor's held-out errors set the tuning, judged by the loop on the true plant."""

from dataclasses import replace

import numpy as np
import pytest
from runaway_reactor import SETTINGS, flaring_log, hottest
from support import Recurrence, balanced_log, charger, charger_model, pendulum_log, pendulum_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.data.excitation import levels
from casadi_ddkpc.fitting.identification.regions import regions
from casadi_ddkpc.fitting.tuning.speed_bounds import slowest_if_unstable
from casadi_ddkpc.fitting.tuning.stand_ins import in_worst_region
from casadi_ddkpc.model.tuning_basis import SteepRegion
from casadi_ddkpc.studies import record, simulate


class Titration:
    """Two coupled lags behind a dead time and a dead zone, each read through a steep curve as a pH is."""

    rest_input = (0.0, 0.0)

    def reset(self):
        self.state, self.line = np.zeros(2), [np.zeros(2)] * 2
        return np.zeros(2)

    def step(self, u):
        self.line.append(np.array([u[0] - np.clip(u[0], -0.25, 0.25), u[1]]))
        self.state += [0.12, 0.2] * (np.array([[0.9, 0.3], [-0.25, 0.7]]) @ self.line.pop(0) - self.state)
        return 0.7 * np.tanh(6 * self.state) + 0.3 * self.state


def late_error_and_spread(model):
    goals = np.repeat([[0.1, -0.2], [0.6, 0.1], [-0.2, 0.65], [-0.7, -0.1]], 80, axis=0)
    run = simulate(Titration(), ddkpc.design(model, solver="native", hunting_guard=False), goals, noise=0.005)
    errors, inputs = (each.reshape(4, 80, 2)[:, 50:] for each in (run.y - goals, run.u))
    return np.sqrt(np.mean(errors**2, axis=1)).max(), inputs.std(axis=1).max()


def test_a_poor_predictor_gets_a_tuning_that_settles_where_the_brisk_one_hunts():
    model = ddkpc.fit(record(Titration(), levels(2000, [-1, -1], [1, 1], hold=(2, 25)), noise=0.005), curves=False)
    error, spread = late_error_and_spread(model)
    assert error < 0.02
    assert spread < 0.05
    assert late_error_and_spread(replace(model, offset_speed=0.64))[1] > 0.1


def test_an_accurate_predictor_keeps_its_brisk_tuning():
    model = ddkpc.fit(Recurrence(lambda y, u: 0.9 * y[-1] + 0.1 * u[-1]).log())
    assert (model.offset_speed >= 0.64, model.move_weight, model.verdict) == (True, 0.1, "good")


def test_noise_is_no_reason_to_rehearse_on_a_steeper_plant():
    log = Recurrence(lambda y, u: 0.9 * y[-1] + 0.1 * u[-1]).log()
    model = ddkpc.fit(log, kernel=None)
    unsure = [replace(each, gain_errors=np.array([0.3])) for each in regions(model, log)]
    assert in_worst_region(model, unsure) == []
    assert len(in_worst_region(model, [replace(each, error=0.2) for each in unsure])) == 1


def test_a_reactor_whose_predictions_run_away_within_the_shortest_horizon_is_not_called_good():
    model = ddkpc.fit(flaring_log(215))
    assert model.verdict == "caution"
    assert "predictions_run_away" in [each.code for each in model.concerns]


@pytest.mark.parametrize("seed", [109, 114])
def test_a_reactor_whose_log_holds_flare_ups_does_not_ignite(seed):
    log = flaring_log(seed)
    model = ddkpc.fit(log)
    assert log.y.max() > 100
    assert model.horizon <= 15
    assert "spikes" not in [each.code for each in model.concerns]
    assert model.offset_speed > 0.25
    assert max(hottest(model, each) for each in SETTINGS.values()) < 375


def test_a_stable_plant_keeps_its_horizon_although_a_linear_fit_misses_it_throughout():
    plant = Recurrence(lambda y, u: 0.9 * y[-1] + 0.1 * (u[-1] + 0.8 * u[-1] ** 2))
    model = ddkpc.fit(plant.log(), kernel=None)
    assert model.validation.rmse[9] > 0.3 * model.scaling.unit[1]
    assert model.horizon > 10


def test_the_slowest_speed_follows_the_unstable_pole_and_is_zero_without_one():
    log = balanced_log()
    model = ddkpc.fit(log, kernel=None)
    step = model.predict(np.zeros(model.past), np.zeros(model.past), np.ones(model.horizon)).ravel()
    growth = np.log((step[-1] - step[-2]) / (step[-2] - step[-3]))
    assert slowest_if_unstable(model, log) == pytest.approx(3 * growth, rel=0.15)
    assert slowest_if_unstable(pendulum_model(), pendulum_log()) == 0


def test_a_poorly_predicted_output_is_named_with_its_region_and_a_load_is_not_taken_for_that():
    def steep(y, u):
        return np.tanh(12 * np.mean(u[-6:]))

    log = Recurrence(steep).log(1000)
    (concern,) = (each for each in ddkpc.fit(log, kernel=None).concerns if each.code == "poorly_predicted")
    assert (concern.severity, concern.text.split("'")[1]) == ("caution", log.output_names[0])
    assert "Log more while it lies in that range" in concern.text

    rng = np.random.default_rng(0)
    loaded = ddkpc.fit(Recurrence(lambda y, u: 0.9 * y[-1] + 0.1 * u[-1] + rng.normal(0, 0.06)).log(2000), kernel=None)
    assert loaded.validation.rmse.max() > 0.35 * loaded.scaling.unit[1]
    assert loaded.verdict == "good"


class StiffeningSpring:
    """It is far softer at rest than it is in large swings, and has a dead time."""

    rest_input = (0.0,)

    def reset(self):
        self.position, self.speed, self.line = 0.0, 0.0, [0.0] * 6
        return [0.0]

    def step(self, u):
        self.line.append(u[0])
        self.speed += 0.29 * (2.4 * self.line.pop(0) - self.position - 2.8 * self.position**3 - 0.4 * self.speed)
        self.position += 0.29 * self.speed
        return [self.position]


def test_a_poor_fit_to_a_loop_that_never_rests_gets_a_caution_and_slow_offset_correction():
    plant, rng, rows = StiffeningSpring(), np.random.default_rng(4), []
    (y,) = plant.reset()
    for goal in levels(800, -0.6, 0.6, hold=(15, 50), seed=4)[:, 0]:
        y += rng.normal(0, 0.003)
        rows.append((np.clip(goal + 0.7 * (goal - y) + rng.normal(0, 0.05), -1, 1), y))
        (y,) = plant.step(rows[-1])
    with pytest.warns(ddkpc.DDKPCWarning, match="predicted poorly"):
        model = ddkpc.fit(ddkpc.Log(*np.transpose(rows)), kernel=None)

    def settled_error(**settings):
        controller = ddkpc.design(model, solver="native", **settings)
        return simulate(plant, controller, np.repeat([0.3, -0.1, -0.5, 0.1], 150), noise=0.003).settled_rmse()

    assert model.offset_speed <= 0.1
    assert settled_error() < 0.7 * settled_error(offset_speed=0.27)


def test_set_points_that_an_output_cannot_go_back_to_do_not_make_the_loop_sluggish():
    model = charger_model(horizon=40)
    doubt = SteepRegion(model.scaling.mean[1:], np.array([1.0, 1.4]))
    doubted = replace(model, tuning_basis=replace(model.tuning_basis, steep=doubt))
    run = simulate(charger(), ddkpc.design(doubted, tracked="charge", solver="native"), np.full(70, 0.5))
    # At the full current that charge takes 50 samples.
    assert run.y[-1, 0] == pytest.approx(0.5, abs=0.01)
