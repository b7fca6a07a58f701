"""What a predictor keeps of its log so that a loop around it can be tuned again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.archive import stored_array
from ..support.checks import Array


@dataclass(frozen=True, eq=False)
class SteepRegion:
    """Where the plant may be steeper than the predictor.

    Attributes:
        operating_point: The outputs there.
        gains: For each output, how many times the predicted gain the real one may be.
    """

    operating_point: Array
    gains: Array


@dataclass(frozen=True, eq=False)
class TuningBasis:
    """The range of the speeds of offset correction, in radians per sample, and the worst region if there is one.

    Attributes:
        may_slow_down: Whether the loop settles as well with adaptive offset correction.
    """

    slowest: float
    fastest: float
    steep: SteepRegion | None
    may_slow_down: bool = False

    def state(self) -> dict[str, Any]:
        """Return it as plain data."""
        steep = self.steep and np.array([self.steep.operating_point, self.steep.gains])
        return {"slowest": self.slowest, "fastest": self.fastest, "steep": steep, "may_slow_down": self.may_slow_down}

    @classmethod
    def from_state(cls, state: dict[str, Any], outputs: int) -> "TuningBasis":
        """Undo `state`."""
        steep = None if state["steep"] is None else SteepRegion(*stored_array(state["steep"], 2, outputs))
        return cls(float(state["slowest"]), float(state["fastest"]), steep, bool(state.get("may_slow_down")))
