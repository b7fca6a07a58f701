"""The one-step model, its rollouts, and the estimation of its parameters."""

import numpy as np
import pytest
import scipy.signal

import casadi_ddkpc as ddkpc
from casadi_ddkpc.data.windows import Layout
from casadi_ddkpc.fitting.identification.curve_family import CurveFamily
from casadi_ddkpc.fitting.identification.estimation import MULTI_STEP_SCHEDULE, Estimate, estimate
from casadi_ddkpc.fitting.identification.least_squares import Quadratic
from casadi_ddkpc.fitting.identification.one_step import OneStepModel, Parameters
from casadi_ddkpc.fitting.identification.regression import scaled_windows
from casadi_ddkpc.fitting.identification.rollouts import Rollouts
from casadi_ddkpc.kernels import Gaussian, Matern52, Polynomial
from casadi_ddkpc.model.scaling import Scaling

KERNELS = [None, Gaussian(3.0), Matern52(3.0, 0.7), Polynomial(3, 4.0)]


def one_step_model(log, lags, kernel, acting=True):
    """Return a model, the log's regressors and the standardised log."""
    scaling = Scaling.of(log, Layout.of(log, lags, 1), increments=True)
    queries, _ = scaled_windows(log, scaling, scaling.layout.starts(log))
    model = OneStepModel(scaling, queries, queries[:20], kernel, 0.01, acting=acting)
    return model, queries, (log.values - scaling.mean) / scaling.unit


def random_model(kernel, acting=True):
    rng = np.random.default_rng(0)
    log = ddkpc.Log(rng.normal(size=(60, 1)), rng.normal(size=(60, 2)))
    model, queries, values = one_step_model(log, 2, kernel, acting)
    return model, queries, values, 0.1 * rng.normal(size=(model.width, 2))


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_dictionary_predicts_as_the_features_do(kernel):
    model, queries, _, theta = random_model(kernel)
    expected = model.features(queries) @ theta
    np.testing.assert_allclose(model.predict(queries, theta), expected, atol=1e-10)
    np.testing.assert_allclose(model.dictionary(theta).predict(queries), expected, atol=1e-8)


@pytest.mark.parametrize("acting", [True, np.arange(14).reshape(7, 2) % 3 > 0])
@pytest.mark.parametrize("curved", [[], [0, 2]])
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_jacobian_of_rollouts_matches_finite_differences(kernel, curved, acting):
    model, _, values, theta = random_model(kernel, acting)
    family = CurveFamily(values, curved)
    at = Parameters(theta, np.random.default_rng(1).normal(0, 0.3, family.size))
    rollouts = Rollouts(model, family, np.arange(0, 50, 4), length=5)
    errors, jacobian = rollouts.errors_and_jacobian(at)
    steps = 1e-6 * np.eye(model.flat(at).size)
    behind, ahead = ([rollouts.errors(model.moved(at, sign * step)) for step in steps] for sign in (-1, 1))
    differences = np.subtract(behind, ahead) / 2e-6
    np.testing.assert_allclose(errors, rollouts.errors(at), atol=1e-10)
    np.testing.assert_allclose(jacobian, np.stack(differences, axis=-1), atol=1e-6)


def test_the_best_step_solves_the_ridge_regression():
    rng = np.random.default_rng(0)
    design, targets, theta = rng.normal(size=(30, 4)), rng.normal(size=30), rng.normal(size=4)
    ridge = np.array([0.0, 1.0, 2.0, 3.0])
    errors = targets - design @ theta
    quadratic = Quadratic(design.T @ design, errors @ design, errors @ errors)
    step = quadratic.best_step(theta, ridge)
    expected = np.linalg.lstsq(np.vstack([design, np.diag(ridge**0.5)]), np.r_[targets, np.zeros(4)], rcond=None)[0]
    np.testing.assert_allclose(theta + step, expected, atol=1e-9)
    assert quadratic.at(step) == pytest.approx(np.sum((targets - design @ expected) ** 2))


def test_multi_step_errors_undo_the_bias_that_output_noise_gives_a_pole():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(2000, 1))
    y = scipy.signal.lfilter([0, 0.4], [1, -0.9], u, axis=0) + 0.4 * rng.normal(size=u.shape)
    model, _, values = one_step_model(ddkpc.Log(u, y), 1, None)
    excluded = [slice(first, first + 490) for first in range(0, 1960, 490)]

    def pole(length):
        rollouts = Rollouts(model, CurveFamily(values), np.arange(1960), length)
        start = Estimate(Parameters(0.8 * model.persistence()), np.ones(5))
        return estimate(rollouts, excluded, start, MULTI_STEP_SCHEDULE).parameters.theta[1, 0]

    assert pole(1) < 0.8
    assert pole(30) == pytest.approx(0.9, abs=0.02)
