"""What the text of a cell means: a number with or without a unit, a time, a missing value or a word."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import timedelta
from itertools import islice

import numpy as np

from ...support.checks import Array
from .dates import is_date_or_clock
from .source import Source
from .words import MISSING, SWITCHES, UNIT

_GROUP_MARKS = {".": ",'’\u00a0\u202f", ",": ".'’\u00a0\u202f"}
_NUMBER = {
    mark: re.compile(
        rf"[-+−]?(?:(?:\d+|(?P<grouped>[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+))(?:[{mark}]\d+|\.)?|[{mark}]\d+)"
        r"(?:[eEdD][-+−]?\d+)?"
    )
    for mark, groups in _GROUP_MARKS.items()
}
_PLAIN = {
    mark: str.maketrans({mark: ".", "−": "-", "d": "e", "D": "e"} | dict.fromkeys(groups))
    for mark, groups in _GROUP_MARKS.items()
}
# 1,234 and 1.234 are each a number under both conventions.
TWO_READINGS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_QUANTITY = re.compile(r"(?P<number>[-+−]?[\d.,]{0,30}\d)(?P<space>\s?)(?P<unit>[^\d\s.,:;|/+-][^\s.,:;|]{0,11})")


def as_cell(value: object, source: Source) -> str:
    """Write a value as a text file of this source would."""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return str(value).replace(".", source.decimal or ".")
    return "" if value is None else str(value)


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell.strip()) for pattern in _NUMBER.values())


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date_or_clock(cell)


def split_quantity(cell: str) -> tuple[str, str]:
    """Return the number and the unit of a cell such as "25%" or "3 lux". Any other cell comes back with no unit."""
    found = _QUANTITY.fullmatch(cell)
    if found and is_number(found["number"]) and (found["space"] or UNIT.fullmatch(found["unit"])):
        return found["number"], found["unit"]
    return cell, ""


def is_quantity(cell: str) -> bool:
    return bool(split_quantity(cell.strip())[1])


def is_missing(cell: str) -> bool:
    return bool(MISSING.fullmatch(cell.strip()))


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


class NumberFormat:
    """The decimal mark of a file, learnt from the first cells that show one."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.decimal = source.decimal
        self._has_groups = source.decimal is not None

    def learn(self, cells: Iterable[str]) -> None:
        if self.decimal:
            return
        bare = (split_quantity(cell.strip())[0] for cell in cells if "." in cell or "," in cell)
        marked = [*islice(filter(is_number, bare), 5000)]
        clear = [cell for cell in marked if not TWO_READINGS.fullmatch(cell)]
        if clear:
            votes = {mark: [match for cell in clear if (match := _NUMBER[mark].fullmatch(cell))] for mark in ".,"}
            self.decimal = max(votes, key=lambda mark: len(votes[mark]))
            self._has_groups = any(match["grouped"] for match in votes[self.decimal])
        elif marked:
            # Semicolons go with decimal commas, so the other mark may well separate thousands.
            usual = "," if self._source.delimiter == ";" else "."
            self.decimal = usual if all(usual in cell for cell in marked) else "neither"

    def with_points(self, text: str, delimiter: str) -> str | None:
        """Return lines with decimal points, or None if they hold a mark whose meaning is in doubt."""
        foreign = {",": ".", ".": ","}.get(self.decimal or "", ".,").replace(delimiter, "")
        if any(mark in text for mark in foreign):
            return None
        return text.replace(",", ".") if self.decimal == "," != delimiter else text

    def parse_plain(self, cells: Sequence[str]) -> Array | None:
        """Return the numbers quickly, or None unless each cell is a plain one."""
        joined = "\0".join(cells)
        foreign = {",": "_.", "neither": "_.,"}.get(self.decimal or ".", "_")
        if any(mark in joined for mark in foreign):
            return None
        plain = joined.replace(",", ".").split("\0") if self.decimal == "," else cells
        try:
            return np.fromiter(map(float, plain), float, len(cells))
        except ValueError:
            return None

    def parse(self, cell: str) -> tuple[float, str]:
        """Return a cell's number and its unit, or else NaN and the word that it holds."""
        cell = cell.strip()
        if is_missing(cell):
            return math.nan, ""
        mark = "," if self.decimal == "," else "."
        number, unit = (cell, "") if (match := _NUMBER[mark].fullmatch(cell)) else split_quantity(cell)
        match = match or _NUMBER[mark].fullmatch(number)
        if not match:
            return (SWITCHES[cell.lower()], "") if cell.lower() in SWITCHES else (math.nan, cell)
        in_doubt = self.decimal == "neither" or (match["grouped"] and not self._has_groups)
        if in_doubt and TWO_READINGS.fullmatch(number):
            return math.nan, number
        return float(number.translate(_PLAIN[mark])), unit
