import numpy as np
import pytest
from kernel_examples import KERNELS

from casadi_ddkpc.fitting.identification.hyperparameters import tune_relevance
from casadi_ddkpc.fitting.identification.likelihood import Likelihood
from casadi_ddkpc.kernels import Gaussian
from casadi_ddkpc.model.kernels import IGNORED

POINTS = np.random.default_rng(0).normal(size=(30, 4))


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_likelihood_gradient_matches_finite_differences(kernel, trend):
    likelihood = Likelihood(POINTS, np.sin(POINTS[:, :2] * 2), trend=trend, progress=lambda: None)
    start = np.append(kernel.log_parameters, np.log(0.1))

    def value(theta):
        return likelihood(kernel.with_log_parameters(theta[:-1]), np.exp(theta[-1]))[0]

    differences = [(value(start + step) - value(start - step)) / 2e-5 for step in 1e-5 * np.eye(len(start))]
    np.testing.assert_allclose(likelihood(kernel, 0.1)[1], differences, atol=1e-6)


def test_relevance_determination_ignores_the_entries_that_act_linearly_or_not_at_all():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(150, 5))
    targets = np.sin(2 * points[:, [1]]) + points[:, [3]] + 0.05 * rng.normal(size=(150, 1))
    likelihood = Likelihood(points, targets, trend=True, progress=lambda: None)
    kernel, _ = tune_relevance(likelihood, Gaussian(np.full(5, 3.0)), 0.01)
    assert np.flatnonzero(np.array(kernel.length_scale) != IGNORED).tolist() == [1]
