import numpy as np
import pytest

from casadi_ddkpc.fitting.identification.cross_validation import Blocks
from casadi_ddkpc.fitting.identification.regression import Regression
from casadi_ddkpc.kernels import Gaussian
from casadi_ddkpc.model.dictionary import Dictionary

RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(80, 3))
TARGETS = np.sin(POINTS[:, :2]) + POINTS[:, 2:] + 0.05 * RNG.normal(size=(80, 2))
KERNEL = Gaussian(1.5)
FORMS = [(KERNEL, True), (KERNEL, False), (None, True)]


@pytest.mark.parametrize(("kernel", "trend"), FORMS)
def test_held_out_errors_match_refitting_without_each_block_and_its_gap(kernel, trend):
    blocks = Blocks(np.arange(80), span=4)
    errors = Regression(Dictionary(POINTS, TARGETS, kernel, 0.01, trend), POINTS, TARGETS, blocks).held_out_errors(0.01)
    for first in range(0, 80, 10):
        held, kept = slice(first, first + 10), [row for row in range(80) if row <= first - 4 or row >= first + 13]
        refitted = Dictionary(POINTS[kept], TARGETS[kept], kernel, 0.01, trend)
        np.testing.assert_allclose(errors[held], TARGETS[held] - refitted.predict(POINTS[held]), atol=1e-6)


def test_few_centres_fitted_to_all_windows_solve_the_regularised_least_squares():
    centres = POINTS[:20]
    regression = Regression(Dictionary(centres, TARGETS[:20], KERNEL, 0.1, False), POINTS, TARGETS, None)
    fitted = Dictionary(centres, regression.equivalent_targets(0.1), KERNEL, 0.1, False)
    design = KERNEL(POINTS, centres)
    expected = np.linalg.solve(design.T @ design + 0.1 * KERNEL(centres, centres), design.T @ TARGETS)
    np.testing.assert_allclose(fitted.coefficients[0], expected, atol=1e-5)
