"""The controller's own short log of what has just happened."""

import numpy as np

from ..checks import Array
from ..data.windows import Layout


class Recent:
    """The last past + horizon + 1 rows, with the columns of `Log.values`. The newest row is the present sample.

    Attributes:
        trusted: How many of the newest rows are free of lost measurements.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.rows = np.zeros((layout.past + layout.horizon + 1, layout.channels))
        self.trusted = layout.past
        self._past_cells = layout.regressor_cells[: layout.past_outputs.stop] + layout.horizon * layout.channels

    def advance(self, y: Array, *, trusted: bool) -> None:
        """Begin a new row with y[t]. Its inputs and disturbances repeat the last ones until they are written."""
        self.rows[:-1] = self.rows[1:]
        self.rows[-1, self.layout.drivers :] = y
        self.trusted = min(self.trusted + 1, len(self.rows)) if trusted else 0

    def past(self) -> Array:
        """Return the regressor's entries u_ini and y_ini."""
        return self.rows.take(self._past_cells)

    def completed_window(self) -> tuple[Array, Array] | None:
        """Return the regressor and target of the newest window that is whole and trusted, if there is one."""
        if self.trusted < len(self.rows):
            return None
        return self.rows.take(self.layout.regressor_cells), self.rows.take(self.layout.target_cells)
