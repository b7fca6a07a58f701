"""What a step is given."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..problem.problem import Problem
from ..support.checks import Array, all_finite, over_horizon, sample
from ..support.errors import DataError
from .goals import reference_rows


class Sample(NamedTuple):
    """The arguments of `Controller.step`, checked, and with a row for each step of the horizon where they have one.

    A disturbance that was given without a forecast has one row.
    """

    y: Array
    reference: Array
    u_ref: Array | None
    disturbance: Array | None
    u_applied: Array | None
    limits: Array | None

    @classmethod
    def checked(
        cls,
        problem: Problem,
        y: ArrayLike,
        reference: Any,
        u_ref: ArrayLike | None = None,
        disturbance: ArrayLike | None = None,
        u_applied: ArrayLike | None = None,
        limits: Array | None = None,
    ) -> "Sample":
        """Convert the user's arguments, or raise a `DataError`. `limits` come from `limit_rows`."""
        model, layout = problem.model, problem.model.layout

        def ahead(name: str, value: ArrayLike, channels: int) -> Array:
            rows = np.empty((layout.horizon, channels))
            over_horizon(name, value, rows)
            return rows

        y = np.ascontiguousarray(sample("y", y, layout.outputs))
        applied = None if u_applied is None else np.ascontiguousarray(sample("u_applied", u_applied, layout.inputs))
        goals = reference_rows(problem, reference)
        input_goals = None if u_ref is None else ahead("u_ref", u_ref, layout.inputs)
        if not (all_finite(goals) and (input_goals is None or all_finite(input_goals))):
            raise DataError(
                "reference or u_ref holds NaN or an infinite value. To leave an output free, leave it out of tracked."
            )
        if (disturbance is None) == bool(layout.disturbances):
            raise DataError(
                f"disturbance is {'missing' if disturbance is None else 'given'}, "
                f"but the model's measured disturbances are {list(model.disturbance_names)}."
            )
        forecast = None
        if disturbance is not None:
            forecast = ahead("disturbance", disturbance, layout.disturbances)
            if np.size(disturbance) <= layout.disturbances:
                forecast = forecast[:1]
        return cls(y, goals, input_goals, forecast, applied, limits)
