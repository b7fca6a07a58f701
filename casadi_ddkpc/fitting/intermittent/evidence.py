"""Choosing the hyperparameters of a `Process` by their marginal likelihood."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.linalg

from ...support.checks import Array
from ..identification.progress import Progress
from .process import Hyperparameters, Path, Points, Process, covariance

Values = Sequence[float] | Array

# The values that are tried for each. A grid does not stop in the valley of a wrong dead time, as a gradient would.
COMMON_VALUES: dict[str, Values] = {
    "time_constant": np.geomspace(1, 3000, 24),
    "inertia": (0.01, 0.06, 0.15, 0.25, 0.5, 1, 2, 4, 10),
    "noise": np.geomspace(1e-3, 1, 13),
    "load": np.geomspace(1e-3, 1, 9),
    "load_time": (30, 150, 1000),
    "shape": (0.01, 0.03, 0.1, 0.3, 1),
    "curve": (0.01, 0.1, 0.3, 1),
    "smooth": (0.001, 0.03, 0.1, 0.3, 1, 3),
    "length": (0.25, 0.5, 1, 2, 4),
    "transient": (0.01, 0.3, 3),
}
PATH_VALUES = {
    "delay": (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 26, 31, 37, 44, 52, 62, 75, 90),
    "slowness": (0.02, 0.1, 0.25, 0.45, 0.7, 0.85, 1, 1.2, 1.45, 2.2, 4),
    "size": (0.01, 0.1, 0.3, 0.6, 1, 2),
}
# Passes over all hyperparameters. The search ends sooner if one changes nothing.
MOST_SWEEPS = 5
# In samples: the mean of the prior on a dead time. With few readings, some long one always fits by chance.
USUAL_DELAY = 8


def likeliest(process: Process, readings: Array, first: Sequence[Path], progress: Progress) -> Hyperparameters:
    """Return the best hyperparameters that changing one at a time finds, for standardised readings."""

    def cost(given: Hyperparameters) -> float:
        return _surprise(process.points(given), readings, given) + _penalty(given)

    best = Hyperparameters(
        time_constant=10.0,
        inertia=0.06,
        shape=0.1,
        curve=0.1,
        smooth=0.1,
        length=1.0,
        transient=0.3,
        load=0.1,
        load_time=150.0,
        noise=0.2,
        paths=tuple(first),
    )
    changes: list[tuple[Callable[..., Hyperparameters], Values]] = [
        (partial(_with_common, name), values) for name, values in COMMON_VALUES.items()
    ]
    # The paths come before the rest, which would otherwise explain away what they miss.
    changes[1:1] = [
        (partial(_with_path, column, name), values)
        for name, values in PATH_VALUES.items()
        for column in range(len(first))
    ]
    for _ in range(MOST_SWEEPS):
        before = best
        for change, values in changes:
            progress()
            best = min([best, *(change(best, each) for each in values)], key=cost)
        if best == before:
            break
    return best


def noisy_covariance(points: Points, given: Hyperparameters) -> Array:
    """Return the covariance of the readings at some rows."""
    return covariance(points, points, given) + given.noise**2 * np.eye(len(points.rows))


def _with_common(name: str, given: Hyperparameters, value: float) -> Hyperparameters:
    return given._replace(**{name: value})  # type: ignore[arg-type]


def _with_path(column: int, name: str, given: Hyperparameters, value: float) -> Hyperparameters:
    paths = list(given.paths)
    paths[column] = paths[column]._replace(**{name: value})
    return given._replace(paths=tuple(paths))


def _surprise(points: Points, readings: Array, given: Hyperparameters) -> float:
    """Return minus the log of the marginal likelihood, but for a constant."""
    try:
        root = scipy.linalg.cholesky(noisy_covariance(points, given), lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        return np.inf
    whitened = scipy.linalg.solve_triangular(root, readings, lower=True, check_finite=False)
    return float(whitened @ whitened / 2 + np.log(np.diag(root)).sum())


def _penalty(given: Hyperparameters) -> float:
    """Return minus the log of a prior that favours short dead times, and paths of like speed."""
    return float(sum(path.delay / USUAL_DELAY + abs(np.log(path.slowness)) for path in given.paths))
