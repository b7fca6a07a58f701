"""A controller as C source that needs neither Python nor any library but libm."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from ..control.controller import Controller
from ..control.offsets import REMAINDER_GAIN
from ..model.forms import Form
from ..model.scaling import ABSURD
from ..runtime.arrays import kernel_geometry, padded
from ..solvers.native import Native, runtime_fields
from ..support.checks import Array
from ..support.errors import DataError, SettingError
from ..support.files import PathLike, write_text

RUNTIME = files("casadi_ddkpc.runtime")
WORK_SIZES = ("size", "entries", "columns", "cells", "point_size", "steps", "outputs", "rows", "limits", "move_count")
TEST_STEPS = 200
GENERATED = "/* Written by casadi-ddkpc's export. */\n"


def export_c(controller: Controller, folder: PathLike) -> list[Path]:
    """Write the runtime, the controller's constants, an example and a self-test. Return the files' paths.

    The C controller runs the method of the `native` solver, whichever solver `controller` has.
    Its running state is not exported: call `ddkpc_reset`.
    """
    twin, layout = _exportable_twin(controller), controller.model.layout
    problem = runtime_fields(twin.solver)
    sizes = {"INPUTS": layout.inputs, "OUTPUTS": layout.outputs, "DISTURBANCES": layout.disturbances}
    sizes |= {"PAST": layout.past, "HORIZON": layout.horizon}
    loop = _loop_settings(twin)
    memory = (
        f"(DDKPC_LOOP_MEMORY({layout.past}, {layout.horizon}, {layout.channels}, {layout.outputs}, "
        f"{loop['forecast_rows']}, {problem['size']}, {problem['data_size']}) + DDKPC_SOLVER_WORK("
        + ", ".join(str(problem[name]) for name in WORK_SIZES)
        + "))"
    )
    sources = {
        file.name: file.read_text(encoding="utf-8")
        for place in (RUNTIME, RUNTIME / "exported")
        for file in place.iterdir()
        if file.name.endswith((".c", ".h", "Makefile")) and file.name != "python_module.c"
    }
    sources["ddkpc_sizes.h"] = GENERATED + "".join(
        f"#define DDKPC_{name} {size}\n" for name, size in (sizes | {"MEMORY": memory}).items()
    )
    sources["ddkpc_constants.c"] = (
        f'{GENERATED}#include <math.h>\n\n#include "ddkpc.h"\n\n'
        f"const char *const ddkpc_names[] = {{{', '.join(map(_text, controller.model.names))}}};\n\n"
        + _struct("static const ddkpc_problem problem", problem)
        + _struct("static const ddkpc_dictionary dictionary", _dictionary(twin.predictor.mapping))
        + _struct("const ddkpc_settings ddkpc_exported", loop)
    )
    test = "".join(_array(f"test_{name}", values) for name, values in _test_run(twin).items())
    sources["self_test_data.h"] = f"{GENERATED}#define TEST_STEPS {TEST_STEPS}\n{test}"

    paths = [Path(folder) / name for name in sources]
    if not (Path(folder) / "ddkpc_sizes.h").exists() and (taken := [path for path in paths if path.exists()]):
        raise DataError(f"{taken[0]} exists and is not from an earlier export. Export to a folder of its own.")
    for path, text in zip(paths, sources.values(), strict=True):
        write_text(path, text)
    return sorted(paths)


def _exportable_twin(controller: Controller) -> Controller:
    """Return the same controller with the Newton method, or say what the C code cannot do."""
    if not isinstance(controller, Controller):
        raise SettingError(f"export_c takes a Controller, not {controller!r:.60}. Build one from the model.")
    refused = sorted(controller.problem.features - Native.takes) + ["online"] * bool(controller.online)
    if refused:
        raise SettingError(f"The C code cannot take {' or '.join(refused)}. Export a controller without it.")
    if controller.time_limit is not None:
        raise SettingError("The C code has no clock. Leave time_limit out, and set loop.info.out_of_time in C.")
    options = controller.solver.options
    return Controller(
        controller.predictor,
        **controller.problem.settings,
        solver="newton",
        solver_options=options
        if controller.solver.name in ("newton", "native")
        else {"lambda_k": options.get("lambda_k")},
        offset_free=controller.offset_free,
        offset_speed=controller.offset_speed or None,
        search=controller.search,
        on_failure=controller.on_failure,
        max_failures=controller.max_failures,
        y_valid=controller.y_valid,
        u_safe=controller.u_safe,
    )


def _dictionary(form: Form) -> dict[str, Any]:
    """Return the fields of the C struct `ddkpc_dictionary`."""
    window, (weights, affine) = form.window, form.dictionary.coefficients
    scale = np.eye(window.layout.size + 1)
    scale[:-1] = np.column_stack([window.matrix, -window.matrix @ window.offset])
    outputs = window.target_unit[:, None] * (affine.T @ scale)
    outputs[:, -1] += window.target_offset
    return {
        "size": window.layout.size,
        "targets": len(outputs),
        "to_point": kernel_geometry(form)[0] @ scale,
        "weights": padded(window.target_unit[:, None] * weights.T) if form.dictionary.kernel else np.empty(0),
        "affine": outputs,
    }


def _loop_settings(controller: Controller) -> dict[str, Any]:
    """Return the fields of the C struct `ddkpc_settings`."""
    model, offsets = controller.predictor, controller.offsets
    scaling, layout, unit = model.scaling, model.layout, model.scaling.unit[model.layout.drivers :]
    first_query = model.mapping.window.layout.regressor_cells + (model.past - model.lags) * layout.channels
    place_of = {cell: place for place, cell in enumerate(layout.regressor_cells.tolist())}
    fields = {
        "problem": "&problem",
        "dictionary": "&dictionary",
        **{name: getattr(layout, name) for name in ("past", "horizon", "disturbances", "output_lead")},
        "chained": int(model.form == "chained"),
        "offset_free": int(controller.offset_free),
        "hold_on_failure": int(controller.on_failure == "hold"),
        "max_failures": 1 if controller.on_failure == "raise" else controller.max_failures or 0,
        "usual": scaling.mean,
        "absurd": ABSURD * scaling.unit,
        "slack_unit": unit,
        "spread": controller.problem.variables.spread,
        "first_query": np.array([place_of[cell] for cell in first_query.tolist()]),
        "forecast_rows": len(offsets.forecast),
    }
    fields |= {name: value for name in ("y_valid", "u_safe") if (value := controller.options[name]) is not None}
    if controller.offset_free:
        fields |= {"needed": offsets.needed, "error_cells": offsets.cells, "gain": unit[:, None] * offsets.gain / unit}
        if offsets.direct:
            response = scaling.target_unit[:, None] * offsets.response / scaling.target_unit
            fields |= {"remainder_gain": REMAINDER_GAIN, "response": response}
    return fields


def _test_run(controller: Controller) -> dict[str, Array]:
    """Close the loop around the controller's own predictions, with set-point changes and two lost samples."""
    layout, scaling = controller.model.layout, controller.model.scaling
    u_past, d_past, y_past = np.split(np.tile(scaling.mean, (layout.past, 1)), [layout.inputs, layout.drivers], axis=1)
    measured = d_past[0] if layout.disturbances else None
    controller.on_failure, controller.max_failures = controller.on_failure.replace("raise", "fallback"), None
    controller.reset(u_past, y_past, d_past if layout.disturbances else None)
    outputs = slice(layout.drivers, None)
    reference = y_past[0] + np.outer(np.repeat([0.5, -0.5, 0.2, 0.0], TEST_STEPS // 4), scaling.unit[outputs])
    y, seen, applied = y_past[0], [], []
    for step, goal in enumerate(reference):
        seen.append(y * np.nan if step in (55, 120) else y)
        applied.append(controller.step(seen[-1], goal, disturbance=measured))
        y = (controller.last.prediction - controller.correction.reshape(layout.horizon, -1))[layout.next_output]
        y = y.clip(scaling.low[outputs], scaling.high[outputs])
    arrays = {"u_past": u_past, "y_past": y_past, "d_past": d_past, "reference": reference}
    return arrays | {"y": np.array(seen), "u": np.array(applied)}


def _text(name: str) -> str:
    """Return a C string literal. All but letters and digits is escaped, so that no name can become code."""
    return (
        '"'
        + "".join(chr(byte) if bytes([byte]).isalnum() or byte == 32 else f"\\{byte:03o}" for byte in name.encode())
        + '"'
    )


def _array(name: str, values: np.ndarray) -> str:
    special, kind = (
        {"inf": "HUGE_VAL", "-inf": "-HUGE_VAL", "nan": "NAN"},
        "int" if values.dtype.kind == "i" else "double",
    )
    # C has no empty arrays.
    numbers = [special.get(text, text) for text in map(repr, values.ravel().tolist() or [0])]
    per_line = 16 if kind == "int" else 4
    lines = (", ".join(numbers[start : start + per_line]) for start in range(0, len(numbers), per_line))
    return f"static const {kind} {name}[] = {{\n    " + ",\n    ".join(lines) + "\n};\n"


def _struct(declaration: str, fields: Mapping[str, Any]) -> str:
    owner = declaration.split()[-1]
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    members = "".join(
        f"    .{name} = {f'{owner}_{name}' if name in arrays else value},\n" for name, value in fields.items()
    )
    constants = "".join(_array(f"{owner}_{name}", values) for name, values in arrays.items())
    return f"{constants}\n{declaration} = {{\n{members}}};\n\n"
