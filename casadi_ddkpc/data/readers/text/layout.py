"""Where the names, the units and the data are among the first rows of a file."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import TypeAlias

from ..cells import is_number, is_value, is_word, split_quantity
from ..dates import is_date_or_clock
from ..names import known_time_unit
from ..source import Source
from ..words import BAD, UNIT

Row: TypeAlias = list[str]

HEAD_ROWS = 1000
_TAG = re.compile(r"\S*[\d._/:-]\S+|\S+\d")


@dataclass(frozen=True)
class Layout:
    """How to read the rows of a table.

    Attributes:
        start: The index of the first row of data.
        width: The usual number of cells in a row.
        needed: The number of cells up to the last column of values.
        key: The first column of stamps if the table `is_stamped`, and else the first column of values.
        names: One per column, with its unit. Likewise `aliases`, from the other rows of the header.
        settings: The pairs of a name and a value in the rows above the data.
        heading: The rows above the data, which a logger writes again when it restarts.
    """

    start: int
    width: int
    needed: int
    key: int
    is_stamped: bool
    names: list[str]
    aliases: list[tuple[str, ...]]
    heading: list[Row]
    settings: list[tuple[str, str]]


def filled_width(row: Row) -> int:
    """Count the cells up to the last one that is not blank."""
    return next((count for count in range(len(row), 0, -1) if row[count - 1].strip()), 0)


def find_layout(head: list[Row], source: Source) -> Layout:
    """Find the table in the first rows of a file."""
    bare = _without_units(head)
    with_values = [row for row in bare[source.header or 0 :] if any(map(is_value, row))]
    if not with_values:
        raise source.error(
            f"It has no rows of numbers in its first {HEAD_ROWS} lines. Check that the export is complete; "
            "if it is, pass delimiter=, or header= with the line of the column names."
        )
    # The later rows show what data look like, however long the preamble.
    typical = with_values[len(with_values) // 3 :][-min(100, 3 + 100_000 // len(with_values[-1])) :]
    width = Counter(map(len, typical)).most_common(1)[0][0]
    counts = Counter(index for row in typical if len(row) == width for index, cell in enumerate(row) if is_value(cell))
    most = max(counts.values())
    numeric = sorted(index for index, count in counts.items() if 2 * count >= most)
    start = _first_data_row(bare, numeric, width, source)
    above, settings = _settings(head[:start], head[start:])
    labels = _label_rows(above, numeric, source)
    names, aliases = _names(labels, max([width, *map(filled_width, labels)]), source)
    stamped = [index for index in numeric if index < len(head[start]) and is_date_or_clock(head[start][index])]
    heading = [row for row in head[:start] if filled_width(row)]
    return Layout(
        start, width, numeric[-1] + 1, (stamped or numeric)[0], bool(stamped), names, aliases, heading, settings
    )


def _without_units(head: list[Row]) -> list[Row]:
    """Strip the units from cells, if the rows of data have them. Otherwise "5V" is a name."""
    later = [row for row in head if filled_width(row)]
    later = later[len(later) // 2 :][:10]
    if 2 * sum(any(split_quantity(cell.strip())[1] for cell in row[:100]) for row in later) <= len(later):
        return head
    return [[split_quantity(cell.strip())[0] for cell in row] for row in head]


def _first_data_row(head: list[Row], numeric: list[int], width: int, source: Source) -> int:
    def tally(row: Row) -> tuple[int, int]:
        cells = [row[index] for index in numeric if index < len(row)]
        values, words = sum(map(is_value, cells)), [cell for cell in cells if is_word(cell)]
        return values, sum(not (values and BAD.search(word)) for word in words)

    def is_data(index: int) -> bool:
        values, words = tally(head[index])
        values_below, words_below = tally(next((row for row in head[index + 1 :] if filled_width(row)), []))
        return 2 * values > len(numeric) and not words and values_below >= words_below

    first = source.header or 0
    start = next((index for index in range(first, len(head)) if is_data(index)), None)
    if start is None:
        start = next(index for index in range(first, len(head)) if tally(head[index])[0])
    # Damaged rows right above still are data, so that they get reported.
    for index in range(start - 1, first - 1, -1):
        values, words = tally(head[index])
        if words and (words > values or len(head[index]) != width or _are_units(head[index])):
            break
        if values:
            start = index
    numbered = [cell for cell in head[start] if cell] == [str(index) for index in range(width - (not head[start][0]))]
    if numbered and start == 0 and source.header is None and "." in "".join(head[1] if head[1:] else ()):
        source.warn("The line was skipped, as it seems to number the columns. If it is data, pass header=0.", "line 1")
        return 1
    return start


def _settings(above: list[Row], data: list[Row]) -> tuple[list[Row], list[tuple[str, str]]]:
    """Return the rows above the data without the settings that oscilloscopes put beside the names, and all settings."""
    found = [pair for row in above if (pair := _as_setting(row))]
    filled = [place for place, row in enumerate(above) if filled_width(row)][-2:]
    used = {place for row in data[:20] for place, cell in enumerate(row) if cell.strip()}
    if len(filled) == 2:
        names, values = (above[place] for place in filled)
        beside = {place for place, cell in enumerate(values[: len(names)]) if place not in used and is_number(cell)}
        found += [(names[place], values[place]) for place in sorted(beside)]
        above = list(above)
        for line in filled if beside else ():
            kept = [cell * (place not in beside) for place, cell in enumerate(above[line])]
            above[line] = kept[: max(filled_width(kept), max(used) + 1)]
    return above, found


def _as_setting(row: Row) -> tuple[str, str] | None:
    found = re.fullmatch(r"[#%\s]*([^\d:=]+?)[\s:=]+(\d.*)", " ".join(row[:4]).strip()[:200])
    return found and (found[1], found[2])


def _label_rows(above: list[Row], numeric: list[int], source: Source) -> list[Row]:
    """Return the rows of the header, from the top."""
    lines = [(line, row) for line, row in enumerate(above, 1) if re.search(r"[^-=_+|#\s]", "".join(row))]
    if source.header is not None:
        lines = [(line, row) for line, row in lines if 0 < source.header <= line]
    labels: list[Row] = []
    for line, row in reversed(lines):
        row = [re.sub(r"^[#%]+\s*(?=\w)", "", row[0]), *row[1:]]
        if labels and (filled_width(row) < 2 or len(row) < filled_width(labels[0]) or len(labels) == 3):
            break
        if not labels and filled_width(row) < 2 and not _are_units(row):
            continue
        padded = not all(cell.strip() for cell in row[1 : filled_width(row)])
        if len(row) <= numeric[-1] or (padded and filled_width(row) > numeric[-1] + 1 and source.delimiter == "\t"):
            if labels:
                break
            if not _are_units(row):
                raise source.error(
                    f"Its {len(row)} names do not line up with the numbers below. Check delimiter=, and that numbers "
                    "with commas are quoted; or pass header= with the line of the names, or 0 if there are none.",
                    f"line {line}",
                )
            continue
        labels.insert(0, row)
    return labels


def _are_units(row: Row) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    units = sum(bool(UNIT.fullmatch(cell)) and not re.match(r"\w.*[(\[]", cell) for cell in cells)
    return 3 * units > len(cells) and not any(is_number(cell) and cell != "1" for cell in cells)


def _are_units_of(names: Row, row: Row) -> bool:
    """Unknown units show by a unit of time in the first column, or by coming twice under names that do not."""
    ours, theirs = ([cell for cell in each if cell] for each in (row, names))
    repeated = len(set(ours)) < len(ours) <= len(theirs) == len(set(theirs))
    timed = bool(known_time_unit(row[0])) and len(row[0]) > 1 and len(ours) <= len(theirs) + (not names[0])
    return _are_units(row) or ((repeated or timed) and not any(map(is_number, ours)))


def _tag_row(others: list[Row], titles: Row, units: Row) -> Row | None:
    """Return the row of the header that holds the tags, or else one that tells equal titles apart."""
    for row in others:
        cells = row[1 : filled_width(titles)]  # The first column is usually the time.
        if cells and len(set(cells)) == len(cells) and all(_TAG.fullmatch(cell) and is_word(cell) for cell in cells):
            return row
    distinct = len(set(zip(titles, units, strict=True)))
    return next((row for row in others if len(set(zip(row, titles, units, strict=True))) > distinct), None)


def _names(labels: list[Row], width: int, source: Source) -> tuple[list[str], list[tuple[str, ...]]]:
    rows = [[" ".join(cell.split()) for cell in row[:width]] + [""] * (width - len(row)) for row in labels]
    units_at = next((index for index in range(1, len(rows)) if _are_units_of(*rows[index - 1 : index + 1])), len(rows))
    blank = [""] * width
    titles = rows[0 if source.header else units_at - 1] if rows else blank
    units = rows[units_at] if units_at < len(rows) else blank
    tags = _tag_row([row for row in rows[:units_at] if row is not titles], titles, units) or blank
    names, aliases = [], []
    for index, (tag, title, unit) in enumerate(zip(tags, titles, units, strict=True)):
        others = tuple(row[index] for row in rows if row[index])
        title = re.sub(r"^'(?=\s*[=+\-@])", "", title)
        unit = unit[1:-1] if unit[:1] in "([" else unit
        suffix = f" ({unit})" if unit not in ("", "-") else ""
        if tag or title:
            names.append(" ".join(dict.fromkeys(filter(None, (tag, title)))) + suffix)
        else:
            names.append(others[-1] if others else f"column {index}")
        longer = (" ".join(others), title + suffix) if title else (" ".join(others),)
        aliases.append((*others, *longer) if len(others) > 1 else others)
    if not source.encoding and (garbled := next((name for name in names if re.search("[¡-ÿ]{4}", name)), None)):
        source.warn(f"The name {garbled!r} seems to be in another code page. Pass encoding=, such as 'cp1251'.")
    return names, aliases
