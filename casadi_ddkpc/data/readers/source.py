"""What is being read, what the user has said about its form, and how large it may be."""

import io
import warnings
from dataclasses import dataclass
from typing import NamedTuple

from ...support.checks import Indexes, flag, whole_number
from ...support.errors import DataError, DDKPCWarning, SettingError, unknown_choice

MAX_BYTES = 1_000_000_000
MAX_VALUES = 100_000_000
MAX_COLUMNS = 50_000
MAX_LINE = 2_000_000
SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


class Places(NamedTuple):
    """Where a table's rows are in its source: at these `numbers`, or else simply counted from 0."""

    word: str = "row"
    numbers: Indexes | None = None

    def of(self, row: int) -> str:
        return f"row {row}" if self.numbers is None else f"{self.word} {self.numbers[row]}"

    def at(self, rows: Indexes) -> "Places":
        return Places("row", rows) if self.numbers is None else Places(self.word, self.numbers[rows])


@dataclass(frozen=True)
class Source:
    """The name that messages use, and the overrides of `read_table`."""

    name: str
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    header: int | None
    sheet: str | int | None
    time_unit: str | None
    dayfirst: bool | None

    def __post_init__(self) -> None:
        if self.delimiter is not None and (
            not isinstance(self.delimiter, str) or len(self.delimiter) != 1 or self.delimiter in '"\r\n'
        ):
            raise SettingError(f"delimiter must be one character, such as ';' or '\\t', but is {self.delimiter!r}.")
        if self.decimal not in (None, ".", ","):
            raise SettingError(f"decimal must be '.' or ',', but is {self.decimal!r}.")
        if self.time_unit not in (None, *SECONDS_IN):
            raise unknown_choice("time_unit", self.time_unit, SECONDS_IN)
        if self.header is not None:
            whole_number("header", self.header, 0)
        if self.dayfirst is not None:
            flag("dayfirst", self.dayfirst)
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            raise SettingError(f"Unknown encoding {self.encoding!r}. Give one such as 'cp1251' or 'gbk'.") from None

    def error(self, message: str, place: str = "") -> DataError:
        return DataError(f"{self.name}{place and ', '}{place}: {message}")

    def warn(self, message: str, place: str = "") -> None:
        warnings.warn(f"{self.name}{place and ', '}{place}: {message}", DDKPCWarning, stacklevel=2)

    def check_size(self, *, size: int = 0, values: int = 0, columns: int = 0) -> None:
        if size > MAX_BYTES or values > MAX_VALUES:
            limit = f"{MAX_BYTES:,} bytes" if size > MAX_BYTES else f"{MAX_VALUES:,} values"
            raise self.error(f"It holds more than the limit of {limit}. Export fewer rows or columns.")
        if columns > MAX_COLUMNS:
            raise self.error(
                f"It has more than the limit of {MAX_COLUMNS:,} columns. Export fewer, with one row per sample."
            )
