"""The record of one simulated closed loop, and the figures that are taken from it."""

from dataclasses import dataclass

import numpy as np

from ...model.predictor import DEFAULT_MOVE_WEIGHT
from ...support.checks import Array

# On the input's moves, with all in standard deviations. It is below the default, since users' loops are often brisker.
REHEARSAL_MOVE_WEIGHT = 0.05
# In standard deviations of the output: a step up, one twice as large down, and one back. They stay within the log.
SET_POINTS = (0.7, -0.7, 0.0)
WITHOUT_LOAD = slice(len(SET_POINTS))
WITH_LOAD = slice(len(SET_POINTS), None)
# In standard deviations of the output. A loop with this error has diverged, and is stopped.
DIVERGED_ERROR = 30.0
# Added to a cost, so that the ratio of two perfect runs is defined.
LEAST_COST = 1e-12
# An oscillation is dying away if it falls below this share from the middle third at a set point to the last.
DECAYING_SHARE = 0.5
# In standard deviations of the input: how far it may go to and fro in the last third, in a loop that has settled.
SETTLED_HUNTING = 0.1
# In standard deviations of the input: the RMS move that noise may cause in a loop that has settled.
QUIET_MOVE = 0.12
# A loop is stuck if this share of the error is left at the end of a set point.
STUCK_SHARE = 0.9
# Real set points last longer than rehearsed ones, so the last third at each counts this many times more.
LATE_REPEATS = 3


@dataclass(frozen=True)
class Trial:
    """What a loop did, in standard deviations. Both arrays have the shape (set points, samples of each, channels).

    A loop that diverged has the error `DIVERGED_ERROR` from there on.
    """

    errors: Array
    moves: Array

    def cost(self, set_points: slice = WITHOUT_LOAD) -> float:
        """Return the cost over some of the set points."""
        tracking = np.sum(self.errors[set_points] ** 2)
        return float(tracking + REHEARSAL_MOVE_WEIGHT * np.sum(self.moves[set_points] ** 2) + LEAST_COST)

    def __sub__(self, other: "Trial") -> "Trial":
        shared = slice(len(other.errors))
        return Trial(self.errors[shared] - other.errors, self.moves[shared] - other.moves)

    @property
    def lasting_cost(self) -> float:
        """The cost of the whole run at the default move weight, if each set point went on as in its last third."""
        per_sample = np.sum(self.errors**2, axis=(0, 2)) + DEFAULT_MOVE_WEIGHT * np.sum(self.moves**2, axis=(0, 2))
        return float(per_sample.sum() + LATE_REPEATS * per_sample[-len(per_sample) // 3 :].sum() + LEAST_COST)

    @property
    def hunting(self) -> float:
        """The most that an input goes to and fro in the last third at a set point, unless that is dying away."""
        if self.errors[-1, -1, 0] == DIVERGED_ERROR:
            return DIVERGED_ERROR
        _, middle, late = map(_travel_to_and_fro, np.array_split(self.moves, 3, axis=1))
        return float(np.max(np.where(late > DECAYING_SHARE * middle, late, 0.0)))

    @property
    def is_stuck(self) -> bool:
        """Whether the loop comes no nearer to some set point, as when the inputs move an output only one way."""
        first, last = np.linalg.norm(self.errors[:, [0, -1]], axis=2).T
        return bool((last > STUCK_SHARE * first).any())

    @property
    def late_move(self) -> float:
        """The largest RMS move of an input over the last thirds of all set points."""
        late = self.moves[:, -self.moves.shape[1] // 3 :]
        return float(np.sqrt(np.mean(late**2, axis=(0, 1))).max())


def _travel_to_and_fro(moves: Array) -> Array:
    return np.abs(moves).sum(axis=1) - np.abs(moves.sum(axis=1))
