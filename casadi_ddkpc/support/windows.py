"""What is different on Windows: the console's end, its escape codes, and the quoting of commands."""

import ctypes
import shlex
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

# The console's window is closed, the user logs off, or the system shuts down. Python has no signal for these.
ENDING_EVENTS = (2, 5, 6)
# In seconds. Windows ends the process when the handler returns, and five seconds after the event at the latest.
GRACE_SECONDS = 4.8
STANDARD_ERROR = -12
VIRTUAL_TERMINAL_PROCESSING = 0x0004


def is_windows() -> bool:
    """Tell whether this is Windows."""
    return sys.platform == "win32"


def _kernel32() -> Any:
    return vars(ctypes)["windll"].kernel32


@contextmanager
def on_console_end(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` if the console ends during a block, and keep the process alive until the block is over."""
    if not is_windows():
        yield
        return
    is_over = threading.Event()

    def handle(event: int) -> bool:
        if event not in ENDING_EVENTS:
            return False
        notify()
        is_over.wait(GRACE_SECONDS)
        return True

    handler = vars(ctypes).get("WINFUNCTYPE", ctypes.CFUNCTYPE)(ctypes.c_int, ctypes.c_uint)(handle)
    _kernel32().SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        is_over.set()
        _kernel32().SetConsoleCtrlHandler(handler, False)


def enable_escape_codes() -> bool:
    """Make the terminal of standard error take ANSI escape codes, and tell whether it does."""
    if not is_windows():
        return True
    kernel32, mode = _kernel32(), ctypes.c_uint()
    kernel32.GetStdHandle.restype = ctypes.c_void_p
    console = ctypes.c_void_p(kernel32.GetStdHandle(STANDARD_ERROR))
    if not kernel32.GetConsoleMode(console, ctypes.byref(mode)):
        return False
    return bool(kernel32.SetConsoleMode(console, mode.value | VIRTUAL_TERMINAL_PROCESSING))


def command_line(words: Sequence[str]) -> str:
    """Return a command as the user's shell takes it."""
    if not is_windows():
        return shlex.join(words)
    # Only double quotes work in both cmd and PowerShell, and each has characters of its own beside the space.
    quoted = (subprocess.list2cmdline([each]) for each in words)
    return " ".join(f'"{each}"' if each[0] != '"' and set(each) & set("&|<>^(){};,@#'") else each for each in quoted)


def words_of(command: str) -> list[str]:
    """Split a command. On Windows a backslash belongs to a path."""
    return [each.strip('"') for each in shlex.split(command, posix=False)] if is_windows() else shlex.split(command)
