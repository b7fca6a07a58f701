"""Set points that come while `operate` runs: typed or piped in, or written to a file."""

import codecs
import os
import queue
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

from ..support.checks import Array
from ..support.errors import DataError
from .lines import named_in, numbers_in

LONGEST_LINE = 4096


def _decoded(content: bytes) -> str:
    """Windows PowerShell writes its files in UTF-16."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_wide else "utf-8-sig", "replace").strip()


class SetPoints:
    """The `reference` of `operate`: returns the newest set point once, and otherwise None."""

    def __init__(self, path: str | None, decimal: str | None, *, skip_file: bool) -> None:
        """`skip_file` leaves out what the file holds at the start."""
        self._path, self._decimal = Path(path) if path else None, decimal
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._content = self._read_file() if skip_file else b""
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        # In the background a read from the terminal would stop the whole process. With this it just fails.
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTTIN])
        pending = b""
        with suppress(OSError, ValueError, AttributeError):
            while chunk := os.read(sys.stdin.fileno(), LONGEST_LINE):
                *lines, pending = (pending[-LONGEST_LINE:] + chunk).split(b"\n")
                for line in filter(bytes.strip, lines):
                    self._lines.put(line)

    def _read_file(self) -> bytes:
        if self._path and self._path.is_file():
            with suppress(OSError), self._path.open("rb") as file:
                return file.read(LONGEST_LINE)
        return b""

    def __call__(self, seconds: float) -> Array | dict[str, float] | None:
        content = self._read_file()
        if content != self._content and _decoded(content):
            self._content = content
            self._lines.put(content)
        if self._lines.empty():
            return None
        line = _decoded(self._lines.get())
        try:
            rest, named = named_in(line, self._decimal)
            return named if named and not rest else numbers_in(line, self._decimal)
        except DataError as error:
            raise DataError(
                f"{error}. Give one set point per output, or words such as temp=60 and temp.max=70."
            ) from None
