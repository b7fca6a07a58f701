"""What the text of a cell means: a number, a time, a missing value or a word."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import timedelta
from itertools import islice

import numpy as np

from ...support.checks import Array
from .dates import is_date_or_clock
from .source import Source

_MISSING = re.compile(
    r"|[-–—?.]|-{2,3}|n/?a|nat|null|none|missing|unavailable|unknown|[+-]?(nan|inf|infinity)|-?1[.,]#[a-z]+0*"
    r"|#(n/a|nv|div/0!|value!|ref!|num!|null!|name\?)",
    re.IGNORECASE,
)
_SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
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


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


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
        marked = [*islice((cell.strip() for cell in cells if ("." in cell or "," in cell) and is_number(cell)), 5000)]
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

    def parse(self, cells: Sequence[str]) -> tuple[Array, list[int]]:
        """Return the numbers, with NaN for all else, and the positions of the cells that are words."""
        joined = "\0".join(cells)
        foreign = {",": "_.", "neither": "_.,"}.get(self.decimal or ".", "_")
        if not any(mark in joined for mark in foreign):
            plain = joined.replace(",", ".").split("\0") if self.decimal == "," else cells
            with suppress(ValueError):
                return np.fromiter(map(float, plain), float, len(cells)), []
        known = {cell: self._number(cell.strip()) for cell in set(cells)}
        numbers = [known[cell] for cell in cells]
        return np.array(numbers, float), [row for row, number in enumerate(numbers) if number is None]

    def _number(self, cell: str) -> float | None:
        mark = "," if self.decimal == "," else "."
        match = _NUMBER[mark].fullmatch(cell)
        if not match:
            return math.nan if is_missing(cell) else _SWITCHES.get(cell.lower())
        in_doubt = self.decimal == "neither" or (match["grouped"] and not self._has_groups)
        return None if in_doubt and TWO_READINGS.fullmatch(cell) else float(cell.translate(_PLAIN[mark]))
