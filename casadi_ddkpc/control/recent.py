"""The controller's own short log of what has just happened."""

from collections.abc import Callable

import numpy as np

from ..data.levels import LONGEST_HOLD
from ..data.windows import Layout
from ..model.scaling import ABSURD, Scaling
from ..support.checks import Array
from .sample import Sample


def row_count(layout: Layout) -> int:
    """Return how many rows are kept: those of one whole window."""
    return layout.past + layout.horizon + 1


def empty_rows(layout: Layout) -> Array:
    """Return zeros in the shape of `Recent.rows`."""
    return np.zeros((row_count(layout), layout.channels))


class Recent:
    """The last rows, with the columns of `Log.values`. The newest row is the present sample.

    Args:
        patience: For each output, the most samples between two readings, or 0 if it is not intermittent.

    Attributes:
        trusted: How many of the newest rows are free of lost measurements.
        heard: The same for each output, whatever was lost of the other outputs.
        silent: For each output, the samples since its last reading. It is counted only beside `patience`.
        withheld: What the guard against hunting has kept of each row's inputs from the plant.
    """

    def __init__(self, scaling: Scaling, patience: Array | None = None) -> None:
        layout = self._layout = scaling.layout
        self.rows = empty_rows(layout)
        self.trusted = 0
        self.heard = np.zeros(layout.outputs)
        self.silent = np.zeros(layout.outputs)
        self.withheld: Array | None = None
        self._patience = patience
        self._plausible = scaling.plausible
        self._inputs = slice(layout.inputs)
        self._disturbances = slice(layout.inputs, layout.drivers)
        self._outputs = slice(layout.drivers, None)
        plausible_size = ABSURD * scaling.unit - np.abs(scaling.mean)
        self._surely_plausible = float(plausible_size[self._outputs].min())
        self._past_cells = layout.regressor_cells[: layout.past_outputs.stop] + layout.horizon * layout.channels

    def record(self, sample: Sample, y_valid: Array | None, stand_in: Callable[[Array], Array]) -> bool:
        """Begin a new row with y[t] and d[t], and tell whether nothing was lost. Its input repeats the last one.

        Args:
            sample: Lost values in its disturbances are replaced in place by earlier ones.
            y_valid: The least and the greatest reading that are not lost, in rows.
            stand_in: Gives values for lost outputs, from the last ones.
        """
        y = sample.y
        lost = self._lost_outputs(y, y_valid)
        drivers_are_valid = True
        if self._patience is not None:
            y, lost = self._with_gaps(y, lost, self._patience)
        elif lost is not None:
            y = np.where(lost, stand_in(self.outputs()), y)
        if sample.u_applied is not None:
            drivers_are_valid &= self._record_applied(sample.u_applied)
        self.rows[:-1] = self.rows[1:]
        if self.withheld is not None:
            self.withheld[:-1] = self.withheld[1:]
        self.rows[-1, self._outputs] = y
        if sample.disturbance is not None:
            drivers_are_valid &= self._record_disturbance(sample.disturbance)
        valid = drivers_are_valid and lost is None
        self.trusted = min(self.trusted + 1, len(self.rows)) if valid else 0
        self.heard = np.minimum(self.heard + 1, len(self.rows))
        if not valid:
            self.heard[lost if drivers_are_valid else slice(None)] = 0
        return valid

    def _with_gaps(self, y: Array, unread: np.ndarray | None, patience: Array) -> tuple[Array, np.ndarray | None]:
        """Return y with the last values where it has no reading, and which of those count as lost."""
        if unread is None:
            self.silent[:] = 0
            return y, None
        self.silent = np.where(unread, np.minimum(self.silent + 1, LONGEST_HOLD), 0)
        lost = unread & ~(np.isnan(y) & (self.silent < patience))
        return np.where(unread, self.outputs(), y), lost if lost.any() else None

    def _lost_outputs(self, y: Array, y_valid: Array | None) -> np.ndarray | None:
        """Return which outputs are lost, or None if none is."""
        # This test in plain Python settles nearly every sample, in a fraction of NumPy's time.
        if y_valid is None and sum(map(abs, y.tolist())) <= self._surely_plausible:
            return None
        good = self._plausible(y, self._outputs)
        if y_valid is not None:
            low, high = y_valid
            good &= (low <= y) & (y <= high)
        return None if good.all() else ~good

    def _record_applied(self, u: Array) -> bool:
        good = self._plausible(u, self._inputs)
        np.copyto(self.rows[-1, self._inputs], u, where=good)
        return bool(good.all())

    def _record_disturbance(self, forecast: Array) -> bool:
        good = self._plausible(forecast, self._disturbances)
        for row in np.flatnonzero(~good.all(axis=1)):
            earlier = forecast[row - 1] if row else self.rows[-1, self._disturbances]
            np.copyto(forecast[row], earlier, where=~good[row])
        self.rows[-1, self._disturbances] = forecast[0]
        return bool(good[0].all())

    def record_input(self, u: Array) -> None:
        """Complete the newest row with u[t]."""
        self.rows[-1, self._inputs] = u

    def record_given(self, u: Array) -> None:
        """Note that the plant is given u in place of the newest row's input."""
        if self.withheld is None:
            self.withheld = np.zeros((len(self.rows), len(u)))
        self.withheld[-1] = self.inputs() - u

    def inputs(self) -> Array:
        """Return the newest inputs."""
        return self.rows[-1, self._inputs]

    def outputs(self) -> Array:
        """Return the newest outputs."""
        return self.rows[-1, self._outputs]

    def past(self) -> Array:
        """Return the regressor's entries u_ini and y_ini."""
        return self.rows.take(self._past_cells)

    def completed_window(self) -> tuple[Array, Array] | None:
        """Return the regressor and target of the newest window that is whole and trusted, if there is one."""
        return self._window(self.rows)

    def plant_window(self) -> tuple[Array, Array] | None:
        """Return that window with the inputs that the plant was given."""
        if self.withheld is None:
            return self._window(self.rows)
        rows = self.rows.copy()
        rows[:, self._inputs] -= self.withheld
        return self._window(rows)

    def _window(self, rows: Array) -> tuple[Array, Array] | None:
        if self.trusted < len(rows):
            return None
        return rows.take(self._layout.regressor_cells), rows.take(self._layout.target_cells)
