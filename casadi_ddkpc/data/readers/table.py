"""All columns of a file, and the way from them to a log."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...support.checks import Array, Indexes, positive, whole_number
from ...support.errors import SettingError
from ..channels import Selection
from ..log import Log
from .alignment import Signal, aligned, rows_are_partial, shared_clock
from .columns import Column
from .matching import select
from .roles import Roles, new_readings
from .source import MAX_VALUES, Source
from .timebase import TimeBase, find_counter, find_time_column, in_seconds, measure, overlooked_gap, stated_sample_time


class Table:
    """What `read_table` found, before any column has a role.

    Attributes:
        name: The file, as messages call it.
        columns: In the order that indexes count. The arrays of a .mat or .npz file may differ in length.
    """

    def __init__(
        self, source: Source, columns: Sequence[Column], lines: Indexes | None = None, dt: float | None = None
    ) -> None:
        self.name = source.name
        self.columns = tuple(columns)
        self._source, self._lines, self._stated = source, lines, dt

    def __len__(self) -> int:
        return max(len(column.values) for column in self.columns)

    def __repr__(self) -> str:
        return f"Table({self.name!r}, {len(self)} rows, columns={[column.name for column in self.columns]})"

    def place(self, row: int) -> str:
        """Say where a row is: "line 12" of a file or sheet, counted from 1, or else "row 11", counted from 0."""
        return f"row {row}" if self._lines is None else f"line {self._lines[row]}"

    def time_base(self, time: str | int | None = "auto", dt: float | None = None) -> TimeBase:
        """Find the sample time, the jitter and the gaps. The arguments are those of `read_log`."""
        longest = max(self.columns, key=lambda column: (len(column.values), column.clock is not None))
        return self._time_base(longest.clock if longest.clock and time == "auto" else time, dt, [], len(self))

    def to_log(
        self,
        inputs: Selection,
        outputs: Selection,
        *,
        disturbances: Selection = (),
        intermittent: Selection = (),
        time: str | int | None = "auto",
        dt: float | None = None,
        resample: float | None = None,
        decimate: int = 1,
        shift: int = 0,
    ) -> Log:
        """Give columns their roles. The arguments are those of `read_log`."""
        resample = None if resample is None else positive("resample", resample)
        if whole_number("decimate", decimate, 1, len(self)) > 1 and resample:
            raise SettingError("resample and decimate both set the sample time. Pass only one of them.")
        wanted = (inputs, disturbances, outputs, intermittent)
        roles = Roles(*(select(self.columns, each, self._source) for each in wanted))
        chosen = roles.chosen
        clock = shared_clock(chosen) if time == "auto" else None
        if time == "auto" and not clock and all(column.clock for column in chosen):
            self._check_signals(chosen, None)
            signals = [self._signal(each, in_seconds(each.clock, self._source), roles) for each in chosen]  # type: ignore[arg-type]
            return self._aligned_log(roles, signals, resample or dt, shift, decimate)
        self._check_signals(chosen, max(len(each.values) for each in chosen))
        values = np.column_stack([column.values for column in chosen])
        base = self._time_base(clock or time, dt, chosen, len(values))
        present = ~np.isnan(values)
        is_regular = np.array([each not in roles.intermittent for each in chosen])
        if base.dt and base.times is not None and rows_are_partial(present, is_regular, resampled=bool(resample)):
            own = (np.where(each, base.times, np.nan) for each in present.T)
            signals = [self._signal(each, times, roles) for each, times in zip(chosen, own, strict=True)]
            return self._aligned_log(roles, signals, resample, shift, decimate)
        if resample and not base.dt:
            raise SettingError(f"resample needs the sample time of {self.name}. Pass time= or dt=.")
        times: Array = np.arange(len(values), dtype=float) * (base.dt or 1.0) if base.times is None else base.times
        for column in roles.intermittent:
            values[:, chosen.index(column)] = new_readings(column, self._source)
        regular = [each for each in chosen if each not in roles.intermittent]
        rows, breaks = self._records(values[:, is_regular], times, regular, base, resample)
        log = roles.log(values[rows], base.dt, breaks)
        times = times[rows]
        if whole_number("shift", shift, -len(log)):
            times = log.with_rows(np.tile(times[:, None], len(log.names)), log.breaks).shift(shift).u[:, 0]
            log = log.shift(shift)
        if resample:
            seconds = sum(np.ptp(each) for each in np.split(times, log.breaks))
            if (seconds / resample + len(log.spans)) * len(log.names) > MAX_VALUES:
                raise SettingError(
                    f"resample={resample} gives over {MAX_VALUES:,} values. Choose a longer sample time."
                )
            return log.regridded(times, resample, resample)
        return log.decimate(decimate) if decimate > 1 else log

    def _signal(self, column: Column, times: Array, roles: Roles) -> Signal:
        if column.clock:
            self._check_readable(column.clock, len(column.values))
        if column in roles.intermittent:
            return Signal(column.name, times, new_readings(column, self._source), held=False, intermittent=True)
        return Signal(column.name, times, column.values, held=column not in roles.outputs)

    def _aligned_log(self, roles: Roles, signals: list[Signal], dt: float | None, shift: int, decimate: int) -> Log:
        values, breaks, step = aligned(signals, dt and positive("dt", dt), self._source)
        log = roles.log(values, step, breaks)
        log = log.shift(shift) if shift else log
        return log.decimate(decimate) if decimate > 1 else log

    def _check_readable(self, column: Column, length: int | None) -> None:
        place = f"column {column.name!r}"
        if column.fault:
            raise self._source.error(column.fault[1], f"{self.place(column.fault[0])}, {place}")
        if column.kind == "empty":
            raise self._source.error("It holds no numbers. Choose another column.", place)
        if length is not None and len(column.values) != length:
            raise self._source.error(
                f"It has {len(column.values)} value(s) where another has {length}. Choose columns of one length.", place
            )

    def _check_signals(self, chosen: list[Column], length: int | None) -> None:
        counts = Counter(chosen)
        for column in chosen:
            self._check_readable(column, length)
            if column.kind == "time":
                raise SettingError(f"Column {column.name!r} of {self.name} holds times. Choose a column of numbers.")
            if counts[column] > 1:
                raise SettingError(f"Column {column.name!r} of {self.name} is chosen twice. Give each one role.")

    def _time_base(
        self, time: Column | str | int | None, dt: float | None, chosen: list[Column], length: int
    ) -> TimeBase:
        dt = None if dt is None else positive("dt", dt)
        taken = set(chosen)
        free = [column for column in self.columns if column not in taken]
        counter = None
        if time == "auto":
            alongside = [column for column in free if len(column.values) == length]
            column = find_time_column(alongside) or (counter := find_counter(alongside))
            if not column and (found := overlooked_gap(alongside)):
                self._source.warn(
                    "It rises steadily but jumps here, so samples may be missing. If it is the time or a counter, "
                    "pass it as time=, and the log is split there. If not, pass time=None.",
                    f"{self.place(found[1])}, column {found[0].name!r}",
                )
        elif time is None or isinstance(time, Column):
            column = time
        else:
            column, *others = select(self.columns, [time], self._source)
            if others:
                raise SettingError(f"time must name one column, such as {column.name!r}, but is {time!r}.")
        base = TimeBase()
        if column:
            self._check_readable(column, length)
            base = measure(column, self._source, is_counter=column is counter and not self._source.time_unit)
        if dt and base.dt and abs(dt / base.dt - 1) > 0.05:
            raise SettingError(
                f"dt is {dt}, but column {base.column!r} of {self.name} steps by {base.dt} s. Pass time_unit= to "
                "correct its unit, time=None to ignore it, or resample= to change the sample time."
            )
        dt = dt or base.dt or stated_sample_time(free) or self._stated
        if dt and base.dt is None and base.times is not None:
            base = replace(base, times=base.times * dt / np.nanmedian(np.diff(base.times[~np.isnan(base.times)])))
        return replace(base, dt=dt)

    def _records(
        self, values: Array, times: Array, chosen: list[Column], base: TimeBase, resample: float | None
    ) -> tuple[Indexes, list[int]]:
        """Return the rows to keep and the breaks among them, with a warning for each kind of flaw."""
        absent = np.isnan(np.column_stack([values, times]))
        incomplete = absent.any(axis=1)
        rows = np.flatnonzero(~incomplete)
        if not len(rows):
            raise self._source.error("No row has a number in each chosen column. Choose columns logged together.")
        # A wholly blank row is no sample: the times around it tell whether one is missing.
        missing = incomplete & ~absent.all(axis=1)
        if missing.any():
            first = int(missing.argmax())
            name = [*(column.name for column in chosen), base.column][absent[first].argmax()]
            self._source.warn(
                f"A value is missing. {missing.sum()} such row(s) were dropped, and the log is "
                f"{'resampled across short holes and split at long ones' if resample else 'split there'}.",
                f"{self.place(first)}, column {name!r}",
            )
        flaws = np.array(missing)
        flaws[list(base.gaps)] = True
        splits = np.diff(np.cumsum(flaws)[rows]) > 0
        steps = np.diff(times[rows])
        if resample and base.dt:
            splits &= (steps < 0) | (steps >= 1.5 * max(resample, base.dt))
        elif base.jitter > 0.1:
            self._source.warn(f"The time steps vary by {base.jitter:.0%}. Pass resample= to make them even.")
        jumps = np.flatnonzero(splits & (np.diff(np.cumsum(missing)[rows]) == 0))
        if len(jumps):
            unit = f" s instead of {base.dt:g} s" if base.dt else ""
            self._source.warn(
                f"The time steps by {steps[jumps[0]]:g}{unit}. The log is split at {len(jumps)} such gap(s). "
                "If the sampling is merely uneven, pass resample= with a sample time.",
                f"{self.place(rows[jumps[0] + 1])}, column {base.column!r}",
            )
        return rows, (np.flatnonzero(splits) + 1).tolist()
