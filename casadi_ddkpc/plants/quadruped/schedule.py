"""Settings that change in steps during a run."""

import numpy as np
from numpy.typing import ArrayLike

from ...support.checks import Array, as_floats, frozen
from ...support.errors import SettingError


class Schedule:
    """Rows of a start time and the values that hold from then on. Values alone hold for the whole run."""

    def __init__(self, name: str, rows: ArrayLike, columns: tuple[str, ...]) -> None:
        table = as_floats(name, rows)
        if table.ndim < 2:
            table = np.append(0.0, table)[np.newaxis]
        if table.shape[1:] != (1 + len(columns),) or not table.size or not np.isfinite(table).all():
            raise SettingError(
                f"{name} must be rows of finite numbers [start time in s, {', '.join(columns)}], but is {rows!r:.80}."
            )
        self._starts, self.values = table[:, 0], frozen(table[:, 1:])
        if self._starts[0] != 0 or (np.diff(self._starts) <= 0).any():
            raise SettingError(
                f"The start times of {name} must begin at 0 and increase, but are {self._starts.tolist()!r:.80}."
            )

    def at(self, time: float) -> Array:
        """Return the values in force at `time`."""
        return self.values[np.searchsorted(self._starts, time, side="right") - 1]
