"""A problem as the numbers and arrays that the C runtime takes."""

from typing import Any

import numpy as np

from ..model.dictionary import Dictionary
from ..model.kernels import Gaussian
from ..problem.condensed import Condensed
from ..problem.objective import rounding_error
from ..problem.rows import stacked
from ..support.checks import Array
from ..support.errors import SettingError

PADDING = 8


def padded(per_entry: Array) -> Array:
    """Pad the last axis, which runs over the dictionary, with zeros to the length that the runtime's loops need."""
    entries = per_entry.shape[-1]
    array = np.zeros((*per_entry.shape[:-1], -(-entries // PADDING) * PADDING))
    array[..., :entries] = per_entry
    return array


def kernel_geometry(dictionary: Dictionary) -> tuple[Array, Array, Array, Array]:
    """Return the origin and rates that turn ζ into the runtime's point, its padded centres, and their log weights."""
    kernel, size = dictionary.kernel, dictionary.centres.shape[1]
    if kernel is None:
        return np.zeros(size), np.zeros(size), np.zeros((size, 0)), np.zeros(0)
    if type(kernel) is not Gaussian:
        raise SettingError(
            f"The C runtime (solver 'native', and export) has only the Gaussian kernel, not {type(kernel).__name__}. "
            "Use solver='newton', or fit with the default kernel."
        )
    origin, rates, centres = kernel.scaled_centres(dictionary.centres)
    return origin, rates, padded(centres.T), padded(2 * np.log(kernel.amplitude) - np.sum(centres**2, axis=1) / 2)


def runtime_problem(condensed: Condensed, tolerance: float, max_iterations: int) -> dict[str, Any]:
    """Return the fields of the C struct `ddkpc_problem`."""
    variables, costs = condensed.variables, condensed.costs
    origin, rates, centres, log_weights = kernel_geometry(condensed.dictionary)
    rows, inputs = stacked([condensed.limited, condensed.squared]), variables.inputs
    point_from_x, point_from_data = rates[:, None] * variables.directions, rates[:, None] * variables.from_data
    point_from_data[:, -1] -= rates * origin
    arrays = {
        "centres": centres,
        "log_weights": log_weights,
        "point_from_data": point_from_data,
        "point_from_x": point_from_x,
        "centres_along": point_from_x.T @ centres,
        "metric": point_from_x.T @ point_from_x,
        "on_kernel": padded(rows.on_kernel),
        "on_x": rows.on_x,
        "on_data": rows.on_data,
        "limit_low": costs.limit_low,
        "limit_high": costs.limit_high,
        "u_centre": variables.centre[:inputs],
        "u_unit": variables.unit[:inputs],
        **{name: getattr(variables, name) for name in ("moves", "move_limit", "u_min", "u_max", "du_max")},
    }
    return {
        **{name: getattr(variables, name) for name in ("size", "planned", "inputs", "data_size")},
        "outputs": variables.layout.outputs,
        "entries": len(log_weights),
        "point_size": len(rates),
        "last_input": variables.last_input.start,
        "rows": len(rows),
        "kernel_rows": len(rows.on_kernel),
        "limits": len(condensed.limited),
        "move_count": len(variables.moves),
        "max_iterations": max_iterations,
        "tolerance": tolerance,
        "rounding": rounding_error(rows, condensed.dictionary),
        **{name: np.ascontiguousarray(array, float) for name, array in arrays.items()},
    }
