"""What speaks against a log, before any predictor is fitted to it."""

from collections.abc import Iterator

import numpy as np

from ...data.concerns import CAUTION, NOTE, UNUSABLE, Concern
from ...data.diagnosis import DEEPEST_ORDER, effective_moves, excitation_order, saturated_share, stretches
from ...data.log import Log
from ...support.checks import Array
from . import findings
from .causality import causality_fault
from .dead_band import dead_bands
from .interpolation import interpolation
from .messages import worded
from .rests import sensor_limits
from .signals import FEW_MOVES, LEAST_ROWS_PER_GAIN, longest_record, output_channels, residuals

# Past + horizon of a typical predictor, in samples, for judging a log before any is fitted.
USUAL_DEPTH = 15
# A log should last this many windows of past + horizon, to leave enough for fitting and for holding out.
WANTED_WINDOWS = 20
# Rows per order of excitation that a log can be asked for. A short log's Hankel matrix lacks rank with any input.
ROWS_PER_EXCITATION_ORDER = 4

# Fewer steps than this may all rise by chance.
FEWEST_CLOCK_STEPS = 11
# In median steps. A longer one is a pause in the logging, and is cut to this.
LONGEST_CLOCK_STEP = 3
# In median steps. A clock's steps have a smaller standard deviation, and those of a rising measurement a larger.
CLOCK_JITTER = 0.3

# In ranges of the input. A smooth one makes many small moves, and with a shorter path still few sizeable ones.
SHORT_PATH = 3.0
# An output saturates if it stays at an extreme for more than this share of the log, which passing through does not.
SATURATED_SHARE = 0.02

# Samples before and after, within which another channel counts as moving together with an input.
COLLINEAR_SHIFT = 2
# If the others leave less than this share of an input's variance, the error of its gain is five times larger.
COLLINEAR_SHARE = 0.04
# If they leave less than this share, what is left is hardly more than noise.
INSEPARABLE_SHARE = 0.004


def log_concerns(log: Log, depth: int = USUAL_DEPTH) -> list[Concern]:
    """Return the concerns about a log for a predictor with past + horizon = `depth`."""
    return worded(_log_findings(log, depth))


def _log_findings(log: Log, depth: int) -> Iterator[findings.Finding]:
    # After a wrong choice of columns, the other checks would only repeat it in more confusing words.
    clocks = _time_columns(log)
    if clocks:
        yield from clocks
        return
    fault = causality_fault(log)
    if isinstance(fault, findings.SwappedRoles):
        yield fault
        return
    interpolations = _interpolated_outputs(log)
    # A line towards the next measurement moves before the plant does, which no shift mends.
    joined_by_lines = [each.name for each in interpolations if not each.held]
    seems_early = isinstance(fault, findings.EarlyOutput) and fault.output_name in joined_by_lines
    if fault is not None and not seems_early:
        yield fault
    yield from interpolations
    yield from _first_collinear_input(log)
    yield from _poorly_moved_inputs(log)
    yield from _stuck_outputs(log)
    yield from dead_bands(log)
    yield from _short_log(log, depth)
    yield from _smooth_inputs(log, depth)


def _time_columns(log: Log) -> list[findings.TimeColumn]:
    channels = zip(log.names, log.values.T, strict=True)
    return [findings.TimeColumn(UNUSABLE, name) for name, signal in channels if _rises_steadily(signal, log.breaks)]


def _rises_steadily(signal: Array, breaks: tuple[int, ...]) -> bool:
    across_breaks = np.array(breaks, int) - 1
    steps = np.delete(np.diff(signal), across_breaks)
    if len(steps) < FEWEST_CLOCK_STEPS or steps.min() < 0:
        return False
    usual_step = np.median(steps)
    jitter = np.std(np.minimum(steps, LONGEST_CLOCK_STEP * usual_step))
    return bool(jitter < CLOCK_JITTER * usual_step)


def _interpolated_outputs(log: Log) -> list[findings.InterpolatedOutput]:
    found = [interpolation(log, channel) for channel in output_channels(log)]
    return [each for each in found if each is not None]


def _first_collinear_input(log: Log) -> Iterator[findings.CollinearInput]:
    """Find an input that the other inputs and the disturbances explain, at the same time or a few samples apart."""
    names = log.input_names + log.disturbance_names
    shifts = 2 * COLLINEAR_SHIFT + 1
    rows = stretches(log, shifts)
    if len(names) < 2 or len(rows) < LEAST_ROWS_PER_GAIN * shifts * len(names):
        return
    for channel, name in enumerate(log.input_names):
        signal = rows[:, COLLINEAR_SHIFT, channel]
        others = [each for each in range(len(names)) if each != channel]
        design = np.c_[rows[:, :, others].reshape(len(rows), -1), np.ones(len(rows))]
        own_variance = residuals(design, signal).var()
        if own_variance < COLLINEAR_SHARE * signal.var():
            correlations = [np.abs(signal @ rows[:, :, each]).max() for each in others]
            partner = others[np.argmax(correlations)]
            inseparable = own_variance < INSEPARABLE_SHARE * signal.var()
            yield findings.CollinearInput(UNUSABLE if inseparable else CAUTION, name, partner=names[partner])
            return


def _poorly_moved_inputs(log: Log) -> Iterator[findings.Finding]:
    for name, signal, moves in zip(log.input_names, log.u.T, effective_moves(log.u), strict=True):
        if moves == 0:
            yield findings.ConstantInput(UNUSABLE, name)
            continue
        path = np.abs(np.diff(signal)).sum() / np.ptp(signal)
        if moves < FEW_MOVES:
            yield findings.FewMoves(CAUTION, name, moves)
        elif path < SHORT_PATH:
            yield findings.FewMoves(CAUTION, name, moves=path)
        if len(np.unique(signal)) == 2:
            yield findings.TwoLevels(NOTE, name)


def _stuck_outputs(log: Log) -> Iterator[findings.Finding]:
    any_output_moves = np.ptp(log.y, axis=0).any()
    for name, signal in zip(log.output_names, log.y.T, strict=True):
        if np.ptp(signal) == 0:
            yield findings.ConstantOutput(CAUTION if any_output_moves else UNUSABLE, name)
            continue
        share = saturated_share(signal, sensor_limits(log, signal))
        if share > SATURATED_SHARE:
            yield findings.SaturatedOutput(CAUTION, name, share)


def _short_log(log: Log, depth: int) -> Iterator[findings.ShortLog]:
    wanted = WANTED_WINDOWS * depth
    if len(log) < wanted:
        yield findings.ShortLog(NOTE, samples=len(log), wanted=wanted)


def _smooth_inputs(log: Log, depth: int) -> Iterator[findings.SmoothInputs]:
    """Order 0 is left out: it means a constant or a collinear input, which have findings of their own."""
    order = excitation_order(log.u, log.spans)
    highest_measurable = min(DEEPEST_ORDER, len(log) // ROWS_PER_EXCITATION_ORDER, longest_record(log))
    if 0 < order < min(depth, highest_measurable):
        yield findings.SmoothInputs(NOTE, order)
