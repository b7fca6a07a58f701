"""The self-contained HTML report on a fit."""

import base64
import html
import shlex
from typing import Any

import numpy as np

from ..data.log import Log
from ..fitting.diagnostics.cleaning import prepared
from ..model.predictor import Predictor
from ..support.display import html_table, plots
from ..support.files import PathLike, write_text
from . import figures

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: 1rem 0 } img { max-width: 100% }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child { text-align: left } li { margin: .3rem 0 }
section { padding: .1rem 1rem; border-left: .4rem solid } section strong { font-size: 1.3rem }
.good { border-color: #2e7d32; background: #eef7ee } .caution { border-color: #b26a00; background: #fff6e5 }
.unusable { border-color: #c62828; background: #fdeeee } pre { background: #f4f4f4; padding: .6rem; overflow-x: auto }
"""
MEANINGS = {
    "good": "No check found a fault. That is no guarantee, so keep the plant's own interlocks in place.",
    "caution": "A controller from this predictor may work. Read the concerns first, and watch its first run.",
    "unusable": "Do not connect a controller from this predictor to a plant.",
}
MOST_STEPS_LISTED = 6


def next_command(model_path: str) -> str:
    """Return the command with which to go on from a saved predictor."""
    return f"ddkpc simulate {shlex.quote(model_path)} --save controller.ddkpc"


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


def write_report(path: PathLike, model: Predictor, log: Log, title: str, notes: list[str], model_path: str) -> None:
    """Write the report for a predictor that was just fitted to `log`. `notes` are the warnings from reading it."""
    drawing, layout = plots(), model.layout
    summary = (
        f"{model.structure}, {model.form} form; past {model.past}, horizon {model.horizon}, "
        f"{len(model.dictionary)} dictionary entries. "
        f"Fitted to {len(log)} samples in {len(log.spans)} record(s)" + (f", {log.dt:.6g} s apart." if log.dt else ".")
    )
    if model.is_linear:
        summary += " The predictor is linear."
    reading = "".join(f"<li>{html.escape(each)}</li>" for each in notes)
    parts = [
        f"<h1>{html.escape(title)}</h1>",
        f'<section class="{model.verdict}">{model.verdict_html()}<p>{MEANINGS[model.verdict]}</p></section>',
        f"<p>Warnings from reading the log:</p><ul>{reading}</ul>" if notes else "",
        "<h2>Step responses</h2><p>What the predictor expects after a small step up in each input, from a low, a "
        "middle and a high level of it. Check the signs, the sizes and the speeds against what you know.</p>",
        _image(figures.step_responses(model), "Step responses at three operating points"),
        "<h2>Steady state</h2><p>Where each output ends when one input is held, with the others at their means. A "
        "dotted part has not settled, as on a plant that integrates or is unstable.</p>",
        _image(figures.steady_state(model), "Outputs against held inputs"),
        *_static_curves(model),
        "<h2>The rehearsed loop</h2><p>The controller that <code>design</code> gives, with the log's noise, around the "
        "predictor itself and around a copy with a quarter more gain. The real plant will differ in other ways.</p>",
        _image(figures.rehearsed_loop(model), "Closed loop against the predictor"),
        f"<h2>The chosen form</h2><p>{html.escape(summary)}</p><p>{html.escape(model.reason)}</p>",
        "<h2>Next</h2><p>Mend the log as the verdict says, and fit again.</p>"
        if model.verdict == "unusable"
        else "<h2>Next</h2><p>Try your own set points and limits, and save the controller:</p>"
        f"<pre>{html.escape(next_command(model_path))}</pre>",
    ]
    if model.validation and model.validation.errors is not None:
        parts += [
            "<h2>Held-out predictions</h2><p>The log was cut into eight blocks, and each block was predicted by a fit "
            f"to the others. The dots are the predictions {model.horizon} steps ahead.</p>",
            _image(figures.held_out(model, prepared(log)[0]), "Logged outputs and their held-out predictions"),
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
    head = (
        f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{html.escape(title)}</title>'
    )
    head += f"<style>{STYLE}</style>"
    write_text(
        path, f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n' + "\n".join(parts) + "\n</body></html>\n"
    )


def _static_curves(model: Predictor) -> list[str]:
    if not model.curves:
        return []
    return [
        "<h2>Static curves</h2><p>These channels act through a curve of their own, such as a valve's characteristic or "
        "a titration curve. Only the shapes count, and the dashed lines are straight. A curve may also stand for a "
        "part of the plant's nonlinear dynamics.</p>",
        _image(figures.static_curves(model), "Static curves of single channels"),
    ]


def _image(axes: Any, description: str) -> str:
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(plots().png(axes)).decode()}">'
