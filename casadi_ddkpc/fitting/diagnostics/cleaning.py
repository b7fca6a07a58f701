"""Keeping false readings from the predictor: error codes, frozen stretches and spikes. No row changes its number."""

from collections.abc import Iterator

import numpy as np
import scipy.ndimage
import scipy.sparse
import scipy.sparse.linalg

from ...data.concerns import CAUTION, Concern, named_rows
from ...data.log import Log
from ...support.checks import Array, Indexes

# Up to this many false readings in a row are filled in. The log is split around more.
LONGEST_FILLED = 3
SHORTEST_FREEZE = 10
# A spike is at least this many of its output's deviations, and this many times the 95th percentile of the surprises.
LEAST_SPIKE, SURPRISE = 0.25, 5.0
# Just after an input has crossed its whole range, a linear model may be off by this many of the output's deviations.
NONLINEAR_MOVE = 3.5
# The rows that a reading is compared with. In a shorter record none is a spike.
NEIGHBOURHOOD = 7
OUTPUT_LAGS, MOST_INPUT_LAGS = 6, 20


def cleaned(log: Log) -> tuple[Log, list[Concern]]:
    """Return the log with false readings replaced or cut out, and what was done."""
    values, concerns = log.values, []
    false = np.zeros(values.shape, bool)
    for channel in range(log.u.shape[1], len(log.names)):
        is_output, name, column = channel >= len(log.names) - log.y.shape[1], log.names[channel], values[:, channel]
        for code in _error_codes(column, 0.5 if is_output else 3.0):
            false[:, channel] |= column == code
            what = f"reads {code:g}, far from all its other values and so probably an error code,"
            concerns.append(_concern("error_codes", name, what, np.flatnonzero(column == code)))
        if is_output and len(frozen := _frozen_rows(column, log.u, false[:, channel])):
            false[frozen, channel] = True
            concerns.append(_concern("frozen_sensor", name, "is frozen, although the inputs move,", frozen))
        _interpolate(column, false[:, channel])
    runs = scipy.ndimage.binary_opening(false, np.ones((LONGEST_FILLED + 1, 1))).any(axis=1)
    # A row that is a record of its own is in no window.
    breaks = {*log.breaks, *np.flatnonzero(runs[1:] | runs[:-1]) + 1}
    log = log.with_rows(values, sorted(breaks))
    for channel in range(len(log.names) - log.y.shape[1], len(log.names)):
        spikes, values[:, channel] = _without_spikes(log, channel, false[:, channel] & ~runs)
        if len(spikes):
            concerns.append(_concern("spikes", log.names[channel], "has spikes that no input explains", spikes))
    return log.with_rows(values, log.breaks), concerns


def _concern(code: str, name: str, what: str, rows: Indexes) -> Concern:
    text = (
        f"'{name}' {what} in {named_rows(rows.tolist())}. These readings were kept from the predictor. Check the "
        "sensor and its wiring: a running controller would act on them."
    )
    return Concern(code, CAUTION, text, tuple(rows))


def _span(values: Array) -> float:
    return float(np.ptp(np.quantile(values, [0.05, 0.95])))


def _error_codes(column: Array, spans_away: float) -> Iterator[float]:
    """Find extreme values that repeat exactly, with a gap to the rest that no real move crosses."""
    for _ in range(4):
        levels = np.unique(column)
        if len(levels) < 12:
            return
        for code, nearest in (levels[:2], levels[:-3:-1]):
            rest, gap = column[column != code], abs(code - nearest)
            repeats = 1 < len(column) - len(rest) < len(column) / 2 or gap > 100 * _span(rest) > 0
            if repeats and gap > max(spans_away * _span(rest), 2 * np.quantile(np.abs(np.diff(rest)), 0.99)):
                yield float(code)
                column = rest
                break
        else:
            return


def _frozen_rows(column: Array, inputs: Array, known: np.ndarray) -> Indexes:
    """Find runs of one value that are far longer than rounding explains, and end in a jump or with the log."""
    starts = np.flatnonzero(np.diff(column, prepend=np.nan))
    stops, found = np.append(starts[1:], len(column)), [np.empty(0, np.intp)]
    if len(starts) > SHORTEST_FREEZE:
        usual_jump, lengths = np.median(np.abs(np.diff(column[starts]))), stops - starts
        long = lengths >= max(SHORTEST_FREEZE, 8 * np.quantile(lengths, 0.9))
        for start, stop in zip(starts[long], stops[long], strict=True):
            inside = start > 0 and column.min() < column[start] < column.max() and not known[start]
            jumps = stop == len(column) or abs(column[stop] - column[start]) > 1.5 * usual_jump
            # A noisy sensor never repeats itself, so it needs no jump to show the fault.
            noisy = np.mean(lengths > 1) < 0.02 and column[start - 1] != np.round(column[start], 9) != 0
            noisy &= abs(column[start] - column[start - 1]) > 1e-6 * usual_jump
            if inside and (jumps or noisy) and np.ptp(inputs[start:stop], axis=0).any():
                found.append(np.arange(start + 1, stop))
    return np.concatenate(found)


def _interpolate(column: Array, unknown: np.ndarray) -> None:
    column[unknown] = np.interp(np.flatnonzero(unknown), np.flatnonzero(~unknown), column[~unknown])


def _without_spikes(log: Log, channel: int, holes: np.ndarray) -> tuple[Indexes, Array]:
    """Return an output's spikes, and the output with them and the `holes` filled in.

    A reading that stands out from its neighbours is a suspect. It is a spike if a linear model, which sees the inputs
    and the readings before and after, puts it elsewhere. So a real fast move stays.
    """
    column, size = log.values[:, channel], _span(log.values[:, channel]) / 3.3
    medians = np.concatenate(
        [scipy.ndimage.median_filter(each, NEIGHBOURHOOD, mode="mirror") for each in np.split(column, log.breaks)]
    )
    distance = np.abs(column - medians)
    suspect = distance > np.clip(4 * np.quantile(distance, 0.9), LEAST_SPIKE * size, 2.5 * size)
    for start, stop in log.spans:  # With too few neighbours, only a gross one can be told from a move.
        for edge in (slice(start, min(start + MOST_INPUT_LAGS, stop)), slice(max(stop - 3, start), stop)):
            suspect[edge] &= (distance[edge] > 2.5 * size) & (stop - start >= NEIGHBOURHOOD)
        if _starts_from_afar(column[start:stop][:NEIGHBOURHOOD]):
            suspect[start : start + NEIGHBOURHOOD // 2] = False
    if not size or not (suspect | holes).any() or np.mean(suspect) > 0.2:
        return np.empty(0, np.intp), column
    stirred = NONLINEAR_MOVE * size * np.sqrt(_recent_moves(log, np.where(suspect, medians, column)))
    for _ in range(2):
        filled, surprise = _filled_in(log, channel, suspect | holes)
        suspect &= np.abs(column - filled) > np.maximum(max(SURPRISE * surprise, LEAST_SPIKE * size), stirred)
    return np.flatnonzero(suspect & ~holes), np.where(suspect | holes, filled, column)


def _starts_from_afar(head: Array) -> bool:
    """Tell whether a record's second reading is on the way from its first to the later ones, as a spike's is not."""
    gaps = head[:2] - np.median(head[len(head) // 2 :])
    return len(head) > 1 and bool(0.08 * gaps[0] ** 2 < gaps[0] * gaps[1] < 0.9 * gaps[0] ** 2)


def _recent_moves(log: Log, output: Array) -> Array:
    """Return for each row the largest input move, as a share of its range, that has just reached an output."""
    drivers, found = np.hstack([log.u, log.d]), np.zeros(len(log))
    changes = np.abs(np.diff(output, prepend=output[0]))
    for moves in (np.abs(np.diff(drivers, axis=0, prepend=drivers[:1])) / (np.ptp(drivers, axis=0) + 1e-300)).T:
        delayed = [np.append(np.zeros(lag), moves)[: len(log)] for lag in range(MOST_INPUT_LAGS + 4)]
        echoes = np.array(delayed[:-3]) @ (changes - changes.mean())
        delay = int(np.argmax(echoes >= 0.5 * echoes.max()))
        found = np.maximum(found, np.max(delayed[max(delay - 1, 0) : delay + 4], axis=0))
    return found


def _filled_in(log: Log, channel: int, unknown: np.ndarray) -> tuple[Array, float]:
    """Return the output with its likeliest unknown values, and how far that would usually move a sound one."""
    drivers, column = np.hstack([log.u, log.d]), log.values[:, channel]
    _interpolate(column, unknown)
    longest = max(stop - start for start, stop in log.spans)
    lags = int(np.clip(min(len(log) // (20 * drivers.shape[1]), longest // 3), 1, MOST_INPUT_LAGS))
    own = min(lags, OUTPUT_LAGS)
    rows = np.concatenate([np.arange(start + lags, stop) for start, stop in log.spans])
    earlier = rows[:, None] - np.arange(own + 1)
    sound = ~unknown[earlier].any(axis=1)
    driving = ((drivers - drivers.mean(axis=0)) / (drivers.std(axis=0) + 1e-300))[rows[:, None] - np.arange(lags + 1)]
    design = np.c_[column[earlier[:, 1:]] - column.mean(), driving.reshape(len(rows), -1), np.ones(len(rows))]
    if sound.sum() < 3 * design.shape[1]:
        return column, float(np.quantile(np.abs(np.diff(column, prepend=column[0])), 0.95))
    design[:, :own] /= column.std()
    gains = np.linalg.lstsq(design[sound], column[rows[sound]], rcond=1e-6)[0]
    errors, taps = column[rows] - design @ gains, np.append(1, -gains[:own] / column.std())
    places = (np.repeat(np.arange(len(rows)), own + 1), earlier.ravel())
    effect = scipy.sparse.csc_array((np.tile(taps, len(rows)), places), shape=(len(rows), len(log)))
    if unknown.any():
        column[unknown] -= scipy.sparse.linalg.lsqr(effect[:, np.flatnonzero(unknown)], errors, damp=0.1)[0]
    return column, float(np.quantile(np.abs(effect.T @ (errors * sound)) / taps.dot(taps), 0.95))
