"""A logged experiment: inputs and outputs, in one or several records."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Array, as_floats, positive, whole_number
from ..support.display import Displayed, plots
from ..support.errors import DataError, SettingError
from .channels import channel_indexes
from .sampling import regridded

# Unnamed channels beyond this many, and beyond the number of rows, mean that an array is transposed.
USUAL_CHANNELS = 8


class Log(Displayed):
    """Inputs and outputs sampled at a fixed rate. Row t holds y[t], measured first, and u[t], applied after it.

    Args:
        u: Inputs, shape (samples,) or (samples, inputs). `log.u` is a read-only 2-D copy.
        y: Outputs, shape (samples,) or (samples, outputs). `log.y` is a read-only 2-D copy.
        dt: Sample time in seconds, if known.
        d: Measured disturbances, timed like u: channels that act on the plant and that no controller can move.
        input_names: One name per input; u1, u2, ... by default. Likewise `output_names` and `disturbance_names`.
        breaks: Rows at which a new record starts. No window spans a break.
        intermittent: Outputs, by name or index, that are measured only now and then. NaN there means "not measured in
            this row". `log.intermittent` holds their names.

    Raises:
        DataError: If the arrays differ in length, look transposed, or hold a value that is not finite.

    Example:
        >>> from casadi_ddkpc import Log
        >>> log = Log(u=[0, 1, 1, 0], y=[20.0, 20.0, 20.5, 20.9], dt=2, input_names=["heater"])
        >>> len(log[1:]), log.y.shape, log.names
        (3, (4, 1), ('heater', 'y1'))
    """

    def __init__(
        self,
        u: ArrayLike,
        y: ArrayLike,
        dt: float | None = None,
        *,
        d: ArrayLike | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        disturbance_names: Sequence[str] | None = None,
        breaks: Sequence[int] = (),
        intermittent: Sequence[str | int] | str | int = (),
    ) -> None:
        self.u, self.y = _columns("u", u), _columns("y", y)
        self.d = np.empty((len(self.u), 0)) if d is None else _columns("d", d)
        for name, other in (("y", self.y), ("d", self.d)):
            if len(other) != len(self.u):
                raise DataError(
                    f"u has shape {self.u.shape} and {name} has shape {other.shape}, but both need one row per "
                    "sample. Cut them to the same length, or transpose them if the channels are in rows."
                )
        for name, array, names in (("u", self.u, input_names), ("y", self.y, output_names)):
            if array.shape[1] > max(len(array), USUAL_CHANNELS, 0 if names is None else len(names)):
                raise DataError(
                    f"{name} has shape {array.shape}: more channels than samples. A log has one row per sample, so "
                    "transpose the arrays with .T. If the shape is right, name the channels."
                )
        self.dt = None if dt is None else positive("dt", dt)
        self.input_names = _names("input", input_names, "u", self.u.shape[1])
        self.output_names = _names("output", output_names, "y", self.y.shape[1])
        self.disturbance_names = _names("disturbance", disturbance_names, "d", self.d.shape[1])
        self.breaks = tuple(sorted({whole_number("A break", row, 1, len(self) - 1) for row in breaks}))
        _refuse_missing("Input", self.u, self.input_names)
        places = sorted(channel_indexes("intermittent", intermittent, self.output_names))
        self.intermittent = tuple(self.output_names[each] for each in places)
        _refuse_missing("Output", self.y, self.output_names, may_lack=places)
        _refuse_missing("Disturbance", self.d, self.disturbance_names)

    def __len__(self) -> int:
        return len(self.u)

    def __repr__(self) -> str:
        return (
            f"Log({len(self)} samples in {len(self.breaks) + 1} record(s), dt={self.dt}, "
            f"inputs={list(self.input_names)}, outputs={list(self.output_names)}"
            + (f", intermittent={list(self.intermittent)})" if self.intermittent else ")")
        )

    def __getitem__(self, span: slice) -> "Log":
        """Return consecutive rows as a log, such as `log[:800]`."""
        if not isinstance(span, slice) or span.step not in (None, 1):
            raise DataError(f"A log takes a slice of consecutive rows, such as log[:800], not {span!r}.")
        start, stop, _ = span.indices(len(self))
        return self.with_rows(self.values[span], [row - start for row in self.breaks if start < row < stop])

    @property
    def values(self) -> Array:
        """All channels side by side: inputs, disturbances, outputs."""
        return np.hstack([self.u, self.d, self.y])

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns of `values`."""
        return self.input_names + self.disturbance_names + self.output_names

    @property
    def spans(self) -> list[tuple[int, int]]:
        """The first row of each record, and the row after its last."""
        return list(pairwise((0, *self.breaks, len(self))))

    def columns(self) -> list[tuple[str, Array]]:
        """Return the time, counted through all records, and the channels."""
        time = ("time (s)" if self.dt else "sample", np.arange(len(self)) * (self.dt or 1.0))
        return [time, *zip(self.names, self.values.T, strict=True)]

    def plot(self, axes: Any = None) -> Any:
        """Draw the channels, on one axes each. Return the axes."""
        return plots().log(self, axes)

    @staticmethod
    def join(logs: "Log | Sequence[Log]") -> "Log":
        """Gather logs of the same channels into one, in which each stays a record of its own.

        Raises:
            DataError: If their channels or sample times differ.
        """
        if isinstance(logs, Log):
            return logs
        if not isinstance(logs, Sequence) or not logs or not all(isinstance(log, Log) for log in logs):
            raise DataError(
                f"Expected a Log or a list of them, not {logs!r:.60}. Make one with Log(u, y) or read_log(path, ...)."
            )
        first = next((log for log in logs if log.dt is not None), logs[0])
        breaks, offset = [], 0
        for log in logs:
            first._check_same_channels(log)
            breaks += [offset + start for start, _ in log.spans]
            offset += len(log)
        intermittent = sorted({each for log in logs for each in log.intermittent_outputs})
        return first.with_rows(np.vstack([log.values for log in logs]), breaks[1:], intermittent=intermittent)

    @property
    def intermittent_outputs(self) -> list[int]:
        """The places of `intermittent` among the outputs."""
        return [place for place, name in enumerate(self.output_names) if name in self.intermittent]

    def filled(self) -> "Log":
        """Return the log with straight lines between the readings of its intermittent outputs.

        Raises:
            DataError: If one has no reading at all.
        """
        if not self.intermittent:
            return self
        values, rows = self.values, np.arange(len(self))
        for name, column in zip(self.names, values.T, strict=True):
            known = ~np.isnan(column)
            if not known.any():
                raise DataError(f"'{name}' has no reading in this log. Take a longer part of it.")
            column[:] = np.interp(rows, rows[known], column[known])
        return self.with_rows(values, self.breaks, intermittent=())

    def shift(self, rows: int) -> "Log":
        """Return the log with its outputs moved down by some rows, or up if `rows` is negative.

        `shift(1)` mends a log in which each row holds the output that followed its input. Each record loses that many
        rows.
        """
        size = abs(whole_number("shift", rows, -len(self)))
        later, earlier, outputs = slice(size, None), slice(-size or None), self.y.shape[1]
        on_inputs, on_outputs = (later, earlier) if rows > 0 else (earlier, later)
        records = [np.hstack([each[on_inputs, :-outputs], each[on_outputs, -outputs:]]) for each in self._records()]
        if not any(map(len, records)):
            raise SettingError(f"shift={rows} leaves no rows. It is a number of rows, and usually 1.")
        return self._of_records(records)

    def decimate(self, factor: int) -> "Log":
        """Return a log with the outputs of every `factor`-th row, and the inputs averaged in between."""
        rows = np.arange(len(self), dtype=float)
        return self.regridded(rows, whole_number("decimate", factor), self.dt and self.dt * factor)

    def regridded(self, times: Array, step: float, dt: float | None) -> "Log":
        """Return the log, whose rows were taken at `times`, sampled every `step` in that unit and `dt` in seconds."""
        pieces = zip(self._records(), np.split(times, self.breaks), strict=True)
        outputs, intermittent = self.y.shape[1], self.intermittent_outputs
        return self._of_records([regridded(rows, outputs, when, step, intermittent) for rows, when in pieces], dt)

    def _records(self) -> list[Array]:
        return np.split(self.values, self.breaks)

    def _of_records(self, records: list[Array], dt: float | None = None) -> "Log":
        ends = np.cumsum([len(each) for each in records if len(each)])
        return self.with_rows(np.vstack(records), ends[:-1].tolist(), dt)

    def with_rows(
        self,
        values: Array,
        breaks: Sequence[int],
        dt: float | None = None,
        *,
        intermittent: Sequence[int] | None = None,
    ) -> "Log":
        """Return a log of the same channels that holds other `values`. What else is given changes too."""
        u, d, y = np.split(values, [self.u.shape[1], -self.y.shape[1]], axis=1)
        return Log(
            u,
            y,
            dt or self.dt,
            d=d if d.shape[1] else None,
            input_names=self.input_names,
            output_names=self.output_names,
            disturbance_names=self.disturbance_names,
            breaks=breaks,
            intermittent=self.intermittent_outputs if intermittent is None else intermittent,
        )

    def _check_same_channels(self, other: "Log") -> None:
        for role in ("input_names", "disturbance_names", "output_names"):
            ours, theirs = getattr(self, role), getattr(other, role)
            reordered = ours != theirs and sorted(ours) == sorted(theirs)
            if len(ours) != len(theirs) or reordered:
                raise DataError(
                    f"The logs have different channels: {list(ours)} and {list(theirs)}. "
                    "Give each log the same channels in the same order."
                )
        if self.dt and other.dt and not np.isclose(self.dt, other.dt, rtol=0.01, atol=0):
            raise DataError(f"The logs have different sample times, {self.dt} and {other.dt}. Resample one of them.")


def _columns(name: str, values: ArrayLike) -> Array:
    array = as_floats(name, values, DataError)
    if array.ndim not in (1, 2) or array.size == 0:
        raise DataError(f"{name} must have shape (samples,) or (samples, channels), but has shape {array.shape}.")
    # It is our own copy already, and a long log should not be copied twice.
    array = np.ascontiguousarray(array.reshape(len(array), -1))
    array.flags.writeable = False
    return array


def _names(role: str, names: Sequence[str] | None, prefix: str, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{prefix}{number + 1}" for number in range(count))
    listed = (names,) if isinstance(names, str) else tuple(str(name) for name in names)
    if len(listed) != count:
        raise DataError(f"{role}_names has {len(listed)} name(s) for {count} {role}(s). Give one name per column.")
    return listed


def _refuse_missing(role: str, values: Array, names: Sequence[str], may_lack: Sequence[int] = ()) -> None:
    is_bad = ~np.isfinite(values)
    is_bad[:, list(may_lack)] = np.isinf(values[:, list(may_lack)])
    bad = np.argwhere(is_bad)
    if len(bad):
        row, column = bad[0]
        found = "NaN" if np.isnan(values[row, column]) else "infinite"
        raise DataError(
            f"{role} {names[column]!r} is {found} in row {row} ({len(bad)} value(s) in all are not finite). "
            "Split the log around those rows and pass the pieces to fit as a list."
            + " If it is measured only now and then, name it in intermittent=."
            * (role == "Output" and found == "NaN")
        )
