"""CSV, TSV and space-padded text."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

from ..cells import is_quantity, is_value
from ..dates import DATE, looks_like_a_stamp
from ..source import Source
from ..table import Table
from ..zones import ABBREVIATION
from .decoding import ends_in_mid_line, read_blocks
from .layout import HEAD_ROWS, Row
from .lvm import lvm_rows
from .monitor import RowReader, holds_pairs, holds_stamps, pair_rows, split_stamp, stamped_rows
from .rows import Bulk, tabulate, tail_rows

# Spaces also occur inside cells, so they must explain clearly more than a real delimiter does.
_DELIMITER_WEIGHTS = {"\t": 1.0, ";": 1.0, ",": 1.0, "|": 1.0, " ": 0.7}
_PADDED_CELL = re.compile(
    r'"[^"]*"'
    rf"|(?i:(?:{DATE}) +\d\d?:\d\d\S*(?: [AP]M\b)?(?: (?:{ABBREVIATION})\b)?)"
    r"|(?i:date +time\b)|[(\[][^)\]]*[)\]]|\S+(?: [(\[][^)\]]*[)\]])?"
)
_NEEDS_CARE = re.compile(r'["(\[:tT]')
_SETTING = re.compile(r"^[A-Za-z_]\w*=")
# A name, its symbol and its unit, as in: "Force" F / N
_QUANTITY = re.compile(r'"([^"]+)"[^\t;,"/\n]*(?:/ *([^\t;,"\n]*[^\s;,"]))?')
_HEAD_SIZE = 4_000_000


def read_text(path: Path, source: Source) -> Table:
    """Read a delimited text file, a serial monitor's capture, or a LabVIEW measurement file."""
    blocks, may_be_cut = read_blocks(path, source), ends_in_mid_line(path)
    head, later = _head(blocks, HEAD_ROWS + (source.header or 0))
    if not any(line.strip() for line in head):
        raise source.error("It is empty. Check that the export is complete.")
    blocks = chain([later], blocks)
    sample = [line for line in head if line.strip()]
    sample = sample[len(sample) // 3 :][-50:]
    if source.header is None and holds_pairs(sample):
        rows = pair_rows(head, chain.from_iterable(blocks), source)
        return tabulate(rows, replace(source, header=1, delimiter=None), may_be_cut=may_be_cut, first_line=0)
    is_lvm, stamped = head[0].startswith("LabVIEW Measurement"), holds_stamps(sample)
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0]):
        head[0] = "\n"
    elif is_lvm:
        declared = re.search(r"^Separator(.)", "".join(head), re.MULTILINE)
    sample = [split_stamp(line)[1] for line in sample] if stamped else sample
    delimiter = source.delimiter or (declared[1] if declared else _guess_delimiter(sample, source.decimal))
    source = replace(source, delimiter=delimiter)
    source.check_size(columns=max(len(line.split(delimiter.strip(" ") or None)) - 1 for line in head))
    head = _without_settings(head, delimiter)

    def rows_of(lines: Iterable[str], first: int = 1) -> Iterator[Row]:
        return _padded_rows(lines, width) if delimiter == " " else _delimited_rows(lines, delimiter, source, first)

    width = Counter(len(_split_padded(line)) for line in sample).most_common(1)[0][0] if delimiter == " " else 0
    lines = chain(head, chain.from_iterable(blocks))
    if is_lvm:
        mark = re.search(r"^Decimal_Separator.([.,])", "".join(head), re.MULTILINE)
        source = replace(source, decimal=source.decimal or (mark[1] if mark else "."))
        return tabulate(lvm_rows(rows_of(lines), source), source, may_be_cut=may_be_cut)
    if stamped:
        return tabulate(stamped_rows(lines, rows_of), source, may_be_cut=may_be_cut)
    return tabulate(_in_bulk(head, blocks, rows_of), source, may_be_cut=may_be_cut)


def _head(blocks: Iterator[list[str]], count: int) -> tuple[list[str], list[str]]:
    """Return the first `count` lines, or fewer if they are very long, and the rest of the last block that was read."""
    lines: list[str] = []
    while len(lines) < count and (len(lines) < 20 or sum(map(len, lines)) < _HEAD_SIZE):
        if (block := next(blocks, None)) is None:
            break
        lines += block
    return lines[:count], lines[count:]


def _in_bulk(head: list[str], blocks: Iterator[list[str]], rows_of: RowReader) -> Iterator[Row | Bulk]:
    """Yield the rows, with those between the head and the tail in bulk for as long as no quote can span lines."""
    held, line = head, 1
    if not any(each.count('"') % 2 for each in head):
        yield from rows_of(head, line)
        held, line = [], len(head) + 1
        for block in blocks:
            held += block
            if '"' in "".join(block):
                break
            # The last rows of values are always looked at one by one, for a cut line or a total.
            tail = (place for place in range(len(held) - 1, 0, -1) if any(map(str.isdigit, held[place])))
            if end := next(islice(tail, tail_rows(len(held[0]) // 4) if held else 0, None), 0):
                yield Bulk(held[:end], partial(rows_of, held[:end], line))
                held, line = held[end:], line + end
    yield from rows_of(chain(held, chain.from_iterable(blocks)), line)


def _without_settings(head: list[str], delimiter: str) -> list[str]:
    """Blank the lines such as MIN=0 above the data, but keep the names from the last one that holds some."""
    top = next((place for place, line in enumerate(head) if is_value(re.split(r"[\t;,| ]", line.strip())[0])), 0)
    settings = [place for place in range(top) if _SETTING.match(head[place]) and head[place].count("=") == 1]
    if not settings:
        return head
    head, others = list(head), [line for place, line in enumerate(head[:top]) if place not in settings]
    named = [place for place in settings if head[place].count('"') >= 4 and head[place].count(delimiter)]
    named = named or ([] if any(delimiter in line for line in others) else [settings[-1]])
    for place in settings:
        cells = _SETTING.sub("", head[place])
        worded = place in named[-1:] and delimiter in cells.strip() and not any(map(is_value, cells.split(delimiter)))
        head[place] = _QUANTITY.sub(_name_and_unit, cells) if worded else "\n"
    return head


def _name_and_unit(quantity: re.Match[str]) -> str:
    return f'"{quantity[1]} ({quantity[2]})"' if quantity[2] else f'"{quantity[1]}"'


def _guess_delimiter(sample: list[str], decimal: str | None) -> str:
    """Choose the delimiter that leaves the most digits in cells that are values."""

    def score(delimiter: str) -> float:
        lines = (line[:5000] for line in sample)
        rows = (
            _split_padded(line) if delimiter == " " else next(csv.reader([line], delimiter=delimiter)) for line in lines
        )
        cells = (cell.strip(' "') for row in rows if len(row) > 1 for cell in row)
        values = "".join(cell for cell in cells if is_value(cell) or is_quantity(cell) or looks_like_a_stamp(cell))
        return _DELIMITER_WEIGHTS[delimiter] * sum(map(str.isdigit, values))

    # A comma that is the decimal mark can also part cells only where they are quoted.
    quoted = any('"' in line for line in sample)
    return max((each for each in _DELIMITER_WEIGHTS if each != decimal or quoted), key=score)


def _delimited_rows(lines: Iterable[str], delimiter: str, source: Source, first: int) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    open_quote = "A quote opens here and swallows the lines below. Close it or remove it."
    line = 0
    try:
        for row in reader:
            line += 1
            yield row
            if reader.line_num > line:
                swallowed = (part.split(delimiter) for cell in row for part in cell.split("\n")[1:])
                if any(len(cells) > 1 and any(map(is_value, cells)) for cells in swallowed):
                    raise source.error(open_quote, f"line {first + line - 1}")
                yield from ([] for _ in range(line, reader.line_num))  # Keeps one row per line.
                line = reader.line_num
    except csv.Error:
        cause = open_quote if reader.line_num > line + 1 else "It is too long for a row of a table. Export as CSV."
        raise source.error(cause, f"line {first + line}") from None


def _padded_rows(lines: Iterable[str], width: int) -> Iterator[Row]:
    for line in lines:
        row = _split_padded(line)
        is_comment = bool(row) and row[0] in ("#", "%")
        if is_comment or (len(row) != width and not any(map(is_value, row))):
            # A header may be a comment, and its names may hold single spaces.
            text = line.strip().lstrip("#% ")
            splits = [_split_padded(text), re.split(r"\s{2,}|\t", text)]
            row = next((cells for cells in splits if len(cells) == width and not any(map(is_value, cells))), [text])
            row[0] = "# " * is_comment + row[0]
        elif len(row) > width and len(cells := re.split(r"\s{2,}|\t", line.strip())) == width:
            row = cells
        yield row


def _split_padded(line: str) -> Row:
    return [cell.strip('"') for cell in _PADDED_CELL.findall(line)] if _NEEDS_CARE.search(line) else line.split()
