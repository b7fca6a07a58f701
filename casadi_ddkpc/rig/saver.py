"""Saving a running controller without holding up its loop."""

import copy
import time
from concurrent.futures import Future, ThreadPoolExecutor

from ..control.controller import Controller
from ..support.archive import write_archive
from ..support.files import PathLike, check_writable


class Saver:
    """Copies the controller's state every `period` seconds, and writes it atomically in another thread."""

    def __init__(self, controller: Controller, path: PathLike, period: float) -> None:
        controller.archive()
        check_writable(path)
        self._controller, self._path, self._period, self._due = controller, path, period, time.monotonic() + period
        self._pool = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def tick(self) -> BaseException | None:
        """Start a save if one is due. Return the error of one that has just failed."""
        if self._writing and self._writing.done():
            error, self._writing = self._writing.exception(), None
            return error
        if not self._writing and time.monotonic() >= self._due:
            content = self._controller.archive()
            content["controller"] = copy.deepcopy(content["controller"])
            self._writing = self._pool.submit(write_archive, self._path, content)
            self._due = time.monotonic() + self._period
        return None

    def close(self) -> None:
        """Save once more, and wait for that."""
        self._pool.shutdown()
        self._controller.save(self._path)
