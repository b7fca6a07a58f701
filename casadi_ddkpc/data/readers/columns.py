"""A column of a table, and how one is gathered from cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...support.checks import Array
from .cells import TWO_READINGS, NumberFormat, is_missing, is_number
from .dates import is_date_or_clock, parse_stamps
from .source import Source


@dataclass(frozen=True, eq=False)
class Column:
    """One column, as the file holds it.

    Attributes:
        name: The name with its unit; "column 0", "column 1", ... where the file gives none.
        kind: "time" stands for dates and clock times. A time in plain numbers is "numeric".
        values: Shape (rows,), with NaN where there is no number. Dates and clock times are in seconds.
        aliases: Other names that select it, such as that of its matrix.
        fault: The first row that cannot be read, and why. It is an error only once the column is used.
    """

    name: str
    kind: Literal["numeric", "time", "text", "empty"]
    values: Array
    aliases: tuple[str, ...] = ()
    fault: tuple[int, str] | None = None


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

    def add(self, cells: Sequence[str]) -> None:
        if self._holds_stamps is None and (first := next((cell for cell in cells if not is_missing(cell)), None)):
            self._holds_stamps = is_date_or_clock(first)
            self.stamps = [""] * self._rows if self._holds_stamps else []
        if self._holds_stamps:
            self.stamps += cells
        else:
            values, words = self._numbers.parse(cells)
            self._chunks.append(values)
            if words and not self._first_word:
                self._first_word = self._rows + words[0], cells[words[0]].strip()
        self._rows += len(cells)

    def build(self, name: str, aliases: tuple[str, ...] = ()) -> Column:
        if self._holds_stamps:
            return self._time_column(name, aliases)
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
        return Column(name, kind, column.values, aliases, (row, f"{word[:60]!r} {cause}"))

    def _time_column(self, name: str, aliases: tuple[str, ...]) -> Column:
        try:
            seconds = parse_stamps(self.stamps, self._source)
        except ValueError as doubt:
            return Column(name, "time", np.full(self._rows, np.nan), aliases, (0, str(doubt)))
        cure = "is not a time like the others. Correct the cell, or pass time=None."
        unread = (int(row) for row in np.flatnonzero(np.isnan(seconds)) if not is_missing(self.stamps[row]))
        fault = next(((row, f"{self.stamps[row][:60]!r} {cure}") for row in unread), None)
        return Column(name, "time", seconds, aliases, fault)
