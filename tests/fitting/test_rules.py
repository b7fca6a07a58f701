"""One test for each rule in benchmarks/rules.py that no other test needs. Each fails if its rule is turned off."""

from dataclasses import replace

import numpy as np
import pytest
from hard_cases import CASES
from support import Recurrence, delayed_lag, swing

import casadi_ddkpc as ddkpc
from casadi_ddkpc.data.windows import Layout
from casadi_ddkpc.fitting.identification.chain_search import propose_chains
from casadi_ddkpc.fitting.identification.chain_training import ChainTrainer
from casadi_ddkpc.fitting.identification.cross_validation import Blocks, clearly_better
from casadi_ddkpc.fitting.identification.recipe import Recipe
from casadi_ddkpc.fitting.tuning.settling import Tuning, TuningSearch
from casadi_ddkpc.plants import Pendulum
from casadi_ddkpc.studies import record

SMALL = {"horizon": 8, "budget": 120}


def test_curves_do_not_win_only_because_the_kernel_without_them_had_too_many_lags():
    model = ddkpc.fit(CASES["four by four"].log(10)[0])
    assert not model.curves
    assert model.validation.rmse[-1].mean() < 0.0067


def test_rollouts_that_start_in_a_sensors_dead_band_do_not_spoil_the_rest():
    def log(seed, noise):
        hidden = Recurrence(lambda y, u: 0.85 * y[-1] + 0.15 * u[-1]).log(600, (2, 15), noise=0.0, seed=seed)
        reading = hidden.y - hidden.y.clip(-0.3, 0.3) + np.random.default_rng(seed).normal(0, noise, hidden.y.shape)
        return ddkpc.Log(hidden.u, reading)

    test = log(1, noise=0.0)
    model = ddkpc.fit(log(0, noise=0.01), 2, **SMALL)
    assert np.std((model.free_run(test) - test.y)[50:]) < 0.0075


def test_a_third_kernel_finds_that_few_lags_are_enough():
    plant = Recurrence(lambda y, u: 0.7 * y[-1] + 0.3 * u[-1] * (1 - 0.5 * y[-1]))
    model = ddkpc.fit(plant.log(400, noise=1e-4), curves=False, **SMALL)
    assert (model.kernel is not None, model.lags) == (True, 2)


def test_a_kernel_is_given_the_lags_that_reach_across_a_dead_time():
    plant = Recurrence(lambda y, u: 0.5 * y[-1] + 0.5 * u[-18] * (1 - 0.4 * y[-1]))
    model = ddkpc.fit(plant.log(600, (1, 4)), horizon=22, budget=120, curves=False)
    assert model.validation.rmse.max() < 0.05


def test_smooth_inputs_get_a_kernel_that_cannot_make_up_an_answer_to_fast_moves():
    plant = Recurrence(lambda y, u: 0.9 * y[-1] + 0.1 * u[-1] * (1 - 0.5 * y[-1]))
    log = record(plant, ddkpc.excitation.multisine(400, -1, 1, bandwidth=0.04), noise=0.002)
    recipe = Recipe("chained", 100, "auto", None, False, True, True, "current", True, curves=False)
    layout = Layout.of(log, 4, 8)
    chains = propose_chains(ChainTrainer(log, layout, recipe, progress=lambda: None), [4])

    def answer_to_a_wiggle(model):
        return abs(model.predict([0.5, -0.5, 0.5, -0.5], np.zeros(4), np.zeros(8)) - model.predict(*at_rest))[0, 0]

    at_rest = np.zeros(4), np.zeros(4), np.zeros(8)
    assert min(answer_to_a_wiggle(each.predictor(log, layout)) for each in chains if each.one_step.kernel) < 1e-9


def test_gravity_is_learned_although_it_hides_in_the_noise_of_one_step():
    log = record(Pendulum(), ddkpc.excitation.levels(1000, -4, 4, hold=(2, 10), seed=3), noise=0.01, seed=3)
    validation = ddkpc.fit(log, 3, 8, budget=150, curves=False).validation
    assert validation.rmse[-1] < 0.6 * validation.linear_rmse[-1]


def test_a_short_chain_wins_once_multi_step_errors_have_undone_its_bias():
    log = Recurrence(lambda y, u: 0.95 * y[-1] + 0.05 * u[-1]).log(800, (2, 10), noise=0.05, seed=1)
    assert ddkpc.fit(log, horizon=20, kernel=None).lags <= 4


def test_more_lags_must_gain_something():
    assert ddkpc.fit(delayed_lag(0).log(), kernel=None).lags <= 2


def test_a_gain_on_one_block_alone_is_not_clear():
    rng, blocks = np.random.default_rng(0), Blocks(np.arange(800), span=5)
    errors, inputs = rng.normal(size=(2, 800, 1))
    lucky = np.where(np.arange(800)[:, None] < 100, 0.2, 1.0) * errors
    assert clearly_better(0.94 * errors, errors, blocks, inputs)
    assert not clearly_better(lucky, errors, blocks, inputs)


def test_a_stage_of_training_that_loses_is_undone(monkeypatch):
    log, retrained = delayed_lag().log(), ChainTrainer._retrained

    def spoilt(trainer, *arguments):
        chain = retrained(trainer, *arguments)
        return replace(chain, errors=chain.errors + 0.2)

    monkeypatch.setattr(ChainTrainer, "_retrained", spoilt)
    assert ddkpc.fit(log, 5, 8, kernel=None, form="chained").validation.rmse.max() < 0.01


def test_the_direct_form_wins_where_a_chain_cannot_hold_the_plant():
    """The past is too short for the dead time, which the direct form bridges with the planned inputs."""
    model = ddkpc.fit(Recurrence(lambda y, u: 0.5 * u[-1] + 0.5 * u[-4]).log(hold=(1, 3)), 1, 20, kernel=None)
    assert model.form == "direct"


def test_offset_correction_is_slowed_where_a_wrong_gain_would_make_it_dear():
    double_integrator = Recurrence(lambda y, u: 2 * y[-1] - y[-2] + 0.02 * u[-4])
    assert ddkpc.fit(double_integrator.log(noise=1e-3), kernel=None).offset_speed < 0.5


def test_noise_through_offset_correction_costs_no_more_than_a_small_lasting_error():
    log = delayed_lag().log(noise=0.01)
    model = ddkpc.fit(log, kernel=None)
    run = swing(ddkpc.design(model, solver="native"), [0.0], 1000, delayed_lag(), noise=0.01)
    assert run.cost(1 / log.y.var(), 0, 0.05 / log.u.var()) / 1000 < 0.035**2


def test_offset_correction_is_no_faster_than_the_log():
    signal = ddkpc.excitation.multisine(600, -1, 1, bandwidth=0.05)
    model = ddkpc.fit(record(delayed_lag(0), signal, noise=1e-4), kernel=None)
    assert model.offset_speed <= 0.05 * np.pi


class MadeUpSearch(TuningSearch):
    """A search whose costs and hunting are given functions of the tuning."""

    def __init__(self, steep, hunts, cost, nominal_cost=lambda tuning: 1.0):
        self._hunts, self._mean_cost, self._nominal_cost = hunts, cost, nominal_cost
        super().__init__(None, None, nominal="nominal", usual=["higher gain"], steep=steep)

    def _quiet(self, speed):
        return Tuning(speed, 0.1)

    def _is_stuck(self, tuning):
        return False

    def chosen(self):
        return self.best(0.27, slowest=0, fastest=1)


def only_the_highest_weight_bears_a_higher_gain(plant, tuning):
    return plant == "higher gain" and tuning.weight < 5


def dearer_by_weight(dearer):
    return lambda tuning: 1 + abs(tuning.speed - 0.27) / 10 + (dearer - 1) * tuning.weight / 5


@pytest.mark.parametrize(("dearer", "steep", "weight"), [(1.05, [], 5), (1.3, [], 0.1), (1.3, ["steeper"], 5)])
def test_an_accurate_predictor_is_not_made_sluggish_for_a_gain_that_may_never_come(dearer, steep, weight):
    search = MadeUpSearch(steep, only_the_highest_weight_bears_a_higher_gain, dearer_by_weight(dearer))
    assert search.chosen() == (0.27, weight)


def test_that_holds_also_if_the_hunting_makes_the_sluggish_tuning_the_cheapest_on_average():
    hunts = only_the_highest_weight_bears_a_higher_gain
    search = MadeUpSearch([], hunts, dearer_by_weight(0.5), nominal_cost=dearer_by_weight(1.3))
    assert search.chosen().weight <= 1


@pytest.mark.parametrize(("dearer", "speed"), [(1.05, 0.14), (1.3, 0.27)])
def test_a_slower_speed_that_settles_in_the_worst_region_is_taken_if_it_costs_little(dearer, speed):
    def hunts(plant, tuning):
        return plant == "steeper" and tuning.speed > 0.2

    def cost(tuning):
        return {0.27: 1.0, 0.14: dearer}.get(tuning.speed, 2.0) + tuning.weight

    assert MadeUpSearch(["steeper"], hunts, cost).chosen() == (speed, 0.1)


@pytest.mark.parametrize(("kernel", "are_forgiven"), [(None, True), ("auto", False)])
def test_a_few_wild_errors_are_forgiven_only_among_linear_chains(kernel, are_forgiven):
    log = delayed_lag().log(noise=0.01)
    trainer = ChainTrainer(
        log, Layout.of(log, 4, 5), Recipe("auto", 120, kernel, None, False, True, True, "current", True), lambda: None
    )
    usual = trainer.linear(4)
    mostly_better = 0.7 * usual.errors
    mostly_better[::40] *= 20
    rival = replace(usual, errors=mostly_better)
    assert (trainer.best([usual, rival]) is rival) == are_forgiven
