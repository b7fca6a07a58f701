"""Gathering cells into typed columns."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import filterfalse, islice, pairwise

import numpy as np

from ...support.checks import Array
from ..channels import split_unit
from .cells import TWO_READINGS, NumberFormat, is_missing, is_number
from .columns import Column, Labels, numeric_column, time_column
from .dates import Stamps, has_day, is_date_or_clock, is_day_and_clock, parse_stamps
from .source import MAX_COLUMNS, Source
from .words import BAD

_ANOTHER_WORD = "…"


class _Vocabulary:
    """Numbers the texts of a column as they come. Beyond `MAX_COLUMNS` of them, the rest share one number."""

    def __init__(self) -> None:
        self._numbers = {"": 0}
        self._chunks: list[tuple[int, np.ndarray]] = []

    @property
    def is_full(self) -> bool:
        return len(self._numbers) > MAX_COLUMNS

    def add(self, start: int, texts: Sequence[str], places: np.ndarray) -> None:
        """Take the rows from `start` on, each of which has the text at one of `places`."""
        if any(texts):
            self._chunks.append((start, np.array([self._number(text) for text in texts], np.uint16)[places]))

    def _number(self, text: str) -> int:
        is_kept = text in self._numbers or not self.is_full
        return self._numbers.setdefault(text if is_kept else _ANOTHER_WORD, len(self._numbers))

    def build(self, rows: int) -> Labels | None:
        if not self._chunks:
            return None
        codes = np.zeros(rows, np.uint16)
        for start, chunk in self._chunks:
            codes[start : start + len(chunk)] = chunk
        return Labels(tuple(self._numbers), codes)


class ColumnBuilder:
    """Takes a column's cells in chunks, and keeps each text only once, unless it is a time."""

    def __init__(self, source: Source, numbers: NumberFormat) -> None:
        self._source, self._numbers = source, numbers
        self._chunks: list[Array] = []
        self._rows = 0
        self._holds_stamps: bool | None = None
        self.stamps: list[str] = []
        self._labels: _Vocabulary | None = None
        self._notes = _Vocabulary()

    @property
    def holds_text(self) -> bool:
        """Whether the first cell was a time or a word."""
        return bool(self._holds_stamps or self._labels)

    def add_numbers(self, values: Array) -> None:
        """Take cells that have been parsed already."""
        if self.holds_text:
            self.add([""] * len(values))
        else:
            self._chunks.append(values)
            self._rows += len(values)

    def add(self, cells: Sequence[str]) -> None:
        if self._holds_stamps is None and (firsts := [*islice(filterfalse(is_missing, cells), 3)]):
            first = firsts[0]
            # The first stamp may be damaged.
            self._holds_stamps = is_date_or_clock(first) or sum(map(is_date_or_clock, firsts)) == 2
            self.stamps = [""] * self._rows if self._holds_stamps else []
            self._labels = None if self._holds_stamps or is_number(first) else _Vocabulary()
        if self._holds_stamps:
            self.stamps += cells
        else:
            labels = self._labels if self._labels and not self._labels.is_full else None
            plain = None if labels else self._numbers.parse_plain(cells)
            self._chunks.append(self._parse_distinct(cells, labels) if plain is None else plain)
        self._rows += len(cells)

    def _parse_distinct(self, cells: Sequence[str], labels: _Vocabulary | None) -> Array:
        distinct = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        places = np.fromiter(map(distinct.__getitem__, cells), np.intp, len(cells))
        numbers, notes = zip(*map(self._numbers.parse, distinct), strict=True)
        self._notes.add(self._rows, notes, places)
        if labels:
            labels.add(self._rows, [cell.strip() for cell in distinct], places)
        return np.array(numbers)[places]

    def build(self, name: str, aliases: tuple[str, ...] = (), stamps: Stamps | None = None) -> Column:
        """Return the column. `stamps` are its times, if they have been parsed together with others."""
        if self._holds_stamps:
            return self._time_column(name, aliases, stamps)
        column = numeric_column(name, np.concatenate(self._chunks), aliases)
        self._chunks.clear()
        labels = self._labels.build(self._rows) if self._labels and not self._labels.is_full else None
        return interpreted(replace(column, labels=labels, notes=self._notes.build(self._rows)))

    def _time_column(self, name: str, aliases: tuple[str, ...], stamps: Stamps | None) -> Column:
        try:
            stamps = stamps or parse_stamps(self.stamps, self._source)
        except ValueError as doubt:
            return Column(name, "time", np.full(self._rows, np.nan), aliases, (0, str(doubt)))
        cure = "is not a time like the others. Correct the cell, or pass time=None."
        unread = (int(row) for row in np.flatnonzero(np.isnan(stamps.seconds)) if not is_missing(self.stamps[row]))
        fault = next(((row, f"{self.stamps[row][:60]!r} {cure}") for row in unread), None)
        return replace(time_column(name, stamps, aliases), fault=fault)


def interpreted(column: Column) -> Column:
    """Act on a column's notes. A status word marks a bad value, one unit joins the name, and all else is a fault."""
    if not column.notes:
        return column
    words, codes = column.notes
    has_number = ~np.isnan(column.values)
    in_place_of_number = np.unique(codes[~has_number])
    is_status = np.isin(codes, [code for code in in_place_of_number if BAD.search(words[code])]) & ~has_number
    # Few cells with a unit among many without are slips of the pen. A zero needs no unit.
    counted = has_number & ((column.values != 0) | (codes > 0))
    usual = np.bincount(codes[counted], minlength=1).argmax()
    unread = np.where(has_number, counted & (codes != usual) & (codes > 0), (codes > 0) & ~is_status)
    column = replace(column.without(is_status), kind="numeric" if has_number.any() else "text")
    if usual and not split_unit(column.name)[1]:
        column = replace(column, name=f"{column.name} ({words[usual]})")
    if not (unread.any() or column.kind == "text"):
        return column
    row = int(unread.argmax() if unread.any() else is_status.argmax())
    word = words[codes[row]][:60]
    cause = f"The unit {word!r} differs from the rest. Export in one unit." if has_number[row] else _why_no_number(word)
    return replace(column, fault=(row, cause))


def _why_no_number(word: str) -> str:
    if TWO_READINGS.fullmatch(word):
        return f"{word!r} may have a decimal mark or a thousands separator. Pass decimal=',' or decimal='.'."
    if is_number(word):
        return f"{word!r} has another decimal mark than the rest. Correct it, or pass decimal=',' or decimal='.'."
    return f"{word!r} is not a number. Correct the cell, empty it to mark a missing value, or choose another column."


def build_columns(
    builders: Sequence[ColumnBuilder], names: Sequence[str], aliases: Sequence[tuple[str, ...]], source: Source
) -> list[Column]:
    """Return the columns. A day beside a clock time is joined with it, and all dated times count from one moment."""
    for left, right in pairwise(builders):
        if left.stamps and right.stamps and is_day_and_clock(left.stamps[0], right.stamps[0]):
            left.stamps = right.stamps = list(map(" ".join, zip(left.stamps, right.stamps, strict=True)))
    dated = {id(each.stamps): each.stamps for each in builders if has_day(next(filter(None, each.stamps), ""))}
    parsed: dict[int, Stamps] = {}
    if len(dated) > 1:
        with suppress(ValueError):
            seconds, origin = parse_stamps([cell for stamps in dated.values() for cell in stamps], source)
            parts = np.split(seconds, len(dated))
            parsed = {key: Stamps(part, origin) for key, part in zip(dated, parts, strict=True)}
    return [
        each.build(name, others, parsed.get(id(each.stamps)))
        for each, name, others in zip(builders, names, aliases, strict=True)
    ]
