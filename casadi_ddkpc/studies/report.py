"""The self-contained HTML report on a fit."""

import base64
import html
from typing import Any

import numpy as np

from ..data.diagnosis import concerns
from ..data.log import Log
from ..model.predictor import Predictor
from ..support.display import html_table, plots
from ..support.files import PathLike, write_text

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: 1rem 0 } img { max-width: 100% }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child { text-align: left } li { margin: .3rem 0 }
"""
MOST_STEPS_LISTED = 6


def fit_warnings(model: Predictor, log: Log) -> list[str]:
    """Return what a user should know before trusting a fit."""
    found = concerns(log, model.past + model.horizon)
    if model.form == "direct" and model.scaling.excited is not None and 2 * model.past < model.horizon:
        found.append("With such smooth inputs, control needs a past of at least half the horizon. Raise past.")
    if model.validation is None:
        return [*found, "The log is too short to hold any of it out, so the predictor's error is unknown."]
    spreads = model.scaling.unit[model.layout.drivers :]
    for name, error, hold, spread in zip(
        model.output_names, model.validation.rmse[-1], model.validation.hold_rmse[-1], spreads, strict=True
    ):
        if error > 0.9 * hold > 0:
            found.append(
                f"For '{name}' the predictor hardly beats repeating the last value. The inputs may explain too "
                "little of it, or the horizon may be too short for their effect to show."
            )
        elif error > 0.3 * spread:
            found.append(
                f"At the end of the horizon the error in '{name}' is {error / spread:.0%} of its standard deviation. "
                "Expect loose control, and use offset correction."
            )
    return found


def error_table(model: Predictor) -> tuple[list[str], list[list[Any]]]:
    """Return the held-out RMSE at a few horizon steps, beside the two simple predictors'."""
    validation = model.validated()
    steps = np.unique(np.linspace(0, model.horizon - 1, MOST_STEPS_LISTED).round().astype(int))
    tables = (validation.rmse, validation.linear_rmse, validation.hold_rmse)
    rows = [
        [name, int(step) + 1, *(float(each[step, output]) for each in tables)]
        for output, name in enumerate(model.output_names)
        for step in steps
    ]
    return ["output", "steps ahead", "this predictor", "linear", "hold last value"], rows


def write_report(path: PathLike, model: Predictor, log: Log, title: str, notes: list[str]) -> None:
    """Write the report for a predictor that was just fitted to `log`. `notes` are warnings from reading and fitting."""
    drawing, layout = plots(), model.layout
    warnings = "".join(f"<li>{html.escape(each)}</li>" for each in [*notes, *fit_warnings(model, log)])
    summary = (
        f"{model.structure}, {model.form} form; past {model.past}, horizon {model.horizon}, "
        f"{len(model.dictionary)} dictionary entries. "
        f"Fitted to {len(log)} samples in {len(log.spans)} record(s)" + (f", {log.dt:.6g} s apart." if log.dt else ".")
    )
    if model.kernel is None:
        summary += " The predictor is linear: the log gave no clear evidence that a kernel predicts better."
    parts = [f"<h1>{html.escape(title)}</h1><p>{html.escape(summary)}</p><h2>Warnings</h2>"]
    parts.append(f"<ul>{warnings}</ul>" if warnings else "<p>None.</p>")
    if model.validation and model.validation.errors is not None:
        parts += [
            "<h2>Held-out predictions</h2><p>The log was cut into eight blocks, and each block was predicted by a fit "
            f"to the others. The dots are the predictions {model.horizon} steps ahead.</p>",
            _image(_held_out(model, log), "Logged outputs and their held-out predictions"),
            "<h2>Error per step</h2><p>The root mean square error on those blocks, in the outputs' units.</p>",
            html_table(*error_table(model)),
            _image(model.plot(drawing.figure(layout.outputs)), "Held-out error against steps ahead"),
        ]
    roles = ["input"] * layout.inputs + ["disturbance"] * layout.disturbances + ["output"] * layout.outputs
    usual = np.quantile(log.values, [0.05, 0.95], axis=0)
    ranges = list(zip(log.names, roles, model.scaling.low, *usual, model.scaling.high, strict=True))
    parts += [
        "<h2>The range that the data covers</h2><p>Keep set points and input limits within it.</p>",
        html_table(["channel", "role", "least", "5 %", "95 %", "greatest"], ranges),
        _image(log.plot(drawing.figure(layout.channels)), "The logged channels"),
    ]
    head = f'<meta charset="utf-8"><title>{html.escape(title)}</title><style>{STYLE}</style>'
    write_text(
        path, f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n' + "\n".join(parts) + "\n</body></html>\n"
    )


def _held_out(model: Predictor, log: Log) -> Any:
    validation, drawing = model.validated(), plots()
    assert validation.starts is not None
    assert validation.errors is not None
    rows, time = validation.starts + model.layout.span - 1, log.columns()[0][1]
    axes = drawing.figure(model.layout.outputs)
    for each, logged, errors in zip(axes, log.y.T, validation.errors[:, -1].T, strict=True):
        each.plot(time, logged, color="black", linewidth=1, label="logged")
        each.plot(time[rows], logged[rows] - errors, ".", markersize=3, label="predicted")
    axes[0].legend()
    drawing.label(axes, model.output_names, drawing.time_name(log.dt))
    return axes


def _image(axes: Any, description: str) -> str:
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(plots().png(axes)).decode()}">'
