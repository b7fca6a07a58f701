"""The controller's own short log of what has just happened."""

from collections.abc import Callable

import numpy as np

from ..model.scaling import ABSURD, Scaling
from ..support.checks import Array


class Recent:
    """The last past + horizon + 1 rows, with the columns of `Log.values`. The newest row is the present sample.

    Attributes:
        trusted: How many of the newest rows are free of lost measurements.
    """

    def __init__(self, scaling: Scaling) -> None:
        layout = self.layout = scaling.layout
        self._plausible = scaling.plausible
        self._surely_valid = float(np.min((ABSURD * scaling.unit - np.abs(scaling.mean))[layout.drivers :]))
        self.rows = np.zeros((layout.past + layout.horizon + 1, layout.channels))
        self.trusted = layout.past
        self._past_cells = layout.regressor_cells[: layout.past_outputs.stop] + layout.horizon * layout.channels

    def record(
        self,
        y: Array,
        applied: Array | None,
        forecast: Array | None,
        y_valid: Array | None,
        expected: Callable[[Array], Array],
    ) -> bool:
        """Begin a new row with y[t] and d[t], and tell whether nothing was lost. Its input repeats the last one.

        Args:
            applied: The u[t-1] that really reached the plant, if known.
            forecast: d[t] onwards, if there are disturbances. Lost values are replaced in place by earlier ones.
            y_valid: The least and the greatest reading that are not lost, in rows.
            expected: Gives stand-ins for lost outputs, from the last ones.
        """
        layout, newest, valid = self.layout, self.rows[-1], True
        # This test in plain Python settles nearly every sample, in a fraction of NumPy's time.
        if y_valid is not None or not sum(map(abs, y.tolist())) <= self._surely_valid:
            good = self._plausible(y, slice(layout.drivers, None))
            if y_valid is not None:
                good &= (y_valid[0] <= y) & (y <= y_valid[1])
            if not good.all():
                y, valid = np.where(good, y, expected(newest[layout.drivers :])), False
        if applied is not None:
            good = self._plausible(applied, slice(layout.inputs))
            np.copyto(newest[: layout.inputs], applied, where=good)
            valid &= bool(good.all())
        self.rows[:-1] = self.rows[1:]
        newest[layout.drivers :] = y
        if forecast is not None:
            measured = slice(layout.inputs, layout.drivers)
            good = self._plausible(forecast, measured)
            valid &= bool(good[0].all())
            for row in np.flatnonzero(~good.all(axis=1)):
                np.copyto(forecast[row], forecast[row - 1] if row else newest[measured], where=~good[row])
            newest[measured] = forecast[0]
        self.trusted = min(self.trusted + 1, len(self.rows)) if valid else 0
        return valid

    def past(self) -> Array:
        """Return the regressor's entries u_ini and y_ini."""
        return self.rows.take(self._past_cells)

    def completed_window(self) -> tuple[Array, Array] | None:
        """Return the regressor and target of the newest window that is whole and trusted, if there is one."""
        if self.trusted < len(self.rows):
            return None
        return self.rows.take(self.layout.regressor_cells), self.rows.take(self.layout.target_cells)
