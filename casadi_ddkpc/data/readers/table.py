"""All columns of a file, and the way from them to a log."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...support.checks import Array, positive, whole_number
from ...support.errors import SettingError
from ..channels import Selection, split_unit
from ..log import Log
from .alignment import aligned, rows_are_partial, shared_clock
from .columns import Column
from .matching import select
from .ordering import clock_changes
from .records import records
from .roles import Roles
from .signals import Signal
from .source import MAX_VALUES, Places, Source
from .timebase import (
    TimeBase,
    find_counter,
    find_time_column,
    in_seconds,
    measure,
    overlooked_gap,
    stated_sample_time,
    unread_time,
)


class Table:
    """What `read_table` found, before any column has a role.

    Attributes:
        name: The file, as messages call it.
        columns: In the order that indexes count. The arrays of a .mat or .npz file may differ in length.
    """

    def __init__(
        self, source: Source, columns: Sequence[Column], places: Places | None = None, dt: float | None = None
    ) -> None:
        self.name = source.name
        self.columns = _named_apart(columns)
        self.source, self._places, self._stated = source, places or Places(), dt

    def __len__(self) -> int:
        return max(len(column.values) for column in self.columns)

    def __repr__(self) -> str:
        return f"Table({self.name!r}, {len(self)} rows, columns={[column.name for column in self.columns]})"

    def place(self, row: int) -> str:
        """Say where a row is: "line 12" of a file or sheet, counted from 1, or else "row 11", counted from 0."""
        return self._places.of(row)

    def time_base(self, time: str | int | None = "auto", dt: float | None = None) -> TimeBase:
        """Find the sample time, the jitter and the gaps. The arguments are those of `read_log`."""
        longest = max(self.columns, key=lambda column: (len(column.values), column.clock is not None))
        clock = longest.clock if longest.clock and time == "auto" else time
        return self._time_base(*self._time_column(clock, [], len(self)), dt, [])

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
        roles = Roles(*(select(self.columns, each, self.source) for each in wanted))
        chosen = roles.chosen
        clock = shared_clock(chosen) if time == "auto" else None
        own_clocks = [each.clock for each in chosen if each.clock] if time == "auto" and not clock else []
        has_own_times = len(own_clocks) == len(chosen)
        self._check_signals(chosen, None if has_own_times else max(len(each.values) for each in chosen))
        roles = roles.with_new_readings(self.source)
        if has_own_times:
            for own in own_clocks:
                self.check_readable(own)
            signals = roles.signals([in_seconds(own, self.source) for own in own_clocks])
            log = self._aligned_log(roles, signals, own_clocks, resample or dt, shift)
        else:
            log = self._log_of_rows(roles, clock or time, dt, resample, shift)
        return log.decimate(decimate) if decimate > 1 else log

    def _log_of_rows(
        self, roles: Roles, time: Column | str | int | None, dt: float | None, resample: float | None, shift: int
    ) -> Log:
        """Return the log of columns that share their rows."""
        chosen = roles.chosen
        clock, is_counter = self._time_column(time, chosen, len(chosen[0].values))
        if clock:
            # A row without any of the chosen columns is another column's.
            is_ours = np.logical_or.reduce([each.logged for each in chosen])
            clock = replace(clock, values=np.where(is_ours, clock.values, np.nan))
        if clock and not is_counter:
            signals = roles.signals([np.where(each.logged, clock.values, np.nan) for each in chosen])
            if rows_are_partial(signals):
                seconds = in_seconds(clock, self.source)
                signals = [each._replace(times=np.where(np.isnan(each.times), np.nan, seconds)) for each in signals]
                return self._aligned_log(roles, signals, [clock], resample, shift)
        base = self._time_base(clock, is_counter, dt, chosen)
        if resample and not base.dt:
            raise SettingError(f"resample needs the sample time of {self.name}. Pass time= or dt=.")
        values = np.column_stack([column.values for column in chosen])
        times: Array = np.arange(len(values), dtype=float) * (base.dt or 1.0) if base.times is None else base.times
        regular = [each for each in chosen if each not in roles.intermittent]
        rows, breaks = records(regular, times, base, resample, self.source, self.place)
        log = roles.log(values[rows], base.dt, breaks)
        times = times[rows]
        if whole_number("shift", shift, -len(log)):
            times = log.with_rows(np.tile(times[:, None], len(log.names)), log.breaks).shift(shift).u[:, 0]
            log = log.shift(shift)
        if not resample:
            return log
        duration = sum(np.ptp(each) for each in np.split(times, log.breaks))
        if (duration / resample + len(log.spans)) * len(log.names) > MAX_VALUES:
            raise SettingError(f"resample={resample} gives over {MAX_VALUES:,} values. Choose a longer sample time.")
        return log.regridded(times, resample, resample)

    def _aligned_log(
        self, roles: Roles, signals: list[Signal], clocks: list[Column], dt: float | None, shift: int
    ) -> Log:
        for start in np.unique(np.concatenate([clock_changes(clock) for clock in clocks])):
            signals = [each.without_hour(start) for each in signals]
        for column in roles.chosen:
            if column.bad is not None and (count := column.bad.sum()):
                self.source.warn(
                    f"{count} value(s) are marked as bad, and count as missing.", f"column {column.name!r}"
                )
        values, breaks, step = aligned(signals, dt and positive("dt", dt), self.source)
        log = roles.log(values, step, breaks)
        return log.shift(shift) if shift else log

    def check_readable(self, column: Column, length: int | None = None) -> None:
        """Raise a `DataError` unless a column holds numbers or times, and has any given `length`."""
        place = f"column {column.name!r}"
        if column.fault:
            raise self.source.error(column.fault[1], f"{self.place(column.fault[0])}, {place}")
        if column.kind == "empty":
            raise self.source.error("It holds no numbers. Choose another column.", place)
        if length is not None and len(column.values) != length:
            raise self.source.error(
                f"It has {len(column.values)} value(s) where another has {length}. Choose columns of one length.", place
            )

    def _check_signals(self, chosen: list[Column], length: int | None) -> None:
        counts = Counter(chosen)
        for column in chosen:
            self.check_readable(column, length)
            if column.kind == "time":
                raise SettingError(f"Column {column.name!r} of {self.name} holds times. Choose a column of numbers.")
            if counts[column] > 1:
                raise SettingError(f"Column {column.name!r} of {self.name} is chosen twice. Give each one role.")
            for remark in column.remarks:
                self.source.warn(remark, f"column {column.name!r}")

    def _time_column(
        self, time: Column | str | int | None, chosen: list[Column], length: int
    ) -> tuple[Column | None, bool]:
        """Return the column that `time` means, and whether that only counts the samples."""
        counter = None
        if time == "auto":
            alongside = [column for column in self._unchosen(chosen) if len(column.values) == length]
            if not (column := find_time_column(alongside)):
                column = counter = find_counter(alongside)
                self._warn_of_missed_time(alongside, has_counter=bool(counter))
        elif time is None or isinstance(time, Column):
            column = time
        else:
            column, *others = select(self.columns, [time], self.source)
            if others:
                raise SettingError(f"time must name one column, such as {column.name!r}, but is {time!r}.")
        if column:
            self.check_readable(column, length)
        return column, bool(counter) and not self.source.time_unit

    def _unchosen(self, chosen: list[Column]) -> list[Column]:
        taken = {column.name for column in chosen}
        return [column for column in self.columns if column.name not in taken]

    def _warn_of_missed_time(self, columns: list[Column], *, has_counter: bool) -> None:
        if (text := unread_time(columns)) and text.notes and text.fault:
            self.source.warn(
                f"{text.notes.word(text.fault[0])[:60]!r} looks like a time, but its form is unknown. The rows were "
                "taken as evenly spaced and oldest first. Export times as 2025-03-14 08:00:00, or pass time=None "
                "and dt= if that is right.",
                f"{self.place(text.fault[0])}, column {text.name!r}",
            )
        elif not has_counter and (found := overlooked_gap(columns)):
            self.source.warn(
                "It rises steadily but jumps here, so samples may be missing. If it is the time or a counter, "
                "pass it as time=, and the log is split there. If not, pass time=None.",
                f"{self.place(found[1])}, column {found[0].name!r}",
            )

    def _time_base(self, clock: Column | None, is_counter: bool, dt: float | None, chosen: list[Column]) -> TimeBase:
        dt = None if dt is None else positive("dt", dt)
        base = measure(clock, self.source, is_counter=is_counter) if clock else TimeBase()
        if dt and base.dt and abs(dt / base.dt - 1) > 0.05:
            raise SettingError(
                f"dt is {dt}, but column {base.column!r} of {self.name} steps by {base.dt} s. Pass time_unit= to "
                "correct its unit, time=None to ignore it, or resample= to change the sample time."
            )
        dt = dt or base.dt or stated_sample_time(self._unchosen(chosen)) or self._stated
        if dt and base.dt is None and base.times is not None:
            base = replace(base, times=base.times * dt / np.nanmedian(np.diff(base.times[~np.isnan(base.times)])))
        return replace(base, dt=dt)


def _named_apart(columns: Sequence[Column]) -> tuple[Column, ...]:
    """Add its index to each name that several columns have."""
    counts = Counter(column.name for column in columns)
    return tuple(
        column.renamed(f"{split_unit(column.name)[0]} #{index}") if counts[column.name] > 1 else column
        for index, column in enumerate(columns)
    )
