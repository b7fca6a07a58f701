"""The self-contained HTML report on a fit."""

import base64
import html
from typing import Any

import numpy as np

from ..data.log import Log
from ..fitting.preparation import prepared
from ..model.predictor import Predictor
from ..support.checks import Array
from ..support.display import html_table, plots
from ..support.files import PathLike, write_text
from ..support.windows import command_line
from . import figures
from .residuals import fit_in_per_cent, quiet_free_run, shown_part
from .step_responses import StepResponses, equivalent_lags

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
    return command_line(["ddkpc", "simulate", model_path, "--save", "controller.ddkpc"])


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
    reading = "".join(f"<li>{html.escape(each)}</li>" for each in notes)
    fitted_log, _ = prepared(log)
    parts = [
        f"<h1>{html.escape(title)}</h1>",
        f'<section class="{model.verdict}">{model.verdict_html()}<p>{MEANINGS[model.verdict]}</p></section>',
        f"<p>Warnings from reading the log:</p><ul>{reading}</ul>" if notes else "",
        *_responses(model),
        *_static_curves(model),
        "<h2>The rehearsed loop</h2><p>The controller that <code>design</code> gives, with the log's noise, around the "
        "predictor itself and around a copy with a quarter more gain. The real plant will differ in other ways.</p>",
        _image(figures.rehearsed_loop(model), "Closed loop against the predictor"),
        f"<h2>The chosen form</h2><p>{html.escape(_summary(model, log))}</p><p>{html.escape(model.reason)}</p>",
        _next_step(model, model_path),
        *_fit_and_residuals(model, fitted_log),
        *_held_out(model, fitted_log),
        *_covered_range(model, log),
    ]
    head = (
        f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{html.escape(title)}</title>'
    )
    head += f"<style>{STYLE}</style>"
    write_text(
        path, f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n' + "\n".join(parts) + "\n</body></html>\n"
    )


def _summary(model: Predictor, log: Log) -> str:
    summary = (
        f"{model.structure}, {model.form} form; past {model.past}, horizon {model.horizon}, "
        f"{len(model.dictionary)} dictionary entries. "
        f"Fitted to {len(log)} samples in {len(log.spans)} record(s)" + (f", {log.dt:.6g} s apart." if log.dt else ".")
    )
    return f"{summary} The predictor is linear." if model.is_linear else summary


def _next_step(model: Predictor, model_path: str) -> str:
    if model.verdict == "unusable":
        return "<h2>Next</h2><p>Mend the log as the verdict says, and fit again.</p>"
    command = html.escape(next_command(model_path))
    return f"<h2>Next</h2><p>Try your own set points and limits, and save the controller:</p><pre>{command}</pre>"


def _responses(model: Predictor) -> list[str]:
    steps = StepResponses(model)
    return [
        "<h2>Step responses</h2><p>What the predictor expects after a small step up in each input, from a low, a "
        "middle and a high level of it. Check the signs, the sizes and the speeds against what you know.</p>",
        _image(figures.step_responses(model, steps), "Step responses at three operating points"),
        "<h2>Gains, time constants and dead times</h2><p>Each response as a first-order lag behind a dead time, which "
        "has the same final value and reaches 28 and 63 % of it at the same times. The first figure is the median over "
        "the three levels, and the brackets hold the spread over them, which shows how nonlinear the plant is. A dash "
        "stands for a response that does not settle, or is too small to time.</p>",
        html_table(*lag_table(model, steps)),
        "<h2>Steady state</h2><p>Where each output ends when one input is held, with the others at their means. A "
        "dotted part has not settled, as on a plant that integrates or is unstable.</p>",
        _image(figures.steady_state(model), "Outputs against held inputs"),
    ]


def lag_table(model: Predictor, steps: StepResponses) -> tuple[list[str], list[list[str]]]:
    """Return the gain, time constant and dead time from each input to each output, with their spread."""
    dt, unit = (model.dt, "s") if model.dt else (1.0, "samples")
    lags = equivalent_lags(model, steps) * [1.0, dt, dt]
    rows = [
        [f"{driver} to {driven}", *map(_with_spread, lags[channel, :, output].T)]
        for channel, driver in enumerate(model.input_names)
        for output, driven in enumerate(model.output_names)
    ]
    return ["response", "gain", f"time constant ({unit})", f"dead time ({unit})"], rows


def _with_spread(values: Array) -> str:
    known = values[np.isfinite(values)]
    if not len(known):
        return "-"
    least, median, greatest = (f"{each:.3g}" for each in np.quantile(known, [0, 0.5, 1]))
    spread = "" if least == greatest else f" ({least} to {greatest})"
    return median + spread + ("" if len(known) == len(values) else f", at {len(known)} of {len(values)} levels")


def fit_table(model: Predictor, log: Log, simulated: Array) -> tuple[list[str], list[list[Any]]]:
    """Return each output's fit in per cent, held out and in the free run `simulated` of the log."""
    rows = model.layout.simulated_rows(log)
    fits = {"free run (%)": fit_in_per_cent((log.y - simulated)[rows], log.y[rows].std(axis=0))}
    if model.validation:
        spread = model.scaling.unit[model.layout.drivers :]
        for steps in sorted({1, model.horizon}):
            fits[f"held out, {steps} ahead (%)"] = fit_in_per_cent(model.validation.rmse[steps - 1, None], spread)
    by_output = np.round(list(fits.values()), 1).T
    return ["output", *fits], [[name, *each] for name, each in zip(model.output_names, by_output, strict=True)]


def _fit_and_residuals(model: Predictor, log: Log) -> list[str]:
    part = shown_part(log)
    simulated = quiet_free_run(model, part)
    diverged = np.isnan(simulated[model.layout.simulated_rows(part)]).any()
    return [
        "<h2>Fit and free run</h2><p>The fit is 100 % for a perfect prediction, and 0 % for one that is no better than "
        "the mean. In a free run, or simulation, the predictor sees only the inputs and feeds on its own outputs. It "
        "runs on the log that it was fitted to, so try <code>ddkpc predict</code> on another one too.</p>",
        "<p>The free run diverges, as it does for an unstable plant, and so has no figure.</p>" if diverged else "",
        html_table(*fit_table(model, part, simulated)),
        _image(figures.free_run(part, simulated), "Logged outputs and their free run"),
        "<h2>Correlation of the residuals</h2><p>The residuals are the errors one step ahead, and chance keeps 99 % of "
        "their correlations within the grey band. A correlation with an input at positive lags is an effect that the "
        "predictor has missed. At negative lags it is a sign of feedback during the experiment. The errors' own "
        "correlation comes from sensor noise at the first few lags, and from unmeasured loads at longer ones.</p>",
        _image(figures.residuals(model, part), "Correlations of the one-step errors"),
    ]


def _held_out(model: Predictor, log: Log) -> list[str]:
    if not model.validation or model.validation.errors is None:
        return []
    return [
        "<h2>Held-out predictions</h2><p>The log was cut into eight blocks, and each block was predicted by a fit "
        f"to the others. The dots are the predictions {model.horizon} steps ahead.</p>",
        _image(figures.held_out(model, log), "Logged outputs and their held-out predictions"),
        "<h2>Error per step</h2><p>The root mean square error on those blocks, in the outputs' units.</p>",
        html_table(*error_table(model)),
        _image(model.plot(plots().figure(model.layout.outputs)), "Held-out error against steps ahead"),
    ]


def _covered_range(model: Predictor, log: Log) -> list[str]:
    layout = model.layout
    roles = ["input"] * layout.inputs + ["disturbance"] * layout.disturbances + ["output"] * layout.outputs
    usual = np.nanquantile(log.values, [0.05, 0.95], axis=0)
    ranges = list(zip(log.names, roles, model.scaling.low, *usual, model.scaling.high, strict=True))
    return [
        "<h2>The range that the data covers</h2><p>Keep set points and input limits within it.</p>",
        html_table(["channel", "role", "least", "5 %", "95 %", "greatest"], ranges),
        _image(log.plot(plots().figure(layout.channels)), "The logged channels"),
    ]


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
