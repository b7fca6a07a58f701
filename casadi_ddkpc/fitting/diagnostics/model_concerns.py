"""What a fitted predictor shows about its log, and about itself."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ...data.concerns import CAUTION, UNUSABLE, Concern
from ...data.diagnosis import memory
from ...data.log import Log
from ...model.predictor import Predictor
from ...model.responses import linear_step_responses
from ...model.selection import evenly_spaced
from ...support.checks import Array

# An input explains nothing if the predictions owe less to it than this share of their error.
LEAST_EFFECT = 0.5
# After decimation a response should take about this many samples. Less than this factor is not worth a concern.
RESPONSE_SAMPLES, FAR_TOO_FAST = 16, 8
SEGMENTS = 12


def model_concerns(model: Predictor, log: Log) -> list[Concern]:
    """Return the concerns that take a predictor to find. `log` is the one that it was fitted to."""
    if model.validation is None:
        text = "The log is too short to hold any of it out, so the predictor is untested. Log for longer."
        return [Concern("not_validated", CAUTION, text)]
    return [*_idle_inputs(model, log), *_too_fast(model, log), *_excursions(model, log), *_no_gain(model)]


def _idle_inputs(model: Predictor, log: Log) -> Iterator[Concern]:
    """Replace each input's part of the windows by that of other windows, and see whether the predictions care."""
    layout, starts = model.layout, model.layout.starts(log)
    regressors = layout.cut(log.values, starts[evenly_spaced(len(starts), 300)])[0]
    channels, others = layout.regressor_cells % layout.channels, np.roll(regressors, len(regressors) // 3, axis=0)
    usual, *changed = (
        model.mapping.predict(model.scaling.regressors(np.where(channels == each, others, regressors)))
        for each in range(-1, layout.inputs)
    )
    errors = model.validated().rmse.ravel() / model.scaling.target_unit + 1e-9
    idle = [np.max(np.sqrt(np.mean((each - usual) ** 2, axis=0) / 2) / errors) < LEAST_EFFECT for each in changed]
    for name in np.compress(idle, np.array(model.input_names, object)):
        text = (
            f"Input '{name}' explains next to nothing of the outputs within the horizon. Check that it is the right "
            "column. If it is, move it further and hold it for longer, or lengthen the horizon."
        )
        yield Concern("input_without_effect", UNUSABLE if all(idle) else CAUTION, text)


def _too_fast(model: Predictor, log: Log) -> Iterator[Concern]:
    """Both the response and the inputs must be slow. A plant that never settles counts with twice its horizon."""
    steps = np.abs(linear_step_responses(model.mapping, min(2 * len(log), 20_000))).max(axis=2)
    rise = np.argmax(steps >= 0.8 * steps.max(axis=0), axis=0)
    response = np.where((rise < len(steps) / 2) & np.isfinite(steps[-1]), rise, 2 * model.horizon).min()
    factor = int(min(response / RESPONSE_SAMPLES, *(memory(each) / 2 for each in log.u.T)))
    if factor >= FAR_TOO_FAST:
        text = (
            f"The log is sampled far faster than the plant moves: a response takes about {response} samples. That "
            f"makes the horizon short or dear, and amplifies noise. Read it with decimate={factor}, or call its "
            f"decimate({factor}), and run the controller at that rate."
        )
        yield Concern("sampled_too_fast", CAUTION, text)


def _excursions(model: Predictor, log: Log) -> Iterator[Concern]:
    """Find stretches that a linear predictor misses by far, after which an output lies well outside its usual range."""
    validation = model.validated()
    assert validation.starts is not None
    assert validation.linear_errors is not None
    if len(validation.starts) < 10 * SEGMENTS:
        return
    firsts = [each[0] for each in np.array_split(validation.starts, SEGMENTS)]
    edges, parts = [0, *firsts[1:], len(log)], np.array_split(validation.linear_errors[:, -1], SEGMENTS)
    for name, y, errors in zip(log.output_names, log.y.T, np.array([_rms(each) for each in parts]).T, strict=True):
        calm = errors < 3 * np.quantile(errors, 0.25)
        runs = [list(run) for is_calm, run in groupby(range(SEGMENTS), calm.__getitem__) if is_calm]
        longest = max(runs, key=len, default=[0, SEGMENTS - 1])
        usual = y[edges[longest[0]] : edges[longest[-1] + 1]]
        outside = np.abs(y - y.clip(usual.min(), usual.max())) > 0.75 * np.ptp(usual)
        if outside.any() and errors.max() > 0.3 * usual.std():
            text = (
                f"'{name}' leaves its operating region, {usual.min():.4g} to {usual.max():.4g}, first at row "
                f"{outside.argmax()}, and the plant behaves differently there. Cut those rows out, or log again with "
                "smaller inputs or under feedback."
            )
            yield Concern("left_operating_region", CAUTION, text)


def _rms(errors: Array) -> Array:
    return np.sqrt(np.mean(errors**2, axis=0))


def _no_gain(model: Predictor) -> Iterator[Concern]:
    """One step at which it does better is enough, since the errors for an unstable plant must grow without bound."""
    validation = model.validated()
    shares = np.min(validation.rmse / (validation.hold_rmse + 1e-300), axis=0)
    for name, share, moves in zip(model.output_names, shares, validation.hold_rmse.min(axis=0), strict=True):
        if moves and share > 0.9:
            text = (
                f"For '{name}' the predictor does {'worse' if share > 1 else 'hardly better'} than repeating the "
                "last value. Log the disturbances that move it, move the inputs further, or lengthen the horizon."
            )
            yield Concern("no_better_than_holding", UNUSABLE if share > 1 else CAUTION, text)
