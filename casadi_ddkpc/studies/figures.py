"""The pictures in the report on a fit. Each function returns the axes of a figure of its own."""

import warnings
from typing import Any

import numpy as np

from ..data.log import Log
from ..fitting.design import design
from ..fitting.tuning.rehearsal import fastest_controller
from ..model.plant import ModelPlant
from ..model.predictor import Predictor
from ..model.responses import held_outputs
from ..support.checks import Array
from ..support.display import plots
from ..support.errors import DDKPCWarning
from .residuals import residual_correlations
from .simulation import Noise, simulate
from .step_responses import StepResponses, at_rest
from .trial import time_to_settle, trial_set_points

# In horizons: how much of a step response is drawn.
SHOWN = 3


def _by_pair(model: Predictor) -> Any:
    """Return axes with a row per output and a column per input."""
    layout = model.layout
    return plots().figure(layout.outputs, layout.inputs, share_x=False).reshape(layout.outputs, layout.inputs)


def step_responses(model: Predictor, steps: StepResponses) -> Any:
    """Draw the change of each output per unit of a small step in each input."""
    axes, drawing = _by_pair(model), plots()
    changes = steps.changes[:, :, : SHOWN * model.horizon + 1]
    time = np.arange(changes.shape[2]) * (model.dt or 1)
    for column, name, levels, of_input in zip(axes.T, model.input_names, steps.levels, changes, strict=True):
        for level, of_level in zip(levels, of_input, strict=True):
            for each, change in zip(column, of_level.T, strict=True):
                drawing.compared(each, time, change, label=drawing.literal(f"{name} from {level:.3g}"))
        drawing.label(column, [f"{each}, per unit" for each in model.output_names], drawing.time_name(model.dt))
        column[0].legend(fontsize="small")
    return axes


def steady_state(model: Predictor) -> Any:
    """Draw each output against each held input."""
    axes, (levels, outputs, resting) = _by_pair(model), at_rest(model, 25)
    if resting.mean() <= 0.5:
        outputs, resting = held_outputs(model.mapping, 25, model.horizon)[1], np.zeros_like(resting)
    for column, name, held, ends, rests in zip(axes.T, model.input_names, levels, outputs, resting, strict=True):
        for each, curve, rested in zip(column, ends.T, rests.T, strict=True):
            each.plot(held, curve, ":", held, np.where(rested, curve, np.nan), "-", color="C0")
        plots().label(column, model.output_names, plots().literal(name))
    return axes


def static_curves(model: Predictor) -> Any:
    """Draw the curves on single channels. There must be some."""
    count, drawing = len(model.curves), plots()
    return model.curves.plot(drawing.figure(-(-count // drawing.MOST_COLUMNS), drawing.MOST_COLUMNS, share_x=False))


def rehearsed_loop(model: Predictor) -> Any:
    """Draw the designed controller's loop around the predictor, as it is and with more gain."""
    goals, axes = trial_set_points(model), plots().figure(model.layout.inputs + model.layout.outputs)
    reference = np.repeat(goals, time_to_settle(model, goals), axis=0)
    noise = Noise(0.8 * model.validation.rmse[0] if model.validation else 0.0)
    with warnings.catch_warnings(action="ignore", category=DDKPCWarning):
        controller = fastest_controller(design, model, max_failures=None)
    for name, gain in (("the predictor", 1.0), ("25 % more gain", 1.25)):
        simulate(ModelPlant(model, gain), controller, reference, noise=noise).plot(axes, name)
    return axes


def held_out(model: Predictor, log: Log) -> Any:
    """Draw the logged outputs, and their held-out predictions a horizon ahead."""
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


def free_run(log: Log, simulated: Array) -> Any:
    """Draw the logged outputs, and their free run."""
    drawing, time = plots(), log.columns()[0][1]
    axes = drawing.figure(len(log.output_names))
    for each, logged, run in zip(axes, log.y.T, simulated.T, strict=True):
        each.plot(time, logged, color="silver", linewidth=2.8, label="logged")
        each.plot(time, run, linewidth=1, label="free run")
    axes[0].legend()
    drawing.label(axes, log.output_names, drawing.time_name(log.dt))
    return axes


def residuals(model: Predictor, log: Log) -> Any:
    """Draw a row for each output: its one-step errors' correlation with themselves, and then with each input."""
    drawing, others = plots(), ["themselves", *model.input_names]
    axes = drawing.figure(model.layout.outputs, len(others), share_x=False).reshape(-1, len(others))
    for row, name, correlations in zip(axes, model.output_names, residual_correlations(model, log), strict=True):
        for each, other, (lags, values, bound) in zip(row, others, correlations, strict=True):
            each.axhspan(-bound, bound, color="silver", alpha=0.5, linewidth=0)
            each.vlines(lags, 0, values)
            each.set_title(drawing.literal(f"Errors in {name} with {other}"), fontsize="medium")
            drawing.label([each], ["correlation"], "lag (samples)")
    return axes
