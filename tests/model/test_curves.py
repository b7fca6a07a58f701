"""The splines behind static curves, on random ones up to the steepest that training can give."""

import casadi as ca
import numpy as np
import pytest
import scipy.optimize
from scipy.interpolate import CubicSpline

from casadi_ddkpc.fitting.identification.curve_family import CurveFamily
from casadi_ddkpc.model.curves import Curves

CHANNELS = np.arange(3)
SEEDS = range(12)


def random_curves(seed):
    """Return curves on the first and the last of three channels, and their standardised log."""
    rng = np.random.default_rng(seed)
    values = np.column_stack([rng.normal(size=300) ** 3, rng.normal(size=300), rng.uniform(-1, 1, 300).round(1)])
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    family = CurveFamily(values, [0, 2])
    return family.curves(rng.normal(0, [0.3, 1, 5][seed % 3], family.size)), values


def points_of(curves):
    """Within the knots, on them, and far beyond."""
    return np.vstack([np.linspace(curves.knots[:, 0] - 3, curves.knots[:, -1] + 3, 400), curves.knots.T])


@pytest.mark.parametrize("seed", SEEDS)
def test_every_curve_rises_and_keeps_the_mean_and_the_variance_of_the_log(seed):
    curves, values = random_curves(seed)
    curves.check()
    assert curves.curved == [0, 2]
    assert (curves.derivatives(points_of(curves), CHANNELS)[1] > 0).all()
    straightened = curves.straightened(values, CHANNELS)
    np.testing.assert_allclose([straightened.mean(axis=0), straightened.std(axis=0)], [[0] * 3, [1] * 3], atol=1e-9)
    np.testing.assert_allclose(straightened[:, 1], values[:, 1], atol=1e-14)


@pytest.mark.parametrize("seed", SEEDS)
def test_restoring_undoes_straightening(seed):
    curves, _ = random_curves(seed)
    points = points_of(curves)
    np.testing.assert_allclose(curves.restored(curves.straightened(points, CHANNELS), CHANNELS), points, atol=1e-9)


def test_it_is_scipys_natural_spline_and_its_inverse_is_a_root_of_that():
    curves, _ = random_curves(1)
    spline = CubicSpline(curves.knots[2], curves.values[2], bc_type="natural")
    within = np.linspace(curves.knots[2, 0], curves.knots[2, -1], 50)
    found = curves.derivatives(within[:, None], np.array([2]))
    np.testing.assert_allclose(np.squeeze(found), [spline(within, order) for order in range(3)], atol=1e-9)
    root = scipy.optimize.brentq(lambda x: spline(x) - 0.3, within[0], within[-1], xtol=1e-14)
    assert curves.restored(np.array([0.3]), np.array([2])) == pytest.approx(root)


@pytest.mark.parametrize("seed", SEEDS[:3])
def test_two_derivatives_are_continuous_also_where_the_straight_ends_begin(seed):
    curves, _ = random_curves(seed)
    before, after = (curves.derivatives(curves.knots.T + side * 1e-12, CHANNELS) for side in (-1, 1))
    np.testing.assert_allclose(before, after, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("seed", SEEDS[:6])
def test_casadi_gives_the_same_values_and_slopes(seed):
    curves, _ = random_curves(seed)
    column = ca.MX.sym("column", 3)
    forward, inverse = (
        ca.Function("curve", [column], [each, ca.diag(ca.jacobian(each, column))])
        for each in (curves.symbolic_straightened(column, CHANNELS), curves.symbolic_restored(column, CHANNELS))
    )
    points = points_of(curves)
    values, slopes, _ = curves.derivatives(points, CHANNELS)
    np.testing.assert_allclose([each.full().T for each in forward(points.T)], [values, slopes], rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose([each.full().T for each in inverse(values.T)], [points, 1 / slopes], 1e-5, 1e-7)


@pytest.mark.parametrize("values", [[0, 1, 0.5, 2], [0, 0.001, 1, 1.001], [3, 2, 1, 0]])
def test_a_curve_that_falls_anywhere_is_refused(values):
    with pytest.raises(ValueError, match="does not rise"):
        Curves(np.arange(4.0)[None], np.array([values], float)).check()
