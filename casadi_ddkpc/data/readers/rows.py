"""From rows of cells, one per line of a text file or a sheet, to a table."""

import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise

import numpy as np

from .cells import NumberFormat, is_missing, is_number, is_value
from .columns import ColumnBuilder
from .dates import is_day_and_clock
from .layout import HEAD_ROWS, Layout, Row, filled_width, find_layout
from .source import Source
from .table import Table

_CHUNK_ROWS = 500
_TAIL_ROWS = 100
_SUMMARY = re.compile(r"\s*(grand total|totals?|sum|mean|average|avg)\W*", re.IGNORECASE)


def tabulate(rows: Iterator[Row], source: Source, *, may_be_cut: bool = False) -> Table:
    """Read the rows in chunks, so that only their numbers stay in memory."""
    head = list(islice(rows, HEAD_ROWS + (source.header or 0)))
    layout = find_layout(head, source)
    numbers = NumberFormat(source)
    builders = [ColumnBuilder(source, numbers) for _ in layout.names]
    lines: list[np.ndarray] = []
    damaged: list[int] = []
    count = 0
    for chunk_lines, chunk in _chunks(chain(head[layout.start :], rows), layout, source, may_be_cut):
        count += len(chunk)
        source.check_size(values=count * len(builders))
        lines.append(np.array(chunk_lines))
        chunk = _aligned(chunk, chunk_lines, layout, damaged)
        numbers.learn(chain.from_iterable(chunk))
        for builder, cells in zip(builders, zip(*chunk, strict=True), strict=True):
            builder.add(cells)
    if not count:
        raise source.error("It has no complete row of numbers. Check that the export is complete.")
    if damaged:
        source.warn(
            f"The line does not have the {layout.width} cells of the others. {len(damaged)} such line(s) count as "
            "missing. If they are sound, check delimiter=.",
            f"line {damaged[0]}",
        )
    for left, right in pairwise(builders):
        if left.stamps and right.stamps and is_day_and_clock(left.stamps[0], right.stamps[0]):
            left.stamps = right.stamps = list(map(" ".join, zip(left.stamps, right.stamps, strict=True)))
    columns = list(map(ColumnBuilder.build, builders, layout.names, layout.aliases))
    while columns[-1].kind == "empty" and not columns[-1].aliases and len(columns) > 1:
        columns.pop()  # A trailing separator.
    return Table(source, columns, np.concatenate(lines))


def _chunks(
    rows: Iterator[Row], layout: Layout, source: Source, may_be_cut: bool
) -> Iterator[tuple[list[int], list[Row]]]:
    """Yield line numbers and rows, without blank lines, comments and what follows the data."""
    lines: list[int] = []
    chunk: list[Row] = []
    for line, row in enumerate(rows, layout.start + 1):
        if (len(row) > 1 or filled_width(row)) and not row[0].startswith("# "):
            lines.append(line)
            chunk.append(row)
            if len(chunk) >= _CHUNK_ROWS + _TAIL_ROWS and filled_width(row):
                yield lines[:-_TAIL_ROWS], chunk[:-_TAIL_ROWS]
                lines, chunk = lines[-_TAIL_ROWS:], chunk[-_TAIL_ROWS:]
    if may_be_cut and len(chunk) > 1 and filled_width(chunk[-1]) and _is_cut(chunk[-1], chunk[-_TAIL_ROWS:-1]):
        chunk.pop()
        source.warn(
            "The last line seems cut off and was dropped. If it is whole, add a line end.", f"line {lines.pop()}"
        )
    while chunk and (not any(map(is_value, chunk[-1])) or _SUMMARY.fullmatch(chunk[-1][0])):
        line, text = lines.pop(), " ".join(chunk.pop()).strip()
        if text:
            source.warn(f"{text[:60]!r} below the data was dropped.", f"line {line}")
    if chunk:
        yield lines, chunk


def _aligned(chunk: list[Row], lines: list[int], layout: Layout, damaged: list[int]) -> list[Row]:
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
