"""Taking curves out of a fit without fitting again."""

import numpy as np
import pytest

from casadi_ddkpc.fitting.identification.curve_selection import _FoldFit
from casadi_ddkpc.fitting.identification.least_squares import Quadratic


def test_the_score_is_that_of_a_new_ridge_regression_on_the_other_columns():
    rng = np.random.default_rng(0)
    designs, targets, flat = rng.normal(size=(2, 40, 8)), rng.normal(size=(2, 40)), rng.normal(size=8)
    ridge = rng.uniform(0.5, 2, 8)
    errors = targets - designs @ flat
    training, left_out = (Quadratic(a.T @ a, e @ a, e @ e) for a, e in zip(designs, errors, strict=True))

    def refitted(columns):
        design = designs[0][:, columns]
        theta = np.linalg.solve(design.T @ design + np.diag(ridge[columns]), targets[0] @ design)
        return np.log(np.sum((targets[1] - designs[1][:, columns] @ theta) ** 2)) / 2

    fit = _FoldFit(training, left_out, flat, ridge)
    assert fit.score() == pytest.approx(refitted(list(range(8))))
    assert fit.score(straight=slice(2, 4)) == pytest.approx(refitted([0, 1, 4, 5, 6, 7]))
    fit.straighten(slice(2, 4))
    assert fit.score(straight=slice(6, 8)) == pytest.approx(refitted([0, 1, 4, 5]))
