"""Whether a reference is one that the log knows, and that the limits allow."""

import numpy as np
import scipy.optimize
import scipy.spatial

from ..model.predictor import Predictor
from ..problem.problem import Problem
from ..support.checks import Array
from ..support.errors import SettingError

# A reference is familiar if this share of the log lies near it: more than a passing transient leaves.
VISITED_SHARE = 0.02
# In standard deviations: what counts as near. A smooth plant behaves alike over that distance.
NEAR_DISTANCE = 0.3
# With several outputs the log is thinner, so this many times the distance that is usual in the log is near too.
NEAR_SPACINGS = 3.0
# In standard deviations: how far from the reference the plant may rest, unless the one-step error is larger.
REST_DISTANCE = 0.03
# In standard deviations: how far it may then move within a horizon.
REST_MOVEMENT = 0.02
# It may also move by this share of the held-out error, since the predictor is no surer than that.
REST_ERROR_SHARE = 0.25
# A rest is sought from levels spread over the log. There are enough to tell the branches of a folded curve apart.
REST_LEVELS = 9
# Only the best few are refined, each with a few evaluations, so that the search takes milliseconds.
REFINED_LEVELS = 3
REFINING_EVALUATIONS = 25
# In allowed movements. It stands for a prediction that overflows, since least squares needs finite numbers.
OVERFLOWING_MOVEMENT = 1e6
# In standard deviations. SciPy needs room between two bounds, also for a value that is fixed.
BOUND_GAP = 1e-9


def seldom_visited(model: Predictor, reference: Array, tracked: np.ndarray) -> bool:
    """Tell whether the log has hardly been near a reference, in the outputs that are `tracked`."""
    if model.visited is None or not tracked.any():
        return False
    unit = model.scaling.unit[model.layout.drivers :]
    points = (np.vstack([reference, model.visited]) / unit)[:, tracked]
    # A logged point is its own first neighbour.
    neighbour = max(2, round(VISITED_SHARE * len(model.visited)))
    neighbour = min(neighbour, len(model.visited))
    distances, _ = scipy.spatial.KDTree(points[1:]).query(points, [neighbour])
    of_reference, usual = distances[0, 0], np.median(distances[1:])
    return bool(of_reference > max(NEAR_DISTANCE, NEAR_SPACINGS * usual))


def out_of_reach(problem: Problem, data: Array, tracked: np.ndarray, limits: Array) -> bool:
    """Tell whether no input within the limits keeps the predictor at rest at the last reference in a step's data.

    This seeks a rest and does not wait for one, so it also holds for plants that integrate or are unstable.
    `limits` are y_min and y_max, in rows.
    """
    if not tracked.any():
        return False
    model, variables = problem.model, problem.variables
    scaling, layout = model.scaling, model.layout
    outputs = slice(layout.drivers, None)
    output_unit = scaling.unit[outputs]
    goal = data[variables.reference][-layout.outputs :]
    correction = data[variables.correction]
    if model.form == "chained":  # Only its lasting part.
        correction = np.tile(correction[-layout.outputs :], layout.horizon)
    errors = model.validation.rmse if model.validation else np.zeros((1, layout.outputs))

    slack = np.where(tracked, np.maximum(REST_DISTANCE * output_unit, errors[0]), np.inf)
    y_low = np.maximum(goal - slack, limits[0])
    y_high = np.minimum(goal + slack, limits[1])
    if (y_low > y_high).any():
        return True
    disturbance = data[layout.future_drivers[-1, layout.inputs :]]
    low = (np.concatenate([problem.u_min, disturbance, y_low]) - scaling.mean) / scaling.unit
    high = (np.concatenate([problem.u_max, disturbance, y_high]) - scaling.mean) / scaling.unit
    allowed = np.maximum(REST_MOVEMENT, REST_ERROR_SHARE * errors / output_unit)

    def movement(rest: Array) -> Array:
        """How far the outputs move from a rest within the horizon, as a share of what is allowed."""
        row = scaling.mean + scaling.unit * rest
        regressor = scaling.regressors(scaling.per_entry(row))
        predicted = model.mapping.predict(regressor[None], correction / scaling.target_unit)[0]
        change = scaling.raw_targets(predicted).reshape(layout.horizon, -1) - row[outputs]
        shares = np.nan_to_num(change / output_unit / allowed, nan=OVERFLOWING_MOVEMENT)
        return shares.clip(-OVERFLOWING_MOVEMENT, OVERFLOWING_MOVEMENT).ravel()

    starts = (np.linspace(scaling.low, scaling.high, REST_LEVELS) - scaling.mean) / scaling.unit
    starts[:, outputs] = np.where(tracked, (goal - scaling.mean[outputs]) / output_unit, 0.0)
    stillest_first = sorted(starts.clip(low, high), key=lambda each: np.abs(movement(each)).max())
    bounds = (low - BOUND_GAP, high + BOUND_GAP)
    for start in stillest_first[:REFINED_LEVELS]:
        found = scipy.optimize.least_squares(movement, start, bounds=bounds, max_nfev=REFINING_EVALUATIONS)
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
    model = problem.model
    scaling = model.scaling
    inputs = slice(model.layout.inputs)
    measured = np.empty(0) if d is None else d
    low, high = (each[inputs].clip(problem.u_min, problem.u_max) for each in (scaling.low, scaling.high))
    staying = scaling.targets(np.tile(y, model.horizon))

    def movement(shares: Array) -> Array:
        row = np.concatenate([low + shares * (high - low), measured, y])
        return np.nan_to_num(model.mapping.predict_one(scaling.regressors(scaling.per_entry(row))) - staying)

    levels = np.linspace(np.zeros(len(low)), 1, REST_LEVELS)
    start = min(levels, key=lambda each: np.abs(movement(each)).max())
    found = scipy.optimize.least_squares(movement, start, bounds=(0, 1), max_nfev=REFINING_EVALUATIONS)
    return low + found.x * (high - low)
