"""From rows of cells, one per line of a text file or a sheet, to a table."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from ..arranging import table_of
from ..cells import NumberFormat, is_missing, is_number, is_quantity, is_value, is_word
from ..dates import is_date_or_clock
from ..gathering import ColumnBuilder, build_columns
from ..source import Source
from ..table import Table
from ..timebase import stated_in
from ..words import BAD, SUMMARY
from .layout import HEAD_ROWS, Layout, Row, filled_width, find_layout

_CHUNK_ROWS, _CHUNK_CELLS, _TAIL_ROWS = 500, 1_000_000, 100


class Bulk(NamedTuple):
    """Many lines of the data, which NumPy's parser reads at once if they are all regular. Else `rows` splits them."""

    lines: list[str]
    rows: Callable[[], Iterator[Row]]


def tail_rows(width: int) -> int:
    """Return how many of the last rows are looked at together."""
    return min(_TAIL_ROWS, 3 + _CHUNK_CELLS // (5 * width + 1))


def tabulate(rows: Iterator[Row | Bulk], source: Source, *, may_be_cut: bool = False, first_line: int = 1) -> Table:
    """Read the rows in chunks, so that only their numbers stay in memory."""
    head: list[Row] = []
    for row in rows:
        if isinstance(row, Bulk):
            rows = chain([row], rows)
            break
        head.append(row)
        if len(head) >= HEAD_ROWS + (source.header or 0):
            break
    layout = find_layout(head, source)
    source.check_size(columns=len(layout.names))
    reader = _Reader(layout, source)
    reader.read(chain(head[layout.start :], rows), layout.start + first_line, may_be_cut)
    if not reader.count:
        raise source.error("It has no complete row of numbers. Check that the export is complete.")
    if reader.damaged:
        source.warn(
            f"The line does not have the {layout.width} cells of the others. {len(reader.damaged)} such line(s) count "
            "as missing. If they are sound, check delimiter=.",
            f"line {reader.damaged[0]}",
        )
    columns = build_columns(reader.builders, layout.names, layout.aliases, source)
    while columns[-1].kind == "empty" and not columns[-1].aliases and len(columns) > 1:
        columns.pop()  # A trailing separator.
    return table_of(source, columns, np.concatenate(reader.lines), stated_in(layout.settings))


class _Reader:
    """Hands the rows of data to the columns, without blank lines, comments and what follows the data."""

    def __init__(self, layout: Layout, source: Source) -> None:
        self.layout, self.source, self.numbers = layout, source, NumberFormat(source)
        self.builders = [ColumnBuilder(source, self.numbers) for _ in layout.names]
        self.lines: list[np.ndarray] = []
        self.damaged: list[int] = []
        self.count, self._tail = 0, tail_rows(layout.width)
        self._chunk_rows = self._tail + min(_CHUNK_ROWS, 1 + _CHUNK_CELLS // layout.width)
        self._waiting: list[tuple[int, Row]] = []

    def read(self, rows: Iterable[Row | Bulk], line: int, may_be_cut: bool) -> None:
        for row in rows:
            if isinstance(row, Bulk):
                self._flush(0)
                if not self._parsed(row.lines, line):
                    for number, each in enumerate(row.rows(), line):
                        self._add(number, each)
                line += len(row.lines)
            else:
                self._add(line, row)
                line += 1
        self._drop_ending(may_be_cut)
        self._flush(0)

    def _add(self, line: int, row: Row) -> None:
        if (len(row) > 1 or filled_width(row)) and not row[0].startswith("# "):
            self._waiting.append((line, row))
            if len(self._waiting) >= self._chunk_rows and filled_width(row):
                self._flush(self._tail)

    def _count(self, lines: np.ndarray) -> None:
        self.lines.append(lines)
        self.count += len(lines)
        self.source.check_size(values=self.count * len(self.builders))

    def _flush(self, kept: int) -> None:
        if (end := len(self._waiting) - kept) > 0:
            (lines, chunk), self._waiting = zip(*self._waiting[:end], strict=True), self._waiting[end:]
            self._count(np.array(lines))
            aligned = _aligned(list(chunk), lines, self.layout, self.damaged)
            self.numbers.learn(chain.from_iterable(aligned))
            for builder, cells in zip(self.builders, zip(*aligned, strict=True), strict=True):
                builder.add(cells)

    def _parsed(self, lines: list[str], first: int) -> bool:
        """Read lines at once, and tell whether that worked: each must have a plain number in each column of numbers."""
        delimiter, text, width = self.source.delimiter or ",", "".join(lines), self.layout.width
        worded = [each.holds_text for each in self.builders[:width]]
        plain = self.numbers.with_points(text, delimiter) if not any(worded) or self.numbers.decimal == "." else None
        if plain is None or "#" in text or len(self.builders) < width:
            return False
        if delimiter != " " and text.count(f"{delimiter}\n") == len(lines):
            plain, width = plain.replace(f"{delimiter}\n", "\n"), width - 1
        kinds = [(f"{place}", object if each else float) for place, each in enumerate(worded[:width])]
        try:
            with warnings.catch_warnings(action="error"):
                settings = {"delimiter": delimiter.strip(" ") or None, "comments": None, "ndmin": 2 - any(worded)}
                found = np.loadtxt(
                    lines if plain is text else plain.split("\n"), kinds if any(worded) else float, **settings
                )  # type: ignore[call-overload]
        except (ValueError, UserWarning):
            return False
        columns = [found[name] for name, _ in kinds] if any(worded) else found.T
        if (len(found), len(columns)) != (len(lines), width):
            return False
        self._count(np.arange(first, first + len(lines)))
        for builder, cells in zip(self.builders, chain(columns, repeat(np.full(len(lines), np.nan))), strict=False):
            if cells.dtype == object:
                builder.add(cells.tolist())
            else:
                builder.add_numbers(cells)
        return True

    def _drop_ending(self, may_be_cut: bool) -> None:
        waiting, warn = self._waiting, self.source.warn
        rows = [row for _, row in waiting[-_TAIL_ROWS:]]
        if may_be_cut and len(rows) > 1 and filled_width(rows[-1]) and _is_cut(rows[-1], rows[:-1]):
            warn(
                "The last line seems cut off and was dropped. If it is whole, add a line end.",
                f"line {waiting.pop()[0]}",
            )
        while waiting and _is_trailer(waiting[-1][1], self.layout):
            line, row = waiting.pop()
            if text := " ".join(row).strip():
                warn(f"{text[:60]!r} below the data was dropped.", f"line {line}")


def _aligned(chunk: list[Row], lines: Sequence[int], layout: Layout, damaged: list[int]) -> list[Row]:
    """Give each row one cell per column. A row whose cells may have shifted becomes blank, and joins `damaged`."""
    columns = len(layout.names)
    if set(map(len, chunk)) == {layout.width} == {columns} and not any(row in chunk for row in layout.heading):
        return chunk
    blank = [""] * columns
    aligned = []
    for line, row in zip(lines, chunk, strict=True):
        if row in layout.heading:
            row = blank
        elif len(row) != layout.width and _may_have_shifted(row, layout):
            damaged.append(line)
            row = blank
        aligned.append(row if len(row) == columns else (row + blank)[:columns])
    return aligned


def _may_have_shifted(row: Row, layout: Layout) -> bool:
    """Judge a row of unusual width. It is harmless if only a comment at its end is absent or holds delimiters."""
    filled, columns = filled_width(row), len(layout.names)
    if filled <= columns:
        return 0 < filled < layout.needed
    return layout.needed == columns or any(map(is_number, row[layout.needed :]))


def _is_trailer(row: Row, layout: Layout) -> bool:
    """Judge one of the last rows. It is no sample if it has no value, or words and nothing in the place of the time."""
    if not any(is_value(cell) or is_quantity(cell) for cell in row) or SUMMARY.fullmatch(row[0]):
        return True
    key = row[layout.key] if layout.key < len(row) else ""
    if layout.is_stamped:
        return not is_date_or_clock(key) and any(is_word(cell) and not cell.strip()[0].isdigit() for cell in row)
    return layout.key == 0 and is_word(key) and not BAD.search(key) and not any(map(str.isdigit, key))


def _is_cut(last: Row, before: list[Row]) -> bool:
    """Judge a last line without a line end by the lines before it."""
    if len(last) < min(len(row) for row in before if filled_width(row)):
        return True
    cell = last[-1].strip()
    above = [row[len(last) - 1].strip() for row in before if len(row) >= len(last)]
    above = [each for each in above if not is_missing(each)]
    if not above or not all(map(is_value, above)):
        return False
    if not is_value(cell):
        return bool(re.fullmatch(r"[-+\d.,:eE]+", cell)) or (not cell and len(above) == len(before))
    *usual, decimals = (len(re.sub(r"^[-+]?\d*", "", each)) for each in (*above, cell))
    if decimals < min(usual) - (len(set(usual)) > 1) or cell[-1] == "." != above[-1][-1]:
        return True
    # Without a fixed format, only a lost leading digit or exponent shows: as a short number far from the rest.
    try:
        jumps = np.abs(np.diff([float(each.replace(",", ".")) for each in (*above, cell)]))
    except ValueError:
        return False
    return len(cell) < len(above[-1]) and bool(jumps[-1] > 5 * jumps[:-1].max(initial=0) > 0)
