"""Hankel windows: how a stretch of a log becomes a regressor and a target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..support.checks import Array, Indexes, whole_number
from ..support.errors import DataError, SettingError, unknown_choice
from .log import Log

TIMINGS = ("current", "paper")
MAX_PAST = 500
MAX_HORIZON = 500
MAX_WINDOW_ENTRIES = 2000


@dataclass(frozen=True)
class Layout:
    """The order of the entries of a window. Within each block, time runs slowest and the channel fastest.

    The regressor ζ is u[t-η..t-1], y[t-η+1..t], u[t..t+L-1] and the target is y[t+1..t+L].
    With `timing="paper"` every output is one sample older, so y[t] is predicted and not used.
    Measured disturbances count as further inputs, after the real ones.

    Attributes:
        past: η, the number of past samples.
        horizon: L, the number of predicted samples.
        inputs: m, the number of inputs.
        outputs: p, the number of outputs.
        disturbances: The number of measured disturbances.
    """

    past: int
    horizon: int
    inputs: int
    outputs: int
    disturbances: int = 0
    timing: str = "current"

    def __post_init__(self) -> None:
        object.__setattr__(self, "past", whole_number("past", self.past, most=MAX_PAST))
        object.__setattr__(self, "horizon", whole_number("horizon", self.horizon, most=MAX_HORIZON))
        if self.timing not in TIMINGS:
            raise unknown_choice("timing", self.timing, TIMINGS)
        entries = (self.past + self.horizon) * self.channels
        if entries > MAX_WINDOW_ENTRIES:
            raise SettingError(
                f"(past + horizon) * channels is {entries}, and can be at most {MAX_WINDOW_ENTRIES}. "
                "Decimate the log, so that fewer samples cover the same time."
            )

    @classmethod
    def of(cls, log: Log, past: int, horizon: int, timing: str = "current") -> "Layout":
        """Return the layout for the channels of a log."""
        return cls(past, horizon, log.u.shape[1], log.y.shape[1], log.d.shape[1], timing)

    @property
    def drivers(self) -> int:
        """The number of inputs and measured disturbances."""
        return self.inputs + self.disturbances

    @property
    def channels(self) -> int:
        """The number of columns of `Log.values`."""
        return self.drivers + self.outputs

    @property
    def output_lead(self) -> int:
        """How many rows the outputs of a window lie ahead of its inputs."""
        return int(self.timing == "current")

    @property
    def next_output(self) -> int:
        """The row of a prediction that holds y[t+1], or the nearest to it."""
        return min(1 - self.output_lead, self.horizon - 1)

    @property
    def span(self) -> int:
        """The number of log rows that one window covers."""
        return self.past + self.horizon + self.output_lead

    @property
    def size(self) -> int:
        """The length of the regressor."""
        return self.past * self.channels + self.horizon * self.drivers

    @property
    def least_entries(self) -> int:
        """The fewest windows that determine the affine trend, with one to spare."""
        return self.size + 2

    @property
    def past_outputs(self) -> slice:
        """Where y_ini lies in the regressor."""
        return slice(self.past * self.drivers, self.past * self.channels)

    @cached_property
    def future_drivers(self) -> Indexes:
        """Where the future inputs and disturbances lie in the regressor, shape (horizon, drivers)."""
        return np.arange(self.past * self.channels, self.size).reshape(self.horizon, self.drivers)

    @cached_property
    def driver_entries(self) -> Indexes:
        """Where all inputs and disturbances, past and future, lie in the regressor."""
        return np.append(np.arange(self.past_outputs.start), self.future_drivers)

    @cached_property
    def planned(self) -> Indexes:
        """Where ū lies in the regressor, shape (horizon * inputs,)."""
        return self.future_drivers[:, : self.inputs].ravel()

    @cached_property
    def regressor_cells(self) -> Indexes:
        """For each entry of the regressor, its place in the flattened rows of the window."""
        drivers, outputs = self._cells()
        return np.concatenate([drivers[: self.past], outputs[: self.past], drivers[self.past :]], axis=None)

    @cached_property
    def target_cells(self) -> Indexes:
        """For each entry of the target, its place in the flattened rows of the window."""
        return self._cells()[1][self.past :].ravel()

    def _cells(self) -> tuple[Indexes, Indexes]:
        grid = np.arange(self.span * self.channels).reshape(self.span, self.channels)
        return grid[: self.past + self.horizon, : self.drivers], grid[self.output_lead :, self.drivers :]

    def without_delays(self, delays: Sequence[int]) -> "Layout":
        """Return the layout of what is left of a window when the longest delay is taken off its past."""
        return replace(self, past=self.past - max(delays, default=0))

    def acting_entries(self, delays: Sequence[int]) -> Indexes:
        """Return where the regressor of `without_delays` lies in this one, with each driver taken at its own delay."""
        cells = self.without_delays(delays).regressor_cells
        shifts = np.pad(delays, (0, self.outputs))[cells % self.channels]
        entry_of_cell = np.zeros(self.span * self.channels, np.intp)
        entry_of_cell[self.regressor_cells] = np.arange(self.size)
        return entry_of_cell[cells + (max(delays) - shifts) * self.channels]

    def starts(self, log: Log) -> Indexes:
        """Return the first row of every window that lies within one record."""
        return np.concatenate([np.arange(start, stop - self.span + 1) for start, stop in log.spans])

    def simulated_rows(self, log: Log) -> Indexes:
        """Return the rows that a free run predicts: all but those that start a record."""
        return np.concatenate([np.arange(start + self.past + self.output_lead, stop) for start, stop in log.spans])

    def cut(self, values: Array, starts: Indexes) -> tuple[Array, Array]:
        """Return the regressors (windows, size) and targets (windows, horizon * outputs) that begin at `starts`."""
        flat, first = values.ravel(), starts[:, None] * self.channels
        return flat[first + self.regressor_cells], flat[first + self.target_cells]

    def windows(self, log: Log) -> tuple[Array, Array]:
        """Return all regressors and targets of a log: the transposes of col(U_P, Y_P, U_F) and of Y_F."""
        self.check(log)
        return self.cut(log.values, self.starts(log))

    def check(self, log: Log) -> None:
        """Refuse a log that has other channels, or not one whole window."""
        found = (log.u.shape[1], log.d.shape[1], log.y.shape[1])
        if found != (self.inputs, self.disturbances, self.outputs):
            raise DataError(
                f"The log's numbers of inputs, disturbances and outputs are {found}, "
                f"but the model needs {(self.inputs, self.disturbances, self.outputs)}."
            )
        if not len(self.starts(log)):
            raise DataError(f"No record of the log has the {self.span} rows that one window needs.")
