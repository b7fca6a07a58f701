"""How large the moves of a step test may be."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from ..data.diagnosis import LONGEST_DEAD_TIME
from ..support.checks import Array

# The first moves' share of the inputs' ranges. A plant seldom has ten times the gain that its ranges suggest.
FIRST_SIZE = 0.1
# An output that starts within this share of its range from an end makes the first moves smaller in proportion.
AMPLE_ROOM = 0.25
# The least share of an input's range that a move may use. Noise would hide a smaller one.
SMALLEST_SIZE = 0.02
# The size's growth per sample, by the share of their room that the outputs have used: fast while there is plenty.
GROWTH_BY_ROOM_USED = {0.1: 1.025, 0.4: 1.006, 1.0: 1.003}
# The size's factor for each sample outside the band. It halves in about 20.
SHRINKING = 0.97
# How many times as large a move may be as those whose effect has had time to show, by the share of room used.
# The gain may grow with the level, and what remains of the room must take that.
ENLARGEMENT_BY_ROOM_USED = {0.1: 3.0, 0.3: 2.0, 0.6: 1.3}
# Dead times that an effect is given to show, since a slow one takes a while to rise out of the noise.
DEAD_TIMES_TO_WAIT = 1.2


class MoveSize:
    """The size grows while the outputs leave room, but never far beyond what it was a dead time ago.

    Args:
        least_room: The least distance of an output from the end of its range, as a share of that range.
        at_limit: Which inputs start at a limit. They can move only one way, so a test is possible only if that leads
            away from the near end, and their first moves are not made smaller.

    Attributes:
        shares: The share of each input's range that the levels may use.
    """

    def __init__(self, least_room: float, at_limit: NDArray[np.bool_]) -> None:
        wary_size = np.clip(FIRST_SIZE * least_room / AMPLE_ROOM, SMALLEST_SIZE, FIRST_SIZE)
        self._first = np.where(at_limit, FIRST_SIZE, wary_size)
        self._wanted = FIRST_SIZE
        self._most_used = 0.0
        self._past: deque[Array] = deque(maxlen=round(DEAD_TIMES_TO_WAIT * LONGEST_DEAD_TIME) + 1)
        self.shares = self._first

    def update(self, room_used: float, dead_times: Array) -> None:
        """Let a sample pass, in which the outputs used some share of their room."""
        self._most_used = max(self._most_used, room_used)
        growth = SHRINKING if room_used > 1 else self._look_up(GROWTH_BY_ROOM_USED)
        self._wanted = min(max(growth * self._wanted, FIRST_SIZE), 1.0)
        self._past.appendleft(self.shares)
        enlargement = self._look_up(ENLARGEMENT_BY_ROOM_USED)
        allowed = self._first.copy()
        for column, dead_time in enumerate(dead_times):
            wait = round(DEAD_TIMES_TO_WAIT * dead_time)
            if wait < len(self._past):
                allowed[column] = enlargement * self._past[wait][column]
        self.shares = np.minimum(self._wanted, allowed)

    def _look_up(self, table: dict[float, float]) -> float:
        return float(np.interp(self._most_used, list(table), list(table.values())))
