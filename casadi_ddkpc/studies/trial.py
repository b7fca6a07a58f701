"""Set points and readings for trying a controller against its own predictor."""

import numpy as np

from ..control.controller import Controller
from ..control.intermittent import OVERDUE_GAPS
from ..model.predictor import Predictor
from ..support.checks import Array


def _stride(model: Predictor) -> Array:
    """Return how far each output usually went within a horizon. On a fast log that is a small part of its range."""
    spread = model.scaling.unit[model.layout.drivers :]
    return np.maximum(model.validation.hold_rmse.max(axis=0), 1e-3 * spread) if model.validation else spread


def trial_set_points(model: Predictor) -> Array:
    """Return one above the log's mean, one below it, and the mean, in rows."""
    middle, spread = (each[model.layout.drivers :] for each in (model.scaling.mean, model.scaling.unit))
    return middle + np.outer([1, -1, 0], np.minimum(0.7 * spread, 1.5 * _stride(model)))


def time_to_settle(model: Predictor, goals: Array) -> int:
    """Return the samples for which to hold each of some set points: five horizons, or more for long ways."""
    jumps = np.diff(goals, axis=0, prepend=model.scaling.mean[None, model.layout.drivers :])
    return model.horizon * int(np.clip(np.nan_to_num(3 * np.max(np.abs(jumps) / _stride(model))), 5, 30))


def usual_gaps(controller: Controller) -> list[int]:
    """Return for each output the samples between the readings that a controller expects."""
    return [max(1, controller.intermittent.get(name, 1) // OVERDUE_GAPS) for name in controller.model.output_names]
