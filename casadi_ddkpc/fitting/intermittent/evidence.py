"""Choosing the hyperparameters of a `Process` by their marginal likelihood."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np
import scipy.linalg
import scipy.optimize

from ...support.checks import Array
from ..identification.progress import Progress
from .process import Hyperparameters, Path, Points, Process, covariance

Values = Sequence[float] | Array

SCANNED_TIME_CONSTANTS = (1, 1.6, 2.5, 4, 6, 10, 16, 25, 50, 150, 1000)
SCANNED_INERTIAS = (0.01, 0.2, 1, 4)
SCANNED_DELAYS = (1, 3, 6, 10, 15, 22, 33, 50)
REFINING_EVALUATIONS = 30
# The values that are tried for each. A grid does not stop in the valley of a wrong dead time, as a gradient would.
COMMON_VALUES: dict[str, Values] = {
    "time_constant": np.geomspace(1, 3000, 16),
    "inertia": (0.002, 0.06, 0.25, 1, 4),
    "noise": np.geomspace(1e-3, 1, 13),
    "load": np.geomspace(1e-3, 1, 9),
    "load_time": (30, 150, 1000),
    "shape": (0.01, 0.03, 0.1, 0.3, 1),
    "curve": (0.01, 0.1, 0.3, 1),
    "smooth": (0.001, 0.03, 0.1, 0.3, 1, 3),
    "length": (0.25, 0.5, 1, 2, 4),
    "transient": (0.03, 0.3, 1, 3, 10),
}
PATH_VALUES = {
    "delay": (*range(16), 17, 19, 21, 23, 26, 29, 33, 37, 42, 48, 55, 64, 75, 90),
    "slowness": (0.02, 0.1, 0.25, 0.45, 0.7, 0.85, 1, 1.2, 1.45, 2.2, 4),
    "size": (0.01, 0.1, 0.3, 0.6, 1, 2),
}
# Passes over all hyperparameters. The search ends sooner if one gains less than this in log likelihood.
MOST_SWEEPS = 5
LEAST_GAIN = 0.5
# In samples: the mean of the prior on a dead time. With few readings, some long one always fits by chance.
USUAL_DELAY = 8


def likeliest(process: Process, readings: Array, first: Sequence[Path], progress: Progress) -> Hyperparameters:
    """Return the best hyperparameters that are found for standardised readings.

    The time constant, the inertia and the dead time can make up for each other, so they are first scanned together.
    Then one hyperparameter changes at a time, and after each pass the times are refined together.
    """

    def cost(given: Hyperparameters) -> float:
        return _surprise(process.points(given), readings, given) + _penalty(given)

    best = min(_first_scan(first), key=cost)
    changes: list[tuple[Callable[..., Hyperparameters], Values]] = [
        (partial(_with_path, column, name), values)
        for name, values in PATH_VALUES.items()
        for column in range(len(first))
    ]
    changes += [(partial(_with_common, name), values) for name, values in COMMON_VALUES.items()]
    for _ in range(MOST_SWEEPS):
        before = cost(best)
        best = _with_refined_times(best, cost)
        for change, values in changes:
            progress()
            best = min([best, *(change(best, each) for each in values)], key=cost)
        if cost(best) > before - LEAST_GAIN:
            break
    return best


def _first_scan(paths: Sequence[Path]) -> Iterator[Hyperparameters]:
    """Yield nearly linear priors, in which all paths are alike."""
    for time_constant, inertia, delay in product(SCANNED_TIME_CONSTANTS, SCANNED_INERTIAS, SCANNED_DELAYS):
        yield Hyperparameters(
            time_constant=time_constant,
            inertia=inertia,
            shape=0.1,
            curve=0.3,
            smooth=0.03,
            length=1.0,
            transient=1.0,
            load=0.1,
            load_time=150.0,
            noise=0.15,
            paths=tuple(each._replace(delay=each.delay * delay) for each in paths),
        )


def _with_refined_times(given: Hyperparameters, cost: Callable[[Hyperparameters], float]) -> Hyperparameters:
    def scaled(logs: Array) -> Hyperparameters:
        on_time, on_inertia = np.exp(logs)
        return given._replace(time_constant=on_time * given.time_constant, inertia=on_inertia * given.inertia)

    options = {"initial_simplex": [[0, 0], [0.2, 0], [0, 0.4]], "maxfev": REFINING_EVALUATIONS}
    found = scipy.optimize.minimize(
        lambda logs: cost(scaled(logs)), [0, 0], method="Nelder-Mead", bounds=[(-1, 1)] * 2, options=options
    )
    return scaled(found.x)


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
