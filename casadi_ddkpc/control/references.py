"""Whether a reference is one that the log knows, and that the limits allow."""

import numpy as np
import scipy.optimize
import scipy.spatial

from ..model.predictor import Predictor
from ..problem.problem import Problem
from ..support.checks import Array
from ..support.errors import SettingError

# A reference is familiar if this share of the log lies within `NEAR` standard deviations of it. With several outputs
# the log is thinner, so it is also enough to be within `SPARSE` times the distance that is usual in the log.
VISITED_SHARE, NEAR, SPARSE = 0.02, 0.3, 3.0
# In standard deviations: how far from the reference the plant may rest, and how far it may then move in a horizon.
CLOSE, STILL = 0.03, 0.02
STARTS = 9


def seldom_visited(model: Predictor, reference: Array, tracked: np.ndarray) -> bool:
    """Tell whether the log has hardly been near a reference, in the outputs that are `tracked`."""
    if model.visited is None or not tracked.any():
        return False
    unit = model.scaling.unit[model.layout.drivers :]
    points = (np.vstack([reference, model.visited]) / unit)[:, tracked]
    neighbour = max(2, round(VISITED_SHARE * len(model.visited)))
    distances = scipy.spatial.KDTree(points[1:]).query(points, [min(neighbour, len(model.visited))])[0][:, 0]
    return bool(distances[0] > max(NEAR, SPARSE * np.median(distances[1:])))


def out_of_reach(problem: Problem, data: Array, tracked: np.ndarray) -> bool:
    """Tell whether no input within the limits keeps the predictor at rest at the last reference in a step's data.

    This seeks a rest and does not wait for one, so it also holds for plants that integrate or are unstable.
    """
    model, variables = problem.model, problem.variables
    scaling, layout = model.scaling, model.layout
    outputs, unit = slice(layout.drivers, None), scaling.unit
    goal, correction = data[variables.reference][-layout.outputs :], data[variables.correction]
    if model.form == "chained":  # Only its lasting part.
        correction = np.tile(correction[-layout.outputs :], layout.horizon)
    errors = model.validation.rmse if model.validation else np.zeros((1, layout.outputs))
    slack = np.where(tracked, np.maximum(CLOSE * unit[outputs], errors[0]), np.inf)
    low, high = np.maximum(goal - slack, problem.y_min), np.minimum(goal + slack, problem.y_max)
    if not tracked.any() or (low > high).any():
        return bool(tracked.any())
    measured = data[layout.future_drivers[-1, layout.inputs :]]
    low, high = (
        (np.concatenate([u, measured, y]) - scaling.mean) / unit
        for u, y in ((problem.u_min, low), (problem.u_max, high))
    )
    allowed = np.maximum(STILL, 0.25 * errors / unit[outputs])

    def movement(rest: Array) -> Array:
        """How far the outputs move from a rest within the horizon, as a share of what is allowed."""
        row = scaling.mean + unit * rest
        predicted = model.mapping.predict(
            scaling.regressors(scaling.per_entry(row))[None], correction / scaling.target_unit
        )
        change = scaling.raw_targets(predicted[0]).reshape(layout.horizon, -1) - row[outputs]
        return np.nan_to_num(change / unit[outputs] / allowed, nan=1e6).clip(-1e6, 1e6).ravel()

    starts = (np.linspace(scaling.low, scaling.high, STARTS) - scaling.mean) / unit
    starts[:, outputs] = np.where(tracked, (goal - scaling.mean[outputs]) / unit[outputs], 0.0)
    for start in sorted(starts.clip(low, high), key=lambda each: np.abs(movement(each)).max())[:3]:
        found = scipy.optimize.least_squares(movement, start, bounds=(low - 1e-9, high + 1e-9), max_nfev=25)
        if np.abs(found.fun).max() <= 1:
            return False
    return True


def refuse_far_reference(model: Predictor, reference: Array) -> None:
    """Raise a `SettingError` for a set point that lies further outside the log than the log is wide."""
    low, high = (each[model.layout.drivers :] for each in (model.scaling.low, model.scaling.high))
    width = np.maximum(high - low, model.scaling.unit[model.layout.drivers :])
    for name, value, least, most, margin in zip(model.output_names, reference, low, high, width, strict=True):
        if not least - margin <= value <= most + margin:
            raise SettingError(
                f"The set point {value:g} for '{name}' lies far outside the log, which went from {least:.4g} to "
                f"{most:.4g}. Check it, or log there first."
            )


def resting_input(problem: Problem, y: Array, d: Array | None) -> Array:
    """Return the input within the limits and the log under which the predictor moves least from a rest at y."""
    model, inputs = problem.model, slice(problem.model.layout.inputs)
    scaling, measured = model.scaling, np.empty(0) if d is None else d
    low, high = (each[inputs].clip(problem.u_min, problem.u_max) for each in (scaling.low, scaling.high))
    staying = scaling.targets(np.tile(y, model.horizon))

    def movement(shares: Array) -> Array:
        row = np.concatenate([low + shares * (high - low), measured, y])
        return np.nan_to_num(model.mapping.predict_one(scaling.regressors(scaling.per_entry(row))) - staying)

    start = min(np.linspace(np.zeros(len(low)), 1, STARTS), key=lambda each: np.abs(movement(each)).max())
    return low + scipy.optimize.least_squares(movement, start, bounds=(0, 1), max_nfev=25).x * (high - low)
