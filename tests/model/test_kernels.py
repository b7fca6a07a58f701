import casadi as ca
import numpy as np
import pytest
from kernel_examples import KERNELS, SCALES
from scipy.special import gamma, kv

import casadi_ddkpc as ddkpc
from casadi_ddkpc.kernels import Gaussian, Linear, Matern52, Polynomial
from casadi_ddkpc.model.sections import section

POINTS = np.random.default_rng(0).normal(size=(30, 4))


def test_values_match_the_textbook_formulas():
    a, b = POINTS[:1], POINTS[1:2]
    r, dot = np.linalg.norm((a - b) / SCALES), (a @ b.T).item()
    matern = 2**-1.5 / gamma(2.5) * (5**0.5 * r) ** 2.5 * kv(2.5, 5**0.5 * r)
    assert Gaussian(SCALES, 3)(a, b).item() == pytest.approx(9 * np.exp(-(r**2) / 2))
    assert Matern52(SCALES)(a, b).item() == pytest.approx(matern)
    assert Polynomial(10, 2**0.5, 0.05)(a, b).item() == pytest.approx(0.05**2 * (0.5 * dot + 1) ** 10)
    assert (Linear() * Matern52(SCALES) + Linear(2))(a, b).item() == pytest.approx(dot * matern + dot / 4)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_gram_matrix_is_positive_semidefinite_and_all_forms_agree(kernel):
    gram = kernel(POINTS, POINTS)
    assert np.linalg.eigvalsh(gram)[0] > -1e-9
    np.testing.assert_allclose(kernel.diagonal(POINTS), np.diag(gram))
    np.testing.assert_allclose(kernel.column(POINTS[3], POINTS), gram[3], atol=1e-12)


@pytest.mark.parametrize("at_a_centre", [False, True])
@pytest.mark.parametrize("kernel", KERNELS)
def test_hand_derivatives_match_casadi(kernel, at_a_centre):
    rng = np.random.default_rng(1)
    directions, weights = rng.normal(size=(4, 3)), rng.normal(size=30)
    base = POINTS[0] if at_a_centre else rng.normal(size=4)
    x = ca.MX.sym("x", 3)
    column = kernel.symbolic(POINTS, ca.DM(base), directions, x)
    hessian, gradient = ca.hessian(ca.dot(weights, column), x)
    expected = ca.Function("f", [x], [column, gradient, ca.jacobian(column, x).T, hessian])(np.zeros(3))
    along = section(kernel, POINTS, directions)
    found = [along.move(base), along.gradient(weights), along.jacobian(), along.hessian(weights)]
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs.full().squeeze(), rtol=1e-5, atol=1e-5)


def test_bad_hyperparameters_are_refused():
    with pytest.raises(ddkpc.SettingError, match="length_scale"):
        Gaussian(-1)
    with pytest.raises(ddkpc.SettingError, match="2 length scales, but the regressor has 4"):
        Gaussian([1, 2])(POINTS, POINTS)
