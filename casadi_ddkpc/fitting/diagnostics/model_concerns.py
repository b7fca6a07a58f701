"""What a fitted predictor shows about its log, and about itself."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ...data.concerns import CAUTION, UNUSABLE, Concern
from ...data.diagnosis import memory
from ...data.log import Log
from ...model.predictor import Predictor
from ...model.responses import RISEN_SHARE, linear_step_responses
from ...model.selection import evenly_spaced
from ...support.checks import TINY, Array
from ..identification.cross_validation import ONE_SIGMA_COVERAGE
from ..identification.regions import regions, some_run_away
from . import findings
from .messages import worded

# The windows on which an input's importance is measured: enough for a root mean square.
PERMUTED_WINDOWS = 300
# A window takes its input from one that lies the log's length over this away, and so is unrelated to it.
PERMUTATION_PARTS = 3
# In scaled units of the output. It keeps the ratio to an exact predictor's error finite.
HELD_OUT_ERROR_FLOOR = 1e-9
# An input explains nothing if the predictions owe less to it than this share of their held-out error.
LEAST_IMPORTANCE = 0.5

# In samples. No step response is simulated for longer, for speed.
LONGEST_STEP_RESPONSE = 20_000
# After decimation a response should take about this many samples, which a usual horizon covers.
RESPONSE_SAMPLES = 16
# After decimation an input should stay correlated for this many samples, so that its moves are not lost.
INPUT_MEMORY_SAMPLES = 2
# Decimation by less than this factor is not worth a concern.
LEAST_DECIMATION = 8

# The log is cut into this many segments, so that an excursion spoils some and leaves others.
SEGMENTS = 12
# With fewer held-out windows in a segment, its error is chance.
WINDOWS_PER_SEGMENT = 10
# The quantile of the segments' errors that stands for the operating region, even if most of the log lies outside it.
USUAL_SEGMENT_QUANTILE = 0.25
# A segment with less than this many times that error lies in the operating region.
USUAL_SEGMENT_FACTOR = 3
# In widths of the operating region. An output that goes further beyond it has not merely met a larger input.
EXCURSION_DISTANCE = 0.75
# In standard deviations of the output in its region. With a smaller error, the plant behaves alike outside it.
EXCURSION_ERROR = 0.3

# As a share of the predicted changes. Without such a gain error the cause is noise or a load, which a loop rejects.
POOR_GAIN_ERROR = 0.3

# With more than this share of the error of repeating the last value, a predictor has learned next to nothing.
HARDLY_BETTER_SHARE = 0.9


def model_concerns(model: Predictor, log: Log) -> list[Concern]:
    """Return the concerns that take a predictor to find. `log` is the one that it was fitted to."""
    return worded(_model_findings(model, log))


def _model_findings(model: Predictor, log: Log) -> Iterator[findings.Finding]:
    if model.validation is None:
        yield findings.NotValidated(CAUTION)
        return
    yield from _idle_inputs(model, log)
    yield from _oversampling(model, log)
    yield from _excursions(model, log)
    yield from _poor_regions(model, log)
    yield from _runaways(model)
    yield from _no_better_than_holding(model)


def _idle_inputs(model: Predictor, log: Log) -> list[findings.IdleInput]:
    importances = zip(model.input_names, _permutation_importances(model, log), strict=True)
    idle = [name for name, importance in importances if importance < LEAST_IMPORTANCE]
    severity = UNUSABLE if len(idle) == len(model.input_names) else CAUTION
    return [findings.IdleInput(severity, name) for name in idle]


def _permutation_importances(model: Predictor, log: Log) -> Iterator[float]:
    """Yield for each input how far the predictions move, in held-out errors, when it is taken from other windows."""
    layout = model.layout
    starts = layout.starts(log)
    regressors, _ = layout.cut(log.values, starts[evenly_spaced(len(starts), PERMUTED_WINDOWS)])
    permuted = np.roll(regressors, len(regressors) // PERMUTATION_PARTS, axis=0)
    scaling = model.scaling
    errors = model.validated().rmse.ravel() + HELD_OUT_ERROR_FLOOR * scaling.target_unit

    def predicted(raw: Array) -> Array:
        return scaling.raw_targets(model.mapping.predict(scaling.regressors(raw)))

    usual = predicted(regressors)
    for channel in range(layout.inputs):
        changed = predicted(np.where(scaling.entry_channels == channel, permuted, regressors))
        # The difference of two independent draws has twice the variance of one.
        effects = np.sqrt(np.mean((changed - usual) ** 2, axis=0) / 2)
        yield float(np.max(effects / errors))


def _oversampling(model: Predictor, log: Log) -> Iterator[findings.Oversampled]:
    """Both the response and the inputs must be slow."""
    response = _shortest_rise_time(model, min(2 * len(log), LONGEST_STEP_RESPONSE))
    input_memory = min(memory(signal) for signal in log.u.T)
    factor = min(response // RESPONSE_SAMPLES, input_memory // INPUT_MEMORY_SAMPLES)
    if factor >= LEAST_DECIMATION:
        yield findings.Oversampled(CAUTION, response_samples=response, factor=factor)


def _shortest_rise_time(model: Predictor, samples: int) -> int:
    """Return the samples in which the fastest output rises. One that never settles counts with twice the horizon."""
    responses = np.abs(linear_step_responses(model.mapping, samples)).max(axis=2)
    rise_times = np.argmax(responses >= RISEN_SHARE * responses.max(axis=0), axis=0)
    settles = (rise_times < len(responses) / 2) & np.isfinite(responses[-1])
    # A dead time is no reason to sample more slowly, since it is modelled as a delay.
    dead_times = model.delays[: model.layout.inputs]
    return int(np.where(settles, rise_times - min(dead_times), 2 * (model.horizon - max(dead_times))).min())


def _excursions(model: Predictor, log: Log) -> Iterator[findings.Excursion]:
    """Find stretches that a linear predictor misses by far, after which an output lies well outside its usual range."""
    validation = model.validated()
    assert validation.starts is not None
    assert validation.linear_errors is not None
    if len(validation.starts) < WINDOWS_PER_SEGMENT * SEGMENTS:
        return
    first_rows = [starts[0] for starts in np.array_split(validation.starts, SEGMENTS)]
    edges = [0, *first_rows[1:], len(log)]
    last_step_errors = np.array_split(validation.linear_errors[:, -1], SEGMENTS)
    segment_errors = np.array([np.sqrt(np.mean(each**2, axis=0)) for each in last_step_errors])
    for name, y, errors in zip(log.output_names, log.y.T, segment_errors.T, strict=True):
        segments = _longest_usual_run(errors)
        usual = y[edges[segments[0]] : edges[segments[-1] + 1]]
        distance = np.abs(y - y.clip(usual.min(), usual.max()))
        outside = distance > EXCURSION_DISTANCE * np.ptp(usual)
        if outside.any() and errors.max() > EXCURSION_ERROR * usual.std():
            yield findings.Excursion(CAUTION, name, low=usual.min(), high=usual.max(), first_row=int(outside.argmax()))


def _longest_usual_run(errors: Array) -> list[int]:
    """Return the most consecutive segments whose errors are usual, or all if none are."""
    limit = USUAL_SEGMENT_FACTOR * np.quantile(errors, USUAL_SEGMENT_QUANTILE)
    segments = list(range(len(errors)))
    runs = [list(run) for is_usual, run in groupby(segments, lambda each: errors[each] < limit) if is_usual]
    return max(runs, key=len, default=segments)


def _poor_regions(model: Predictor, log: Log) -> Iterator[findings.PoorRegion]:
    """Find the worst region of each output whose errors are large, unless the log shows that loads cause them."""
    found = regions(model, log)
    for output, name in enumerate(model.output_names):
        own = [each for each in found if each.output == output]
        worst = max(own, key=lambda each: each.error)
        has_wrong_gain = max(each.gain_error for each in own) > POOR_GAIN_ERROR
        if worst.is_unexplained or (worst.is_poor and has_wrong_gain):
            error = worst.error * model.scaling.unit[model.layout.drivers + output]
            yield findings.PoorRegion(CAUTION, name, low=worst.low, high=worst.high, error=float(error))


def _runaways(model: Predictor) -> list[findings.Runaway]:
    """The horizon ends before them if the loop allows. A stable plant forgives those that are left."""
    is_unstable = model.tuning_basis is not None and model.tuning_basis.slowest > 0
    unit = model.scaling.unit[model.layout.drivers :]
    far_off = some_run_away(model.validated().rmse / unit, model.interval(ONE_SIGMA_COVERAGE) / unit)
    outputs = zip(model.output_names, far_off.T, strict=True)
    return [findings.Runaway(CAUTION, name) for name, steps in outputs if is_unstable and steps.any()]


def _no_better_than_holding(model: Predictor) -> Iterator[findings.NoBetterThanHolding]:
    """One step at which it does better is enough, since the errors for an unstable plant must grow without bound."""
    validation = model.validated()
    shares = np.min(validation.rmse / (validation.hold_rmse + TINY), axis=0)
    output_moves = validation.hold_rmse.min(axis=0) != 0
    for name, share, moves in zip(model.output_names, shares, output_moves, strict=True):
        if moves and share > HARDLY_BETTER_SHARE:
            worse = bool(share > 1)
            yield findings.NoBetterThanHolding(UNUSABLE if worse else CAUTION, name, worse=worse)
