"""A CSV log that is written row by row, and can be read whenever its writer dies."""

import math
import os
import stat
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..support.errors import DataError
from ..support.files import PathLike, csv_text

TAIL_BYTES = 65_536
# With samples at least this many seconds apart, there is time to wait for the disk.
SYNCED_FROM = 1.0


class Journal:
    """Each row goes out in one system call, and half a row is taken back.

    A file with the same columns is continued, after a gap in its time that makes the new rows a record of their own.
    """

    def __init__(self, path: PathLike, names: Sequence[str], dt: float) -> None:
        self.path, self._dt, self._origin = Path(path), dt, 0.0
        header = csv_text([["time (s)", *names]]).encode()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("a+b", buffering=0)
        except OSError as error:
            raise DataError(f"Cannot write {path}: {error.strerror or error}. Choose another path.") from error
        try:
            facts = os.fstat(self._file.fileno())
            self._size, self._regular = facts.st_size, stat.S_ISREG(facts.st_mode)
            if self._regular and self._size:
                self._continue(header, time.time() - facts.st_mtime)
            else:
                self._append(header)
        except BaseException:
            self._file.close()
            raise

    def _continue(self, header: bytes, idle: float) -> None:
        self._file.seek(0)
        if self._file.read(len(header)) != header:
            raise DataError(f"{self.path} exists, and is not a log with these columns. Choose another name.")
        self._file.seek(max(self._size - TAIL_BYTES, 0))
        *lines, unfinished = self._file.read().split(b"\n")
        if unfinished:  # A power cut in mid-row. Its last number may be cut, so it gets too many cells to be read.
            self._append(b",cut\n")
        with suppress(ValueError, IndexError, OverflowError):
            last = round(float(lines[-1].partition(b",")[0]) / self._dt)
            self._origin = self._dt * (last + max(3, math.ceil(idle / self._dt)))

    def _append(self, content: bytes) -> None:
        try:
            if self._file.write(content) != len(content):
                raise OSError("No space is left")
            self._size += len(content)
            if self._regular and self._dt >= SYNCED_FROM:
                os.fsync(self._file.fileno())
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._size)
            raise DataError(f"Cannot write {self.path}: {error.strerror or error}. Free some space.") from error

    def add(self, seconds: float, cells: Sequence[Any]) -> None:
        """Write a row, with empty cells for NaN. Raise a `DataError` if the disk does not take it."""
        cells = ["" if isinstance(each, float) and math.isnan(each) else each for each in cells]
        self._append(csv_text([[round(self._origin + seconds, 9), *cells]]).encode())

    def close(self) -> None:
        """Put the rows on the disk."""
        with self._file, suppress(OSError):
            os.fsync(self._file.fileno())
