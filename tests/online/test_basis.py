"""The basis of a chain's correction, against Gaussian-process regression written out in full."""

from dataclasses import replace

import numpy as np
import pytest
from support import beyond_the_log, pendulum_controller, pendulum_model, swing, wavy_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.kernels import Gaussian
from casadi_ddkpc.model.dictionary import Dictionary
from casadi_ddkpc.online.basis import UNEXPLAINED_AFTER_GROWTH, Basis
from casadi_ddkpc.plants import Pendulum

KERNEL = Gaussian(0.8, 2.0)


def basis_on(centres):
    template = Dictionary(centres, np.zeros((len(centres), 2)), KERNEL, 1e-3)
    return Basis(template, np.sin(centres), np.linalg.cholesky(KERNEL(centres, centres)))


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_is_the_posterior_mean(seed):
    rng = np.random.default_rng(seed)
    centres, seen = rng.uniform(-2, 2, (12, 2)), rng.integers(12, size=30)
    corrections, weights, ridges = rng.normal(size=(30, 2)), rng.uniform(0.1, 1, 30), np.array([0.1, 2.0])
    basis, prior = basis_on(centres), KERNEL(centres, centres)
    theta = basis.fit(basis.terms(centres[seen]), corrections, weights, ridges)
    snapshot = basis.snapshot(theta)
    for output, ridge in enumerate(ridges):
        mean = prior[:, seen] @ np.linalg.solve(prior[seen][:, seen] + np.diag(ridge / weights), corrections[:, output])
        np.testing.assert_allclose(snapshot.predict(centres)[:, output], np.sin(centres[:, output]) + mean, atol=1e-5)
    np.testing.assert_allclose(basis.mean_slopes(theta), snapshot.mean_slopes(), atol=1e-8)
    added = snapshot.predict_one(centres[0]) - np.sin(centres[0])
    np.testing.assert_allclose(basis.correction(snapshot, centres[0]), added, atol=1e-6)
    # A stored snapshot has its targets alone.
    np.testing.assert_allclose(replace(snapshot).predict(3 * centres), snapshot.predict(3 * centres), atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_growth_adds_the_least_explained_queries_until_all_are_covered(seed):
    rng = np.random.default_rng(seed)
    centres, queries = rng.uniform(-1, 1, (8, 2)), rng.uniform(0, 2.5, (80, 2))
    first, expected = basis_on(centres), centres
    while (
        shares := basis_on(expected).functions.sharpened().novelty(queries) ** 2 / 4
    ).max() > UNEXPLAINED_AFTER_GROWTH:
        expected = np.vstack([expected, queries[shares.argmax()]])
    np.testing.assert_array_equal(first.missing(queries, 80), expected[8:])
    np.testing.assert_array_equal(first.missing(queries, 3), expected[8:11])
    assert not first.covers(first.terms(queries))
    grown = basis_on(expected)
    assert grown.covers(grown.terms(queries))


def test_a_drift_within_the_log_is_learned_without_a_new_centre():
    controller = pendulum_controller(online=ddkpc.Online())
    assert swing(controller, (0.5, -0.4) * 2, 40, Pendulum(gain=0.75), noise=0.005).settled_rmse(start=80) < 0.01
    assert len(controller.predictor.dictionary) == len(pendulum_model().dictionary) < len(controller.adaptation.active)


def test_beyond_the_log_a_snapshot_grows_within_the_budget_and_controls_better():
    fitted = len(wavy_model().dictionary)
    (tight, _), (roomy, run) = (beyond_the_log(online=ddkpc.Online(each)) for each in (fitted + 1, 200))
    assert len(tight.predictor.dictionary) <= fitted + 1 < len(roomy.predictor.dictionary) < 2 * fitted
    assert run.settled_rmse(start=150) < beyond_the_log()[1].settled_rmse(start=150) / 5
