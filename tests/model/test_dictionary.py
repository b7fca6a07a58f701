import numpy as np
import pytest

from casadi_ddkpc.kernels import Gaussian
from casadi_ddkpc.model.dictionary import Dictionary
from casadi_ddkpc.model.selection import select

RNG = np.random.default_rng(0)
POINTS, QUERY = RNG.normal(size=(80, 3)), RNG.normal(size=3)
TARGETS = np.sin(POINTS[:, :2]) + POINTS[:, 2:] + 0.05 * RNG.normal(size=(80, 2))
KERNEL = Gaussian(1.5)
FORMS = [(KERNEL, True), (KERNEL, False), (None, True)]


@pytest.mark.parametrize(("kernel", "trend"), FORMS)
def test_everything_follows_from_the_saddle_point_system(kernel, trend):
    dictionary = Dictionary(POINTS, TARGETS, kernel, 0.01, trend)
    rank = 4 * trend
    gram, column = (kernel(POINTS, POINTS), kernel(POINTS, QUERY[None])[:, 0]) if kernel else (0, np.zeros(80))
    trend_rows, right_side = np.c_[POINTS, np.ones(80)][:, :rank], np.r_[column, QUERY, 1][: 80 + rank]
    system = np.block([[gram + 0.01 * np.eye(80), trend_rows], [trend_rows.T, np.zeros((rank, rank))]])
    solution = np.linalg.solve(system, right_side)
    g, (from_kernel, from_affine) = solution[:80], dictionary.combination_map() if kernel else (None, None)
    np.testing.assert_allclose(dictionary.combination(QUERY), g, atol=1e-10)
    np.testing.assert_allclose(dictionary.predict(QUERY[None])[0], g @ TARGETS)
    np.testing.assert_allclose(dictionary.predict_one(QUERY), g @ TARGETS)
    assert dictionary.novelty(QUERY[None])[0] ** 2 == pytest.approx(bool(kernel) - right_side @ solution)
    if kernel:
        np.testing.assert_allclose(from_kernel @ column + from_affine @ np.r_[QUERY, 1], g, atol=1e-10)


def ald(kept, points, gamma):
    columns = KERNEL(kept, points)
    return 1 - np.sum(columns * np.linalg.solve(KERNEL(kept, kept) + gamma * np.eye(len(kept)), columns), axis=0)


def test_offline_selection_takes_the_most_novel_window_in_turn():
    kept = [0]
    while len(kept) < 15:
        novelty = ald(POINTS[kept], POINTS, 0.01)
        novelty[kept] = -1
        kept.append(int(novelty.argmax()))
    assert select(POINTS, KERNEL, 0.01, 15, trend=False).tolist() == sorted(kept)


def test_selection_keeps_the_only_window_that_excites_a_direction():
    points = np.c_[np.random.default_rng(1).normal(size=(9000, 2)), np.arange(9000) == 4322]
    assert 4322 in select(points, Gaussian([1, 1, 1e3]), 0.01, 10, trend=True)
