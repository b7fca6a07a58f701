"""What a predictor says of inputs that are held."""

import numpy as np

from ..support.checks import Array
from .forms import Form

# A step response has risen at this share of its peak, which leaves out a slow tail.
RISEN_SHARE = 0.8


def responses(form: Form, inputs: Array) -> Array:
    """Simulate several runs at once from the log's mean values, with the disturbances held there.

    Args:
        inputs: u[0], u[1], ... in the user's units, shape (runs, samples, inputs).

    Returns:
        y[1], y[2], ..., shape (runs, samples, outputs). A run that diverges may hold NaN.
    """
    window, layout, (runs, samples, _) = form.window, form.window.layout, inputs.shape
    rows = np.tile(window.mean, (runs, layout.past + samples + layout.horizon + 1, 1))
    rows[:, layout.past :, : layout.inputs] = inputs[:, -1:]
    rows[:, layout.past : layout.past + samples, : layout.inputs] = inputs
    cells = rows.reshape(runs, -1)
    with np.errstate(all="ignore"):
        for first in range(0, (samples + 1 - layout.output_lead) * layout.channels, layout.horizon * layout.channels):
            regressors = window.regressors(cells[:, first + layout.regressor_cells])
            cells[:, first + layout.target_cells] = window.raw_targets(form.dictionary.predict(regressors))
    return rows[:, layout.past + 1 : layout.past + 1 + samples, layout.drivers :]


def horizon_step_responses(form: Form) -> Array:
    """Return what a step of one standard deviation in each input does over the horizon, from the log's mean values.

    It is the mean of a step up and of one down, in standard deviations, shape (inputs, horizon, outputs).
    """
    scaling, layout = form.scaling, form.scaling.layout
    steps = np.zeros((layout.inputs, layout.size))
    for channel in range(layout.inputs):
        steps[channel, layout.future_drivers[:, channel]] = scaling.unit[channel]
    rest = scaling.per_entry(scaling.mean)
    up = scaling.raw_targets(form.predict(scaling.regressors(rest + steps)))
    down = scaling.raw_targets(form.predict(scaling.regressors(rest - steps)))
    return ((up - down) / scaling.target_unit).reshape(layout.inputs, layout.horizon, layout.outputs) / 2


def poles(on_outputs: Array) -> np.ndarray:
    """Return those of a recurrence whose gains have the shape (lags, outputs, outputs), with the newest lag first."""
    lags, outputs, _ = on_outputs.shape
    companion = np.eye(lags * outputs, k=-outputs)
    companion[:outputs] = np.hstack(list(on_outputs))
    return np.linalg.eigvals(companion)


def linear_step_responses(form: Form, samples: int) -> Array:
    """Return the step responses of `typical_gains`, in standard deviations, shape (samples, outputs, inputs)."""
    on_outputs, on_inputs = form.typical_gains
    steps, driven = np.zeros((len(on_outputs) + samples, *on_inputs.shape[1:])), np.cumsum(on_inputs, axis=0)
    feedback = np.hstack(list(on_outputs[::-1]))
    with np.errstate(all="ignore"):
        for sample in range(samples):
            earlier = steps[sample : sample + len(on_outputs)].reshape(feedback.shape[1], -1)
            steps[sample + len(on_outputs)] = feedback @ earlier + driven[min(sample, len(driven) - 1)]
    return steps[len(on_outputs) :]


def held_outputs(form: Form, count: int, samples: int) -> tuple[Array, Array]:
    """Hold each input in turn at `count` levels over its logged range, and the others at their means.

    Returns:
        The levels, shape (inputs, count), and the outputs after `samples`, shape (inputs, count, outputs).
    """
    scaling, inputs = form.scaling, form.scaling.layout.inputs
    levels = np.linspace(scaling.low[:inputs], scaling.high[:inputs], count).T
    held = np.where(np.eye(inputs, dtype=bool)[:, None], levels[:, :, None], scaling.mean[:inputs])
    outputs = responses(form, np.repeat(held.reshape(-1, 1, inputs), samples, axis=1))
    return levels, outputs[:, -1].reshape(inputs, count, -1)
