"""Term selection for plants with many channels."""

import itertools

import numpy as np
import pytest
import scipy.signal

import casadi_ddkpc as ddkpc
from casadi_ddkpc.data.windows import Layout
from casadi_ddkpc.fitting.identification import terms
from casadi_ddkpc.support import threads

CHANNELS = 6
DEAD_TIMES = [0, 5, 2, 6, 1, 4]


def neighbours_log(samples=900):
    """Each output is a lag of its own input and of the next one. Every input has a dead time."""
    ones = np.ones(CHANNELS)
    u = ddkpc.excitation.levels(samples, -ones, ones, hold=(1, 8))
    delayed = np.column_stack([np.pad(u[:, i], (each, 0))[:samples] for i, each in enumerate(DEAD_TIMES)])
    y = scipy.signal.lfilter([0, 0.4], [1, -0.6], delayed + 0.3 * np.roll(delayed, -1, axis=1), axis=0)
    return ddkpc.Log(u, y + np.random.default_rng(0).normal(0, 0.002, y.shape))


def test_the_inputs_that_act_get_a_gain_from_the_end_of_their_dead_time():
    log = neighbours_log()
    step = Layout.of(log, 8, 1)
    acting = terms.acting_terms(step, *step.cut(log.values, step.starts(log)))
    newest_first = acting[step.driver_entries].reshape(-1, CHANNELS, CHANNELS)[::-1]
    reaches = np.eye(CHANNELS, dtype=bool) | np.roll(np.eye(CHANNELS, dtype=bool), 1, axis=0)
    since_arrival = np.arange(9)[:, None, None] - np.array(DEAD_TIMES)[:, None]
    assert newest_first[(since_arrival == 0) & reaches].all()
    # With this many rows, the BIC lets one idle term in a hundred through.
    assert newest_first[(since_arrival < 0) | ~reaches].mean() < 0.02
    assert acting.mean() < 0.25


def test_a_small_model_keeps_all_its_terms():
    log = neighbours_log()
    step = Layout.of(log, 2, 1)
    assert terms.acting_terms(step, *step.cut(log.values, step.starts(log))).all()


@pytest.mark.parametrize("seed", range(5))
def test_stepwise_regression_ends_at_the_least_bic_of_all_subsets(seed):
    rng, rows = np.random.default_rng(seed), 300
    design = rng.normal(size=(rows, 7))
    design[:, 6] = design[:, 1] + design[:, 2] + 0.5 * design[:, 6]  # It is taken first, and must be dropped again.
    target = design[:, 1] + design[:, 2] + 0.1 * design[:, 3] + rng.normal(0, 0.3, rows)

    def bic(chosen):
        columns = np.column_stack([np.ones(rows), design[:, list(chosen)]])
        return rows * np.log(np.linalg.lstsq(columns, target, rcond=None)[1][0]) + sum(chosen) * np.log(rows)

    best = min(((True, *rest) for rest in itertools.product([False, True], repeat=6)), key=bic)
    regression = terms._StepwiseRegression(np.cov(design, target, rowvar=False), rows)
    assert tuple(regression.select(np.array([0]), most=7)) == best


def test_a_copy_of_a_term_is_not_taken_twice():
    design = np.random.default_rng(0).normal(size=(100, 2))[:, [0, 1, 1]]
    regression = terms._StepwiseRegression(np.cov(design, design[:, 1], rowvar=False), 100)
    assert regression.select(np.array([0]), most=3).sum() == 2


def test_many_channels_get_the_lags_that_their_dead_times_need_on_any_number_of_cores(monkeypatch):
    log, models = neighbours_log(), []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "usable_cores", lambda cores=cores: cores)
        models.append(ddkpc.fit(log, horizon=10, kernel=None))
    alone, together = models
    assert alone.form == "chained" and alone.lags >= max(DEAD_TIMES)
    assert alone.validation.rmse.max() < 0.004
    np.testing.assert_array_equal(alone.dictionary.targets, together.dictionary.targets)
    assert (alone.move_weight, alone.offset_speed) == (together.move_weight, together.offset_speed)


def test_among_many_channels_the_one_that_bends_gets_a_kernel_on_its_level():
    linear, bending = neighbours_log(), 3
    y = linear.y.copy()
    for row, u in enumerate(linear.u[:-1, bending]):
        y[row + 1, bending] = 0.8 * y[row, bending] - 0.25 * np.sin(3 * y[row, bending]) + 0.3 * u
    model = ddkpc.fit(ddkpc.Log(linear.u, y), horizon=10, curves=False)
    on_newest_outputs = np.array(model.kernel.length_scale)[-CHANNELS:]
    assert on_newest_outputs[bending] == on_newest_outputs.min()
    assert model.lags >= max(DEAD_TIMES)
    rmse, linear_rmse = (each[:, bending].max() for each in (model.validation.rmse, model.validation.linear_rmse))
    assert rmse < 0.3 * linear_rmse
