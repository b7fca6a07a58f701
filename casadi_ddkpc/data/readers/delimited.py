"""CSV, TSV and space-padded text."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from .cells import is_value
from .decoding import ends_in_mid_line, read_lines
from .layout import HEAD_ROWS, Row
from .lvm import lvm_rows
from .rows import tabulate
from .source import Source
from .table import Table

# Spaces also occur inside cells, so they must explain clearly more than a real delimiter does.
_DELIMITER_WEIGHTS = {"\t": 1.0, ";": 1.0, ",": 1.0, "|": 1.0, " ": 0.7}
_PADDED_CELL = re.compile(
    r'"[^"]*"|[\d./-]{8,10} +\d\d?:\d\d\S*(?: [AP]M)?|(?i:date +time\b)|[(\[][^)\]]*[)\]]|\S+(?: [(\[][^)\]]*[)\]])?'
)
_NEEDS_CARE = re.compile(r'["(\[:tT]')


def read_text(path: Path, source: Source) -> Table:
    """Read a delimited text file, or a LabVIEW measurement file."""
    lines = read_lines(path, source)
    head = list(islice(lines, HEAD_ROWS + (source.header or 0)))
    if not any(line.strip() for line in head):
        raise source.error("It is empty. Check that the export is complete.")
    is_lvm = head[0].startswith("LabVIEW Measurement")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0]):
        head[0] = "\n"
    elif is_lvm:
        declared = re.search(r"^Separator(.)", "".join(head), re.MULTILINE)
    sample = [line for line in head if line.strip()]
    sample = sample[len(sample) // 3 :][-50:]
    delimiter = source.delimiter or (declared[1] if declared else _guess_delimiter(sample))
    source = replace(source, delimiter=delimiter)
    if delimiter == " ":
        rows = _padded_rows(chain(head, lines), sample)
    else:
        rows = _delimited_rows(chain(head, lines), delimiter, source)
    if is_lvm:
        mark = re.search(r"^Decimal_Separator.([.,])", "".join(head), re.MULTILINE)
        source = replace(source, decimal=source.decimal or (mark[1] if mark else "."))
        rows = lvm_rows(rows, source)
    return tabulate(rows, source, may_be_cut=ends_in_mid_line(path))


def _guess_delimiter(sample: list[str]) -> str:
    """Choose the delimiter that leaves the most digits in cells that are values."""

    def score(delimiter: str) -> float:
        lines = (line[:5000] for line in sample)
        rows = (
            _split_padded(line) if delimiter == " " else next(csv.reader([line], delimiter=delimiter)) for line in lines
        )
        values = "".join(cell for row in rows if len(row) > 1 for cell in row if is_value(cell.strip(' "')))
        return _DELIMITER_WEIGHTS[delimiter] * sum(map(str.isdigit, values))

    return max(_DELIMITER_WEIGHTS, key=score)


def _delimited_rows(lines: Iterable[str], delimiter: str, source: Source) -> Iterator[Row]:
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
                    raise source.error(open_quote, f"line {line}")
                yield from ([] for _ in range(line, reader.line_num))  # Keeps one row per line.
                line = reader.line_num
    except csv.Error:
        cause = open_quote if reader.line_num > line + 1 else "It is too long for a row of a table. Export as CSV."
        raise source.error(cause, f"line {line + 1}") from None


def _padded_rows(lines: Iterable[str], sample: list[str]) -> Iterator[Row]:
    widths = Counter(len(_split_padded(line)) for line in sample)
    width = max(widths, key=widths.__getitem__, default=0)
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
