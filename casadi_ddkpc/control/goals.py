"""A step's reference and output limits, from each of the forms in which they can be given."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data.channels import by_index
from ..problem.problem import Problem
from ..support.checks import Array, as_floats, over_horizon
from ..support.errors import DataError, SettingError


def reference_rows(problem: Problem, given: Any) -> Array:
    """Return the reference, shape (horizon, outputs). Outputs that are not tracked get their mean in the log.

    Raises:
        DataError: If it has another shape, or names other outputs than the tracked ones.
    """
    model = problem.model
    rows = np.empty((model.horizon, model.layout.outputs))
    if problem.tracked is None and not isinstance(given, Mapping):
        over_horizon("reference", given, rows)
        return rows
    tracked = problem.tracked_outputs
    rows[:] = model.scaling.mean[model.layout.drivers :]
    if isinstance(given, Mapping) or (given is None and not tracked):
        for output, values in tracked_by_index(problem, given or {}).items():
            over_horizon(f"The reference for '{model.output_names[output]}'", values, rows[:, output, None])
        return rows
    given = as_floats("reference", given, DataError)
    is_for_all = given.shape[-1:] == rows.shape[-1:] and len(tracked) < rows.shape[1]
    part = np.empty((model.horizon, rows.shape[1] if is_for_all else len(tracked)))
    over_horizon("reference", given, part)
    rows[:, tracked] = part[:, tracked] if is_for_all else part
    return rows


def tracked_by_index(problem: Problem, given: Mapping[Any, Any]) -> dict[int, Any]:
    """Return a reference by the outputs' indexes, or raise a `DataError` unless it names just the tracked ones."""
    names = problem.model.output_names
    found = _by_output("reference", given, problem)
    if set(found) != set(problem.tracked_outputs):
        raise DataError(
            f"The reference names {[names[each] for each in found]}, but the tracked outputs are "
            f"{[names[each] for each in problem.tracked_outputs]}. Name those, or build the controller with tracked=."
        )
    return found


def _by_output(argument: str, given: Mapping[Any, Any], problem: Problem) -> dict[int, Any]:
    try:
        return by_index(argument, given, problem.model.output_names)
    except SettingError as error:
        raise DataError(str(error)) from None


def limit_rows(problem: Problem, y_min: Any, y_max: Any) -> Array:
    """Return the limits for one step, shape (2, horizon, outputs). What is not given stays as in the settings.

    Raises:
        DataError: If they have another shape, hold NaN, or leave no room.
    """
    limits = problem.costs.limits.constant.copy()
    for argument, given, rows, absent in (("y_min", y_min, limits[0], -np.inf), ("y_max", y_max, limits[1], np.inf)):
        if isinstance(given, Mapping):
            for output, values in _by_output(argument, given, problem).items():
                over_horizon(argument, _none_as(absent, values), rows[:, output, None])
        elif given is not None:
            over_horizon(argument, _none_as(absent, given), rows)
    low, high = limits
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise DataError("y_min lies above y_max at some step, or one of them is NaN. For no limit, give None.")
    return limits


def _none_as(absent: float, given: Any) -> Any:
    """Return a value, or nested lists of them, with a number in the place of None."""
    if isinstance(given, list | tuple):
        return [_none_as(absent, each) for each in given]
    return absent if given is None else given
