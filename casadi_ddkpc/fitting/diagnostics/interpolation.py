"""Finding outputs that were measured in only some rows, and filled in between with straight lines or by holding.

Such a signal has corners or jumps at its measurements, and nothing but rounding between them. So has a plant without
noise that integrates or is static, but there each corner follows a move of an input.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...data.concerns import CAUTION, NOTE
from ...data.diagnosis import LONGEST_DEAD_TIME
from ...data.log import Log
from ...support.checks import Array, Indexes
from .findings import InterpolatedOutput
from .signals import delayed, drivers_of, lagged_products, resolution

# Fewer stretches between measurements may be straight by chance.
FEWEST_PIECES = 10
# In steps of the resolution. Rounding makes second differences of up to 2, and a coarse sensor jumps by 1 or 2.
LEAST_CORNER = 2.5
# In steps of the resolution. Rounding moves a value by up to 1 from the line between two other rounded values.
OFF_THE_LINE = 1.1
# In steps of the resolution. A smooth curve that sagged by more would have been off the line, however it was rounded.
LEAST_SAG = 1.5
# The filled pieces carry more than this share of the output's movement. Noise and curves leave far less on lines.
FILLED_SHARE = 0.5
# At least this share of the pieces have a clear corner. A drive that runs at steady speeds has few.
CORNERED_SHARE = 0.25
# Beyond chance, more than this share of a plant's own corners follow an input's move, and fewer of a historian's.
DRIVEN_SHARE = 0.8
# A signal that changes in more than this share of the rows is not held, so its moves mark no instants.
MOST_MOVING_SHARE = 0.6
# In samples. No wider even spacing is tried, for speed.
LONGEST_REGULAR_SPACING = 120
# In samples. A shorter spacing shifts a response by about a sample at most, which a loop bears.
LEAST_HARMFUL_SPACING = 4
# In standard deviations of the output. A smaller error of the filling is like the noise of a usual sensor.
HARMLESS_ERROR = 0.01
# A parabola's sag below its chord is the change of slope times the length over this.
SAG_DIVISOR = 8


@dataclass(frozen=True)
class _Filling:
    """The pieces of an output that look filled in.

    Attributes:
        corners: The rows at which the output clearly turns or jumps.
        lengths: In samples.
        movements: How far the output moves in each.
        errors: About how far the true output lay from each.
    """

    held: bool
    corners: Indexes
    lengths: Indexes
    movements: Array
    errors: Array


def interpolation(log: Log, channel: int) -> InterpolatedOutput | None:
    """Return how an output's rows were filled in, if most were. It is a caution if that hides much of its response."""
    readings = log.values[:, channel]
    if np.ptp(readings) == 0:
        return None
    for filling in _possible_fillings(readings):
        if not _is_most_of(filling, readings) or _follows_moves(filling.corners, drivers_of(log)):
            continue
        spacing = float(np.median(filling.lengths))
        error = np.sqrt(np.average(filling.errors**2, weights=filling.lengths))
        harmful = spacing >= LEAST_HARMFUL_SPACING and error > HARMLESS_ERROR * readings.std()
        return InterpolatedOutput(CAUTION if harmful else NOTE, log.names[channel], spacing=spacing, held=filling.held)
    return None


def _possible_fillings(readings: Array) -> Iterator[_Filling]:
    step = resolution(readings)
    yield _holds(readings)
    bends = np.abs(np.diff(readings, 2))
    yield _lines(readings, np.flatnonzero(bends > LEAST_CORNER * step) + 1, step)
    # Coarse rounding hides single corners, but not their rhythm.
    if len(bends) >= FEWEST_PIECES * LEAST_HARMFUL_SPACING:
        yield _lines(readings, _regular_rows(bends) + 1, step)


def _regular_rows(bends: Array) -> Indexes:
    """Return the evenly spaced rows at which the bends exceed their mean most significantly."""
    excess = bends - bends.mean()
    rows = np.arange(len(bends))
    spacings = range(LEAST_HARMFUL_SPACING, min(len(bends) // FEWEST_PIECES, LONGEST_REGULAR_SPACING) + 1)
    # For each spacing, the score of each first row.
    scores = {spacing: np.bincount(rows % spacing, excess) * np.sqrt(spacing) for spacing in spacings}
    spacing = max(spacings, key=lambda each: scores[each].max())
    return rows[scores[spacing].argmax() :: spacing]


def _holds(readings: Array) -> _Filling:
    """Return the stretches of one value that end with a jump past other held values, as a coarse sensor's do not."""
    changes = np.flatnonzero(np.diff(readings)) + 1
    jumps = np.abs(readings[changes] - readings[changes - 1])
    lengths = np.diff(changes)
    held_values = np.unique(readings[1:][np.diff(readings) == 0])
    ranks = np.searchsorted(held_values, readings)
    is_jump = np.abs(ranks[changes] - ranks[changes - 1]) > LEAST_CORNER
    filled = (lengths > 1) & is_jump[1:]
    sizes = jumps[1:][filled]
    return _Filling(held=True, corners=changes[1:][filled], lengths=lengths[filled], movements=sizes, errors=sizes / 2)


def _lines(readings: Array, ends: Indexes, step: float) -> _Filling:
    """Return those pieces between consecutive `ends` that are sloping straight lines."""
    if len(ends) < FEWEST_PIECES:
        return _Filling(held=False, corners=ends[:0], lengths=ends[:0], movements=np.empty(0), errors=np.empty(0))
    lengths = np.diff(ends)
    rises = np.diff(readings[ends])
    off_line = np.abs(readings - np.interp(np.arange(len(readings)), ends, readings[ends]))
    straight = (lengths > 1) & (np.maximum.reduceat(off_line, ends)[:-1] <= OFF_THE_LINE * step)
    filled = straight & (np.abs(rises) > LEAST_CORNER * step)
    slopes = rises / lengths
    turns = np.abs(np.diff(slopes, prepend=slopes[0]))
    sags = turns * lengths / SAG_DIVISOR
    beyond_a_curve = sags > LEAST_SAG * step
    # Once a drift is taken out of a coarse sensor's readings, its step shows only as the least of the bends.
    bends = np.abs(np.diff(readings, 2))[ends[:-1] - 1]
    beyond_a_step = bends >= LEAST_CORNER * bends.min()
    return _Filling(
        held=False,
        corners=ends[:-1][filled & beyond_a_curve & beyond_a_step],
        lengths=lengths[filled],
        movements=np.abs(rises[filled]),
        errors=sags[filled],
    )


def _is_most_of(filling: _Filling, readings: Array) -> bool:
    path = np.abs(np.diff(readings)).sum()
    has_corners = len(filling.corners) >= max(FEWEST_PIECES, CORNERED_SHARE * len(filling.lengths))
    return bool(has_corners and filling.movements.sum() > FILLED_SHARE * path)


def _follows_moves(corners: Indexes, drivers: Array) -> bool:
    """Tell whether nearly every corner comes a fixed time after a move of a held input or disturbance."""
    is_corner = np.zeros(len(drivers))
    is_corner[corners] = 1
    after_move = np.zeros(len(drivers), bool)
    for moves in (np.diff(drivers, axis=0, prepend=drivers[:1]) != 0).T:
        if moves.mean() <= MOST_MOVING_SHARE:
            dead_time = int(np.argmax(lagged_products(moves, is_corner, LONGEST_DEAD_TIME)))
            after_move |= delayed(moves, dead_time) > 0
    chance = after_move.mean()
    return bool(after_move[corners].mean() - chance > DRIVEN_SHARE * (1 - chance))
