"""The maintained factor, against the inverse of the Gram matrix."""

import numpy as np
import pytest

from casadi_ddkpc.kernels import Gaussian
from casadi_ddkpc.model.dictionary import Dictionary
from casadi_ddkpc.online.active import ActiveDictionary

RNG = np.random.default_rng(0)
POINTS, QUERY = RNG.normal(size=(80, 3)), RNG.normal(size=3)
TARGETS = np.sin(POINTS[:, :2]) + POINTS[:, 2:] + 0.05 * RNG.normal(size=(80, 2))
KERNEL = Gaussian(1.5)


def ald(kept, points, gamma):
    columns = KERNEL(kept, points)
    return 1 - np.sum(columns * np.linalg.solve(KERNEL(kept, kept) + gamma * np.eye(len(kept)), columns), axis=0)


@pytest.mark.parametrize("gamma", [1e-2, 1e-6])
def test_the_maintained_factor_matches_a_fresh_one_after_10000_changes(gamma):
    rng = np.random.default_rng(2)
    active = ActiveDictionary(Dictionary(POINTS[:10], TARGETS[:10], KERNEL, gamma), budget=40)
    for _ in range(10_000):
        active.test(rng.normal(size=3))
        active.admit(rng.normal(size=2), len(active) if len(active) < 40 else rng.integers(40))
    inverse = np.linalg.inv(KERNEL(active.centres, active.centres) + gamma * np.eye(40))
    np.testing.assert_allclose(active.factor.T @ active.factor, inverse, atol=1e-7 * np.abs(inverse).max())
    assert active.test(QUERY) == pytest.approx(ald(active.centres, QUERY[None], gamma)[0], abs=1e-8)
    fresh = Dictionary(active.centres, active.targets, KERNEL, gamma)
    np.testing.assert_allclose(active.snapshot().predict(POINTS), fresh.predict(POINTS), rtol=1e-5, atol=1e-5)


def test_a_spoiled_factor_is_noticed_and_computed_afresh():
    active = ActiveDictionary(Dictionary(POINTS[:20], TARGETS[:20], KERNEL, 0.01), budget=80)
    active.factor *= 1.001
    for point, target in zip(POINTS[20:], TARGETS[20:], strict=True):
        active.test(point)
        active.admit(target, len(active))
    assert active.refactorisations == 1
    assert active.drift() < 1e-9
