"""A problem as the numbers and arrays that the C runtime takes."""

from typing import Any

import numpy as np

from ..model.chain_section import Stage
from ..model.forms import Chained, Form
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


def kernel_geometry(form: Form) -> tuple[Array, Array]:
    """Return the matrix that turns [ζ; 1] into the runtime's point, and the centres as such points, in rows."""
    dictionary, size = form.dictionary, form.window.layout.size
    if (kernel := dictionary.kernel) is None:
        return np.zeros((0, size + 1)), np.zeros((0, 0))
    if type(kernel) is not Gaussian:
        raise SettingError(
            f"The C runtime (solver 'native', and export) has only the Gaussian kernel, not {type(kernel).__name__}. "
            "Use solver='newton', or fit with the default kernel."
        )
    if isinstance(form, Chained):
        stage = Stage(form)
        return np.column_stack([stage.from_query, np.zeros(len(stage.from_query))]), stage.centres
    origin, rates, centres = kernel.scaled_centres(dictionary.centres)
    return np.column_stack([np.diag(rates), -rates * origin]), centres


def runtime_problem(condensed: Condensed, tolerance: float, max_iterations: int) -> dict[str, Any]:
    """Return the fields of the C struct `ddkpc_problem`, with the search turned off."""
    variables, costs, rows = condensed.variables, condensed.costs, stacked([condensed.limited, condensed.squared])
    fields: dict[str, Any] = {
        **_column(condensed),
        **{name: getattr(variables, name) for name in ("size", "planned", "inputs", "data_size", "successors")},
        **{name: getattr(variables, name) for name in ("moves", "move_limit", "u_min", "u_max", "du_max")},
        **{name: getattr(costs, name) for name in ("limit_low", "limit_high", "price", "fixed_price")},
        **_sparse("on_x", rows.on_x),
        **_sparse("on_data", rows.on_data),
        "on_column": padded(rows.on_column),
        "u_centre": variables.centre,
        "u_unit": variables.unit,
        "outputs": variables.layout.outputs,
        "last_input": variables.last_input.start,
        "rows": len(rows),
        "column_rows": len(rows.on_column),
        "limits": len(condensed.limited),
        "move_count": len(variables.moves),
        "max_iterations": max_iterations,
        "tolerance": tolerance,
        "rounding": rounding_error(rows, condensed),
        "level_count": 0,
        "levels": np.empty(0),
        "negligible": 0.0,
    }
    fields["columns"] = fields["on_column"].shape[1]
    return {
        name: np.ascontiguousarray(each, np.intc if each.dtype.kind == "i" else float)
        if isinstance(each, np.ndarray)
        else each
        for name, each in fields.items()
    }


def _column(condensed: Condensed) -> dict[str, Any]:
    """Return the fields that say how the column follows from x and the data."""
    form, nothing = condensed.problem.model.mapping, np.empty((0, 0))
    to_point, centres = kernel_geometry(form)
    on_x, on_data = condensed.point_on_x, condensed.point_on_data
    amplitude = getattr(form.dictionary.kernel, "amplitude", 1.0)
    fields: dict[str, Any] = dict.fromkeys(("centres_along", "metric", "weights", "linear", "offset"), nothing)
    fields |= {"steps": 0, "channels": 0, "width": 0, **_sparse("to_point", nothing), "centres": padded(centres.T)}
    if isinstance(form, Chained) and form.dictionary.kernel:
        stage, tape = Stage(form), form.tape
        fields |= {"steps": tape.length, "channels": tape.layout.channels, "width": tape.width}
        fields |= {"weights": padded(stage.weights / amplitude**2), "linear": stage.linear, "offset": stage.offset}
        fields |= _sparse("to_point", stage.to_point)
    else:
        if not form.dictionary.kernel:
            to_point = np.zeros((0, len(on_x) + 1))
        on_x, on_data = to_point[:, :-1] @ on_x, to_point[:, :-1] @ on_data
        on_data[:, -1] += to_point[:, -1]
        fields |= {"centres_along": on_x.T @ fields["centres"], "metric": on_x.T @ on_x}
    log_weights = padded(2 * np.log(amplitude) - np.sum(centres**2, axis=1) / 2)
    sizes = {"entries": len(log_weights), "cells": len(on_x), "point_size": len(to_point)}
    return fields | sizes | {"log_weights": log_weights, "point_on_x": on_x, **_sparse("point_on_data", on_data)}


def _sparse(name: str, matrix: Array) -> dict[str, np.ndarray]:
    row, place = np.nonzero(matrix)
    starts = np.searchsorted(row, np.arange(len(matrix) + 1))
    return {name: matrix[row, place], f"{name}_places": place, f"{name}_starts": starts}
