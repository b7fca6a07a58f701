"""Messages and a status line that never hold up the loop."""

import queue
import shutil
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from ..support.windows import enable_escape_codes

REDRAW_SECONDS, MOST_WAITING = 0.25, 500
UP, CLEAR, SAVE, RESTORE = "\x1b[1A", "\r\x1b[K", "\x1b7", "\x1b8"


class Console:
    """A thread writes to standard error, since a paused terminal or a full pipe would block the writer.

    On a terminal the status stands above the cursor's line, so that it does not wipe what is being typed.

    Args:
        status: Returns the status line.
        progress: Whether to show it. By default a terminal does.
    """

    def __init__(self, status: Callable[[], str], progress: bool | None) -> None:
        self._status, self._stream, self._terminal = status, sys.stderr, sys.stderr.isatty()
        self._shown = self._terminal if progress is None else progress
        self._waiting: queue.Queue[str | None] = queue.Queue(MOST_WAITING)
        self._thread = threading.Thread(target=self._draw, daemon=True)
        self._thread.start()

    def say(self, message: str | None) -> None:
        """Queue a line. None ends the thread."""
        with suppress(queue.Full):
            self._waiting.put_nowait(message)

    def close(self) -> None:
        """Write what is waiting, if the stream takes it."""
        self.say(None)
        self._thread.join(1.0)

    def _draw(self) -> None:
        above, message = self._shown and self._terminal and enable_escape_codes(), ""
        self._write("\n" * above)
        while message is not None:
            try:
                message = self._waiting.get(timeout=REDRAW_SECONDS)  # type: ignore[assignment]
            except queue.Empty:
                message = ""
            if message:
                self._write(f"{CLEAR}{UP}{CLEAR}{message}\n\n" if above else "\r" * self._shown + f"{message}\n")
            if above:
                self._write(f"{SAVE}{UP}{CLEAR}{self._fitted_status()}{RESTORE}")
            elif self._shown:
                self._write(f"\r{self._fitted_status()}" + "\n" * (message is None))

    def _fitted_status(self) -> str:
        """On a terminal it must fill one line exactly, to wipe the last one and not to wrap."""
        width = shutil.get_terminal_size().columns - 1
        return self._status()[:width].ljust(width) if self._terminal else self._status()

    def _write(self, text: str) -> None:
        with suppress(OSError, ValueError):
            self._stream.write(text)
            self._stream.flush()
