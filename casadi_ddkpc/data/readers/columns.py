"""A column of a table, and how one is gathered from cells."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from ...support.checks import Array
from .cells import TWO_READINGS, NumberFormat, is_missing, is_number
from .dates import has_day, is_date_or_clock, is_day_and_clock, parse_stamps
from .source import MAX_COLUMNS, Source


@dataclass(frozen=True, eq=False)
class Column:
    """One column, as the file holds it.

    Attributes:
        name: The name with its unit; "column 0", "column 1", ... where the file gives none.
        kind: "time" stands for dates and clock times. A time in plain numbers is "numeric".
        values: Shape (rows,), with NaN where there is no number. Dates and clock times are in seconds.
        aliases: Other names that select it, such as that of its matrix.
        fault: The first row that cannot be read, and why. It is an error only once the column is used.
        clock: The column with its own times, where the signals do not all share one.
        labels: For a column of few distinct words, those words and each row's place among them.
    """

    name: str
    kind: Literal["numeric", "time", "text", "empty"]
    values: Array
    aliases: tuple[str, ...] = ()
    fault: tuple[int, str] | None = None
    clock: "Column | None" = None
    labels: tuple[tuple[str, ...], np.ndarray] | None = None

    def timed_by(self, clock: "Column | None") -> "Column":
        """Return it with a clock, if it has none yet and that one has its length."""
        fits = clock and not self.clock and self.kind == "numeric" and len(clock.values) == len(self.values)
        return replace(self, clock=clock) if fits else self


def numeric_column(name: str, values: Array, aliases: tuple[str, ...] = ()) -> Column:
    """Make a column of `values`, in which infinite ones count as missing."""
    finite = np.isfinite(values)
    return Column(name, "numeric" if finite.any() else "empty", np.where(finite, values, np.nan), aliases)


class ColumnBuilder:
    """Takes a column's cells in chunks, and keeps text only where it is a time."""

    def __init__(self, source: Source, numbers: NumberFormat) -> None:
        self._source, self._numbers = source, numbers
        self._chunks: list[Array] = []
        self._rows = 0
        self._first_word: tuple[int, str] | None = None
        self._holds_stamps: bool | None = None
        self.stamps: list[str] = []
        self._labels: dict[str, int] | None = None
        self._codes: list[np.ndarray] = []

    @property
    def holds_text(self) -> bool:
        """Whether the cells so far were times or labels."""
        return bool(self._holds_stamps or self._labels)

    def add_numbers(self, values: Array) -> None:
        """Take cells that have been parsed already."""
        if self.holds_text:
            self.add([""] * len(values))
        else:
            self._chunks.append(values)
            self._rows += len(values)

    def add(self, cells: Sequence[str]) -> None:
        if self._holds_stamps is None and (first := next((cell for cell in cells if not is_missing(cell)), None)):
            self._holds_stamps = is_date_or_clock(first)
            self.stamps = [""] * self._rows if self._holds_stamps else []
            if not self._holds_stamps and first.strip()[0] not in "+-.0123456789":
                self._labels, self._codes = {"": 0}, [np.zeros(self._rows, np.uint16)]
        if self._holds_stamps:
            self.stamps += cells
        else:
            values, words = self._numbers.parse(cells)
            self._chunks.append(values)
            if words and not self._first_word:
                self._first_word = self._rows + words[0], cells[words[0]].strip()
        if (labels := self._labels) is not None:
            codes = {cell: labels.setdefault(cell.strip(), len(labels)) for cell in dict.fromkeys(cells)}
            if len(labels) > MAX_COLUMNS:
                self._labels, self._codes = None, []
            else:
                self._codes.append(np.fromiter(map(codes.__getitem__, cells), np.uint16, len(cells)))
        self._rows += len(cells)

    def build(self, name: str, aliases: tuple[str, ...] = (), seconds: Array | None = None) -> Column:
        """Return the column. `seconds` are its stamps, if they have been parsed together with others."""
        if self._holds_stamps:
            return self._time_column(name, aliases, seconds)
        column = numeric_column(name, np.concatenate(self._chunks), aliases)
        self._chunks.clear()
        if not self._first_word:
            return column
        row, word = self._first_word
        if TWO_READINGS.fullmatch(word):
            cause = "may have a decimal mark or a thousands separator. Pass decimal=',' or decimal='.'."
        elif is_number(word):
            cause = "has another decimal mark than the rest. Correct it, or pass decimal=',' or decimal='.'."
        else:
            cause = "is not a number. Correct the cell, empty it to mark a missing value, or choose another column."
        kind: Literal["numeric", "text"] = "text" if column.kind == "empty" else "numeric"
        labels = (tuple(self._labels), np.concatenate(self._codes)) if self._labels else None
        return Column(name, kind, column.values, aliases, (row, f"{word[:60]!r} {cause}"), labels=labels)

    def _time_column(self, name: str, aliases: tuple[str, ...], seconds: Array | None) -> Column:
        try:
            seconds = parse_stamps(self.stamps, self._source) if seconds is None else seconds
        except ValueError as doubt:
            return Column(name, "time", np.full(self._rows, np.nan), aliases, (0, str(doubt)))
        cure = "is not a time like the others. Correct the cell, or pass time=None."
        unread = (int(row) for row in np.flatnonzero(np.isnan(seconds)) if not is_missing(self.stamps[row]))
        fault = next(((row, f"{self.stamps[row][:60]!r} {cure}") for row in unread), None)
        return Column(name, "time", seconds, aliases, fault)


def build_columns(
    builders: Sequence[ColumnBuilder], names: Sequence[str], aliases: Sequence[tuple[str, ...]], source: Source
) -> list[Column]:
    """Return the columns. A day beside a clock time is joined with it, and all dated times count from one moment."""
    for left, right in pairwise(builders):
        if left.stamps and right.stamps and is_day_and_clock(left.stamps[0], right.stamps[0]):
            left.stamps = right.stamps = list(map(" ".join, zip(left.stamps, right.stamps, strict=True)))
    dated = {id(each.stamps): each.stamps for each in builders if has_day(next(filter(None, each.stamps), ""))}
    seconds: dict[int, Array] = {}
    if len(dated) > 1:
        with suppress(ValueError):
            together = parse_stamps([cell for stamps in dated.values() for cell in stamps], source)
            seconds = dict(zip(dated, np.split(together, len(dated)), strict=True))
    return [
        each.build(name, others, seconds.get(id(each.stamps)))
        for each, name, others in zip(builders, names, aliases, strict=True)
    ]
