"""A problem as the numbers and arrays that the C runtime takes."""

from typing import Any

import numpy as np

from ..model.chain_section import Stage
from ..model.curves import Curves
from ..model.forms import Chained, Form
from ..model.kernels import Gaussian, Kernel
from ..model.scaling import Scaling
from ..problem.condensed import Condensed
from ..problem.objective import rounding_error
from ..problem.rows import Rows
from ..problem.variables import Variables
from ..support.checks import Array, Indexes
from ..support.errors import SettingError

Fields = dict[str, Any]
# The runtime's loops run over whole blocks of this many numbers, which is one AVX2 register of doubles.
PADDING = 4


def whole_blocks(length: Any) -> Any:
    """Round a length, or an array of them, up to whole blocks."""
    return (length + PADDING - 1) // PADDING * PADDING


def padded(per_entry: Array) -> Array:
    """Pad the last axis with zeros to the length that the runtime's loops need."""
    entries = per_entry.shape[-1]
    array = np.zeros((*per_entry.shape[:-1], whole_blocks(entries)))
    array[..., :entries] = per_entry
    return array


def refuse_other_kernels(kernel: Kernel | None) -> None:
    """Raise a `SettingError` unless the runtime has the kernel."""
    if kernel is not None and type(kernel) is not Gaussian:
        raise SettingError(
            f"The C runtime (solver 'native', and export) has only the Gaussian kernel, not {type(kernel).__name__}. "
            "Use solver='newton', or fit with the default kernel."
        )


def kernel_geometry(form: Form) -> tuple[Array, Array]:
    """Return the matrix that turns [ζ; 1] into the runtime's point, and the centres as such points, in rows."""
    dictionary, size = form.dictionary, form.window.aligned.size
    if (kernel := dictionary.kernel) is None:
        return np.zeros((0, size + 1)), np.zeros((0, 0))
    refuse_other_kernels(kernel)
    assert isinstance(kernel, Gaussian)
    if isinstance(form, Chained):
        stage = Stage(form)
        return np.column_stack([stage.from_query, np.zeros(len(stage.from_query))]), stage.centres
    origin, rates, centres = kernel.scaled_centres(dictionary.centres)
    return np.column_stack([np.diag(rates), -rates * origin]), centres


def runtime_problem(condensed: Condensed, tolerance: float, max_iterations: int) -> Fields:
    """Return the fields of the C struct `ddkpc_problem`, with the search turned off. Those left out are zero.

    The output limits are without their margins, which the loop takes off.
    """
    variables, costs, rows = condensed.variables, condensed.costs, condensed.all_rows
    limit_low, limit_high = costs.limits.weighted(costs.limits.constant)
    column_rows = len(rows.on_column) if rows.on_column.size else 0
    # The terms in the inputs have two entries per input at the most.
    full = np.flatnonzero(np.count_nonzero(rows.on_x, axis=1) > 2 * variables.inputs)
    dense_rows = int(max(column_rows, len(condensed.limited), full.max(initial=-1) + 1))
    column = _column(condensed, rows)
    return as_c_types(
        {
            **column,
            **_discrete_fields(variables),
            **{name: getattr(variables, name) for name in ("size", "planned", "inputs", "data_size", "successors")},
            **{name: getattr(variables, name) for name in ("u_min", "u_max", "du_max")},
            **{name: getattr(costs, name) for name in ("price", "fixed_price")},
            "limit_low": limit_low,
            "limit_high": limit_high,
            **sparse("on_x", rows.on_x),
            **sparse("on_data", rows.on_data),
            "row_weights": np.ones(len(rows)),
            "u_centre": variables.centre,
            "u_unit": variables.unit,
            "outputs": variables.layout.outputs,
            "last_input": variables.last_input.start,
            "rows": len(rows),
            "column_rows": column_rows,
            "dense_rows": dense_rows,
            "row_reach": _row_reach(condensed, rows, column)[:dense_rows],
            "limits": len(condensed.limited),
            "moves": np.nonzero(variables.moves < 0)[1],
            "move_count": len(variables.moves),
            "max_iterations": max_iterations,
            "tolerance": tolerance,
            "rounding": rounding_error(rows, condensed),
        }
    )


def _reach(on_x: Array) -> Indexes:
    """Return for each row how many of x there are up to the last that it depends on."""
    return ((on_x != 0) * np.arange(1, on_x.shape[1] + 1)).max(axis=1, initial=0)


def _row_reach(condensed: Condensed, rows: Rows, column: Fields) -> Indexes:
    """Return the padded reach of each row or of any before it, apart for the output limits and for the rest."""
    reach = _reach(rows.on_x)
    if rows.on_column.size:
        is_chain = "reach" in column
        of_column = np.repeat(column["reach"], condensed.variables.layout.outputs) if is_chain else rows.on_x.shape[1]
        through_column = ((rows.on_column != 0) * of_column).max(axis=1)
        reach[: len(through_column)] = np.maximum(reach[: len(through_column)], through_column)
    groups = np.split(whole_blocks(reach), [len(condensed.limited)])
    return np.concatenate([np.maximum.accumulate(each) for each in groups])


def _discrete_fields(variables: Variables) -> Fields:
    if variables.discrete is None:
        return {}
    inputs = variables.discrete.inputs
    return {
        "discrete": len(inputs),
        "held": variables.held.start,
        "discrete_inputs": np.array(variables.discrete.channels),
        "min_holds": np.array([each.min_hold for each in inputs], float),
        "longest_switches": np.array([each.longest_switch for each in inputs]),
        "u_levels": np.concatenate([each.levels for each in inputs]),
        "level_starts": np.cumsum([0, *(len(each.levels) for each in inputs)]),
        "block_starts": variables.discrete.block_starts,
    }


def _column(condensed: Condensed, rows: Rows) -> Fields:
    """Return the fields that say how the column follows from x and the data."""
    form, on_x, on_data = condensed.problem.model.mapping, condensed.point_on_x, condensed.point_on_data
    to_point, centres = kernel_geometry(form)
    fields = kernel_fields(form, centres)
    if isinstance(form, Chained) and rows.on_column.size:
        trajectory, on_trajectory = form.trajectory, np.zeros((len(rows.on_column), form.trajectory.size))
        on_trajectory[:, trajectory.predicted] = rows.on_column
        # For each cell, how many of x it and the cells before it depend on.
        own_reach = _reach(on_x)
        reach = np.maximum.accumulate(own_reach)[trajectory.windows[:, -1]]
        fields |= {"steps": trajectory.length, "channels": trajectory.layout.channels, "width": trajectory.width}
        fields |= {"reach": whole_blocks(reach), **sparse("on_trajectory", on_trajectory), **step_fields(form)}
        fields["first_moved"] = int(np.argmax(own_reach > 0)) // fields["channels"] * fields["channels"]
        fields |= sparse("to_point", to_point[:, :-1] @ trajectory.to_query)
        if form.scaling.curves:
            fields |= curve_fields(form.scaling.curves)
    else:
        if not form.dictionary.kernel:
            to_point = np.zeros((0, len(on_x) + 1))
        on_x, on_data = to_point[:, :-1] @ on_x, to_point[:, :-1] @ on_data
        on_data[:, -1] += to_point[:, -1]
        fields |= {"centres_along": on_x.T @ fields["centres"], "on_column": padded(rows.on_column)}
        fields |= {"metric": on_x.T @ on_x} if len(on_x) else {}
    sizes = {"cells": len(on_x), "point_size": len(to_point)}
    return fields | sizes | sparse("point_on_x", on_x) | sparse("point_on_data", on_data)


def kernel_fields(form: Form, centres: Array) -> Fields:
    """Return the fields that hold the centres of `kernel_geometry`."""
    amplitude = getattr(form.dictionary.kernel, "amplitude", 1.0)
    log_weights = padded(2 * np.log(amplitude) - np.sum(centres**2, axis=1) / 2)
    return {"entries": len(log_weights), "centres": padded(centres.T), "log_weights": log_weights}


def curve_fields(curves: Curves) -> Fields:
    """Return the fields that hold a chain's curves."""
    by_curve = curves.pieces.transpose(1, 2, 0)[curves.curved]
    starts = np.full(len(curves.knots), -1)
    starts[curves.curved] = by_curve[0].size * np.arange(len(by_curve))
    return {"knots": curves.knots.shape[1], "curves": by_curve, "curve_starts": starts}


def step_fields(form: Chained) -> Fields:
    """Return the fields that hold the coefficients of a chain's step."""
    weights, affine = form.dictionary.coefficients
    weights = padded(weights.T) if form.dictionary.kernel else np.empty(0)
    return {"weights": weights, "linear": affine[:-1].T @ form.trajectory.to_query, "offset": affine[-1]}


def chain_coefficients(condensed: Condensed) -> Fields:
    """Return the fields of `runtime_problem` that depend on the coefficients of a nonlinear chain."""
    form = condensed.problem.model.mapping
    assert isinstance(form, Chained)
    return as_c_types(step_fields(form) | {"rounding": rounding_error(condensed.all_rows, condensed)})


def runtime_dictionary(form: Form) -> Fields:
    """Return the fields of the C struct `ddkpc_dictionary`."""
    window, (weights, affine) = form.window, form.dictionary.coefficients
    scale = scaling_matrix(window)
    outputs = window.target_unit[:, None] * (affine.T @ scale)
    outputs[:, -1] += window.target_offset
    weights = padded(window.target_unit[:, None] * weights.T) if form.dictionary.kernel else np.empty(0)
    fields: Fields = {"size": window.layout.size, "weights": weights, "affine": outputs}
    if window.curves:
        fields["channels"] = window.entry_channels
    return as_c_types(fields | sparse("to_point", kernel_geometry(form)[0] @ scale))


def scaling_matrix(window: Scaling) -> Array:
    """Return the matrix that turns a raw, straightened regressor with a 1 appended into [ζ; 1]."""
    scale = np.zeros((window.aligned.size + 1, window.layout.size + 1))
    scale[-1, -1] = 1.0
    scale[:-1] = np.column_stack([window.matrix, -window.matrix @ window.offset])
    return scale


def sparse(name: str, matrix: Array) -> Fields:
    """Return the three fields of a `ddkpc_sparse`."""
    row, place = np.nonzero(matrix)
    starts = np.searchsorted(row, np.arange(len(matrix) + 1))
    return {f"{name}.values": matrix[row, place], f"{name}.places": place, f"{name}.starts": starts}


def as_c_types(fields: Fields) -> Fields:
    """Make each array one of C's ints or doubles."""
    return {
        name: np.ascontiguousarray(each, np.intc if each.dtype.kind == "i" else float)
        if isinstance(each, np.ndarray)
        else each
        for name, each in fields.items()
    }
