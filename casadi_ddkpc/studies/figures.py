"""The pictures in the report on a fit. Each function returns the axes of a figure of its own."""

import warnings
from itertools import product
from typing import Any

import numpy as np

from ..data.log import Log
from ..fitting.design import design
from ..fitting.tuning.rehearsal import fastest_controller
from ..model.plant import ModelPlant
from ..model.predictor import Predictor
from ..model.responses import held_outputs, responses
from ..support.checks import Array
from ..support.display import plots
from ..support.errors import DDKPCWarning
from .simulation import Noise, simulate
from .trial import time_to_settle, trial_set_points

# In standard deviations of an input, about its mean.
OPERATING_POINTS, STEP = (-1.0, 0.0, 1.0), 0.25
# In horizons.
SETTLING, SHOWN = 8, 3


def _by_pair(model: Predictor) -> Any:
    """Return axes with a row per output and a column per input."""
    layout = model.layout
    return plots().figure(layout.outputs, layout.inputs, share_x=False).reshape(layout.outputs, layout.inputs)


def _at_rest(model: Predictor, count: int) -> tuple[Array, Array, np.ndarray]:
    """Return `held_outputs` after a long time, and which of them have come to rest."""
    (_, late), (levels, later) = (
        held_outputs(model.mapping, count, each * SETTLING * model.horizon) for each in (1, 2)
    )
    return levels, later, np.abs(later - late) < 0.1 * model.scaling.unit[model.layout.drivers :]


def step_responses(model: Predictor) -> Any:
    """Draw the change of each output per unit of a small step in each input."""
    axes, layout, scaling = _by_pair(model), model.layout, model.scaling
    # A plant that does not come to rest has no operating points to wait for.
    settles = _at_rest(model, 9)[2].mean() > 0.5
    waiting, shown = (SETTLING * model.horizon, SHOWN * model.horizon) if settles else (0, model.horizon)
    time = np.arange(shown + 1) * (model.dt or 1)
    for channel, point in product(range(layout.inputs), OPERATING_POINTS):
        step = STEP * scaling.unit[channel]
        level = np.clip(
            scaling.mean[channel] + point * scaling.unit[channel], scaling.low[channel], scaling.high[channel] - step
        )
        inputs = np.tile(scaling.mean[: layout.inputs], (2, waiting + shown, 1))
        inputs[:, :, channel] = level
        inputs[1, waiting:, channel] += step
        held, stepped = responses(model.mapping, inputs)[:, waiting:]
        for each, change in zip(axes[:, channel], (stepped - held).T / step, strict=True):
            each.plot(
                time, np.append(0, change), label=plots().literal(f"{model.input_names[channel]} from {level:.3g}")
            )
    for column in axes.T:
        plots().label(column, [f"{name}, per unit" for name in model.output_names], plots().time_name(model.dt))
        column[0].legend(fontsize="small")
    return axes


def steady_state(model: Predictor) -> Any:
    """Draw each output against each held input."""
    axes, (levels, outputs, resting) = _by_pair(model), _at_rest(model, 25)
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
