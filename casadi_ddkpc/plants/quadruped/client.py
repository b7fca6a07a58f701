"""A connection to PyBullet that prints nothing and closes itself."""

import ctypes
import os
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import ModuleType
from typing import Any

from ...support.errors import SettingError, UsageError, optional_import

_STREAMS_LOCK = threading.RLock()


@contextmanager
def silenced() -> Iterator[None]:
    """Discard what C code prints, which `contextlib.redirect_stdout` cannot reach."""

    def flush() -> None:
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)

    with _STREAMS_LOCK, open(os.devnull, "wb") as sink:
        flush()
        originals = {stream: os.dup(stream) for stream in (1, 2)}
        try:
            for stream in originals:
                os.dup2(sink.fileno(), stream)
            yield
        finally:
            flush()
            for stream, original in originals.items():
                os.dup2(original, stream)
                os.close(original)


def import_pybullet() -> ModuleType:
    """Import PyBullet without its banner, or say how to install it."""
    with silenced():
        return optional_import("pybullet", "quadruped")


def require_display() -> None:
    """Try a window in another process, since PyBullet ends the whole process when it cannot open one."""
    trial = "import os, pybullet; pybullet.connect(pybullet.GUI); os.write(1, b'window opened'); os._exit(0)"
    with suppress(subprocess.TimeoutExpired):
        if b"window opened" in subprocess.run([sys.executable, "-c", trial], capture_output=True, timeout=60).stdout:
            return
    raise SettingError(
        "PyBullet cannot open a window: gui needs a display with OpenGL. "
        "Run without gui; frames and GIFs are rendered without a screen."
    )


class Client:
    """PyBullet's functions and constants, bound to a simulation of their own."""

    def __init__(self, gui: bool) -> None:
        self._pybullet = pybullet = import_pybullet()
        try:
            with silenced():
                self._id = pybullet.connect(pybullet.GUI if gui else pybullet.DIRECT)
        except pybullet.error as error:
            raise UsageError("PyBullet cannot connect. It allows one window: close the other Quadruped.") from error
        self.close = weakref.finalize(self, _disconnect, pybullet, self._id)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._pybullet, name)
        if callable(member) and not isinstance(member, type):
            member = partial(member, physicsClientId=self._id)
        setattr(self, name, member)
        return member


def _disconnect(pybullet: ModuleType, client_id: int) -> None:
    # A window that the user has closed is disconnected already.
    with silenced(), suppress(pybullet.error):
        pybullet.disconnect(client_id)
