"""What a rig's sensors last gave, where some of them are intermittent."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..control.intermittent import OVERDUE_GAPS, UNKNOWN_GAP
from ..support.checks import Array
from .channels import Channel


class LatestReadings:
    """Holds an intermittent output's reading until the next one, or until that is overdue.

    Args:
        patience: The most samples between two readings, by the sensors' places. By default that of a controller.

    Attributes:
        values: One for each sensor, or NaN.
    """

    def __init__(self, sensors: Sequence[Channel], patience: Mapping[int, int]) -> None:
        usual = OVERDUE_GAPS * UNKNOWN_GAP
        self._patience = np.array(
            [patience.get(place, usual) * each.intermittent for place, each in enumerate(sensors)]
        )
        self._ages = np.zeros(len(sensors), int)
        self.values = np.full(len(sensors), np.nan)

    def take(self, sensed: Array, missed: int = 0) -> None:
        """Take in a sample's readings, after some samples that were left out."""
        is_new = np.isfinite(sensed)
        self._ages = np.where(is_new, 0, self._ages + 1 + missed)
        self.values = np.where(is_new, sensed, np.where(self._ages < self._patience, self.values, np.nan))

    @property
    def complete(self) -> bool:
        """Whether every sensor has a value."""
        return bool(np.isfinite(self.values).all())

    @property
    def awaited(self) -> bool:
        """Whether some have none, but only because their first reading is not due yet."""
        missing = np.isnan(self.values)
        return bool(missing.any() and (self._ages < self._patience)[missing].all())
