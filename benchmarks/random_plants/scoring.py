"""The figures of a closed-loop run, all in standard deviations of the case's log."""

from typing import NamedTuple

import numpy as np

from .case import HOLD, Case, Record

# On an input's squared move, beside a weight of 1 on an output's squared error.
MOVE_WEIGHT = 0.1
# A loop settles if, in the last third at every set point, each output's RMS error and each input's spread are less.
SETTLED_ERROR, SETTLED_SPREAD = 0.15, 0.3


class Score(NamedTuple):
    """The cost of a run, and its worst RMS error and input spread late at a set point."""

    cost: float
    error: float
    spread: float

    @property
    def hunts(self) -> bool:
        return not self.spread < SETTLED_SPREAD

    @property
    def settles(self) -> bool:
        return self.error < SETTLED_ERROR and not self.hunts


FAILED = Score(np.inf, np.inf, np.inf)


def _standardised(case: Case, record: Record) -> tuple[np.ndarray, np.ndarray]:
    errors = (record.y - case.reference[..., None]) / case.log.y.std(axis=0)[:, None]
    return errors, record.u / case.log.u.std(axis=0)[:, None]


def costs(case: Case, record: Record) -> np.ndarray:
    """Return the cost of each copy of the run."""
    errors, inputs = _standardised(case, record)
    moves = np.diff(inputs, axis=0, prepend=0.0)
    return np.sum(errors**2, axis=(0, 1)) + MOVE_WEIGHT * np.sum(moves**2, axis=(0, 1))


def score(case: Case, record: Record) -> Score:
    """Return the figures of a single run."""
    errors, inputs = (_late(each) for each in _standardised(case, record))
    error = np.sqrt(np.mean(errors**2, axis=1)).max()
    return Score(float(costs(case, record)[0]), float(error), float(inputs.std(axis=1).max()))


def _late(signal: np.ndarray) -> np.ndarray:
    return signal.reshape(len(signal) // HOLD, HOLD, -1)[:, -HOLD // 3 :]
