"""Finding an output's spikes.

A reading that stands out from a median filter is a suspect. It is a spike if an ARX model, which sees the inputs and
the readings before and after, puts it elsewhere. So a real fast move stays. So does an event that leaves a tail, such
as a flare-up, and a peak that products of the inputs and disturbances explain. "Deviation" is the output's robust one.
"""

import numpy as np
import scipy.ndimage

from ...data.diagnosis import LONGEST_DEAD_TIME, standardised
from ...data.log import Log
from ...support.checks import Array, Indexes
from .imputation import IMPUTATION_INPUT_LAGS, imputed
from .signals import TAIL_SHARE, delayed, drivers_of, lagged_products, robust_deviation, unit_range_moves

# The median filter's width in samples, which rejects up to three spikes in a row. A shorter record has no spikes.
MEDIAN_WIDTH = 7
# The quantile of the distances from the median filter that stands for noise and real moves.
USUAL_DISTANCE_QUANTILE = 0.9
# A suspect lies this many of those distances away, which noise next to never does.
SUSPECT_DISTANCE = 4
# In deviations. A smaller spike does a fit little harm.
LEAST_SPIKE = 0.25
# In deviations. A reading that far away is a suspect even in a rough signal, or at a record's edge.
GROSS_SPIKE = 2.5
# If more than this share of the readings are suspects, they are how the signal behaves.
MOST_SUSPECT_SHARE = 0.2
# A spike lies this many times further from the ARX model's value than sound readings do at most.
SPIKE_IN_USUAL_CORRECTIONS = 5.0
# In deviations. Just after an input has crossed its whole range, a linear model may be off by this much.
NONLINEAR_MOVE = 3.5
# The suspects that one pass clears improve the model for the next.
CONFIRMING_PASSES = 2
# The share of its distance that an initial transient keeps after a sample. A spike keeps none, and a pair of them all.
TRANSIENT_DECAY = (0.08, 0.9)
# The dead time is the first lag with this share of the peak cross-correlation, since the peak itself comes later.
DEAD_TIME_CORRELATION = 0.5
# Samples before the dead time at which a move may already act, since that is only estimated.
MOVE_ACTS_BEFORE = 1
# Samples after the dead time for which a move still kicks the output.
MOVE_ACTS_AFTER = 3
# A tail lasts so many samples. One is not enough, since a controller's answer to a spike may look like it.
TAIL_SAMPLES = 2
# A peak is real if the products leave less than this share of its distance. Of a spike's they leave all.
UNEXPLAINED_PEAK_SHARE = 0.5
# With more inputs and disturbances, their products are too many to fit.
MOST_MULTIPLIED_DRIVERS = 5


def without_spikes(log: Log, channel: int, holes: np.ndarray) -> tuple[Indexes, Array]:
    """Return the rows of an output's spikes, and the output with them and the `holes` filled in."""
    readings = log.values[:, channel]
    deviation = robust_deviation(readings)
    medians = _median_filtered(readings, log.breaks)
    suspect = _suspects(readings, medians, deviation, log.spans)
    nothing_to_fill = not (suspect | holes).any()
    if deviation == 0 or nothing_to_fill or np.mean(suspect) > MOST_SUSPECT_SHARE:
        return np.empty(0, np.intp), readings

    suspect &= ~_leaves_tail(readings, medians, suspect)
    recent_moves = _recent_moves(drivers_of(log), np.where(suspect, medians, readings))
    nonlinear_error = NONLINEAR_MOVE * deviation * np.sqrt(recent_moves)
    for _ in range(CONFIRMING_PASSES):
        filled, usual_correction = imputed(log, channel, suspect | holes)
        least_spike = max(SPIKE_IN_USUAL_CORRECTIONS * usual_correction, LEAST_SPIKE * deviation)
        suspect &= np.abs(readings - filled) > np.maximum(least_spike, nonlinear_error)
    if suspect.any() and drivers_of(log).shape[1] <= MOST_MULTIPLIED_DRIVERS:
        extended = _with_products(log, readings)
        nonlinear_filled, _ = imputed(extended, len(extended.input_names), suspect | holes)
        suspect &= np.abs(readings - nonlinear_filled) > UNEXPLAINED_PEAK_SHARE * np.abs(readings - filled)
    return np.flatnonzero(suspect & ~holes), np.where(suspect | holes, filled, readings)


def _leaves_tail(readings: Array, medians: Array, suspect: np.ndarray) -> np.ndarray:
    """Return for each row whether it is in a run of suspects from whose peak or end the output keeps coming back."""
    has_tail = np.zeros(len(readings), bool)
    distances = readings - medians
    for (run,) in scipy.ndimage.find_objects(scipy.ndimage.label(suspect)[0]):
        peak = run.start + np.abs(distances[run]).argmax()
        # A move of an input may cut the tail short after the run's end.
        for row in (peak, run.stop - 1):
            returns = -np.sign(distances[row]) * np.diff(readings[row : row + TAIL_SAMPLES + 2])
            if len(returns) > TAIL_SAMPLES and returns.sum() > TAIL_SHARE * abs(distances[peak]):
                has_tail[run] |= returns.min() > TAIL_SHARE * returns.max()
    return has_tail


def _with_products(log: Log, readings: Array) -> Log:
    """Return a log of one output, whose inputs are the inputs and disturbances and all products of two of them."""
    drivers = standardised(drivers_of(log))
    first, second = np.triu_indices(drivers.shape[1])
    signals = np.hstack([drivers, drivers[:, first] * drivers[:, second]])
    names = [f"signal {number}" for number in range(signals.shape[1])]
    return Log(signals, readings, input_names=names, breaks=log.breaks)


def _median_filtered(readings: Array, breaks: tuple[int, ...]) -> Array:
    records = np.split(readings, breaks)
    return np.concatenate([scipy.ndimage.median_filter(each, MEDIAN_WIDTH, mode="mirror") for each in records])


def _suspects(readings: Array, medians: Array, deviation: float, spans: list[tuple[int, int]]) -> np.ndarray:
    """Return for each row whether it stands out from its neighbours."""
    distance = np.abs(readings - medians)
    beyond_usual = SUSPECT_DISTANCE * np.quantile(distance, USUAL_DISTANCE_QUANTILE)
    suspect = distance > np.clip(beyond_usual, LEAST_SPIKE * deviation, GROSS_SPIKE * deviation)
    gross = distance > GROSS_SPIKE * deviation
    half_width = MEDIAN_WIDTH // 2
    for start, stop in spans:
        if stop - start < MEDIAN_WIDTH:
            suspect[start:stop] = False
        # At a record's edges the model and the filter lack neighbours, so only a gross spike can be told from a move.
        head = slice(start, min(start + IMPUTATION_INPUT_LAGS, stop))
        tail = slice(max(stop - half_width, start), stop)
        suspect[head] &= gross[head]
        suspect[tail] &= gross[tail]
        if _starts_with_transient(readings[start:stop]):
            suspect[start : start + half_width] = False
    return suspect


def _starts_with_transient(record: Array) -> bool:
    """Tell whether a record's second reading is on the way from its first to the later ones, as a spike's is not."""
    head = record[:MEDIAN_WIDTH]
    if len(head) < 2:
        return False
    first, second = head[:2] - np.median(head[len(head) // 2 :])
    least, most = TRANSIENT_DECAY
    # This bounds second / first without dividing by zero.
    return bool(least * first**2 < first * second < most * first**2)


def _recent_moves(drivers: Array, output: Array) -> Array:
    """Return for each row the largest input move, as a share of its range, that has just reached an output."""
    changes = np.abs(np.diff(output, prepend=output[0]))
    largest = np.zeros(len(output))
    for moves in unit_range_moves(drivers).T:
        dead_time = _dead_time(moves, changes)
        for lag in range(max(dead_time - MOVE_ACTS_BEFORE, 0), dead_time + MOVE_ACTS_AFTER + 1):
            largest = np.maximum(largest, delayed(moves, lag))
    return largest


def _dead_time(moves: Array, changes: Array) -> int:
    """Return the samples after which the sizes of an input's moves show in those of an output's changes."""
    correlation = lagged_products(moves, changes - changes.mean(), LONGEST_DEAD_TIME)
    return int(np.argmax(correlation >= DEAD_TIME_CORRELATION * correlation.max()))
