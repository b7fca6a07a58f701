"""Judging the set points of a running loop without holding it up."""

import threading
from collections.abc import Callable

import numpy as np

from ..control.solution import Solution
from ..model.predictor import Predictor
from ..support.checks import Array

# In horizons: the time after which offset correction has settled on a new set point.
SETTLED_HORIZONS = 3
# In standard deviations: a set point that moves less counts as the same.
LEAST_CHANGE = 0.1


class ReferenceCheck:
    """Says if a new set point is unfamiliar, and once the offset has settled, if it is out of reach."""

    def __init__(self, model: Predictor, say: Callable[[str], None]) -> None:
        self._say = say
        self._least_change = LEAST_CHANGE * model.scaling.unit[model.layout.drivers :]
        self._settled_age = SETTLED_HORIZONS * model.horizon
        self._judged: Array | None = None
        self._age = 0
        self._thread: threading.Thread | None = None

    def take(self, goal: Array, solution: Solution) -> None:
        """Take in a step that has succeeded."""
        if self._judged is None or (np.abs(goal - self._judged) > self._least_change).any():
            self._judged, self._age = goal, 0
        if self._age in (0, self._settled_age):
            if self._thread and self._thread.is_alive():
                return
            flag = "reference_unreachable" if self._age else "reference_unfamiliar"
            # It can take many samples' time.
            self._thread = threading.Thread(target=self._judge, args=[solution, flag])
            self._thread.start()
        self._age += 1

    def _judge(self, solution: Solution, flag: str) -> None:
        if getattr(solution, flag):
            self._say(solution.reference_concern or "")

    def close(self) -> None:
        """Wait for a judgement that is under way."""
        if self._thread:
            self._thread.join()
