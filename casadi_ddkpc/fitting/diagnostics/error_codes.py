"""Finding the values that a sensor sends in place of a reading, such as -127."""

import numpy as np

from ...support.checks import Array
from .signals import robust_range

# The most codes per channel. Sensors have few, and peeling off more would eat into real readings.
MOST_CODES = 4
# With fewer distinct values a channel is a switch or a coarse sensor, whose levels all lie far apart.
FEWEST_LEVELS = 12
# The least gap between a code and an output's other readings, in their robust ranges. A plant passes through a gap.
OUTPUT_CODE_GAP = 0.5
# The same for a disturbance, which may well jump.
DISTURBANCE_CODE_GAP = 3.0
# In robust ranges. Beyond this gap a value is a code however often it occurs.
ABSURD_CODE_GAP = 100
# The quantile of the changes per sample that stands for the fastest real move, leaving out those to other codes.
FASTEST_MOVE_QUANTILE = 0.99
# The gap must be this many of those moves, so that no real one crosses it.
CODE_GAP_IN_MOVES = 2


def error_codes(readings: Array, *, is_output: bool) -> list[float]:
    """Return extreme values that repeat exactly, with a gap to the rest that no real move crosses."""
    least_gap = OUTPUT_CODE_GAP if is_output else DISTURBANCE_CODE_GAP
    codes: list[float] = []
    while len(codes) < MOST_CODES:
        code = _outermost_code(readings, least_gap)
        if code is None:
            break
        codes.append(code)
        readings = readings[readings != code]
    return codes


def _outermost_code(readings: Array, least_gap: float) -> float | None:
    """Return the least value if it is a code, or else the greatest if that is one."""
    levels = np.unique(readings)
    if len(levels) < FEWEST_LEVELS:
        return None
    for extreme, neighbour in ((levels[0], levels[1]), (levels[-1], levels[-2])):
        if _is_code(readings, extreme, abs(extreme - neighbour), least_gap):
            return float(extreme)
    return None


def _is_code(readings: Array, value: float, gap: float, least_gap: float) -> bool:
    """Tell whether a value at a `gap` from all others is a code. `least_gap` is in their robust ranges."""
    others = readings[readings != value]
    usual_range = robust_range(others)
    occurrences = len(readings) - len(others)
    repeats_in_a_minority = 1 < occurrences < len(readings) / 2
    absurd = usual_range > 0 and gap > ABSURD_CODE_GAP * usual_range
    if not (repeats_in_a_minority or absurd):
        return False
    fastest_move = np.quantile(np.abs(np.diff(others)), FASTEST_MOVE_QUANTILE)
    return bool(gap > max(least_gap * usual_range, CODE_GAP_IN_MOVES * fastest_move))
