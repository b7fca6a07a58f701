"""Signals: keeping their handlers out of IPOPT, and stopping a loop at a moment of its own choice."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from . import clock
from .windows import on_console_end


def _present(*names: str) -> tuple[int, ...]:
    return tuple(getattr(signal, name) for name in names if hasattr(signal, name))


# Ctrl-Z is one of them, since a suspended loop would leave its last input on the plant.
ENDING = _present("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
OFTEN_HANDLED = _present("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM", "SIGUSR1")
POLL_SECONDS = 0.05


@contextmanager
def _handled(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[dict[int, Any]]:
    """Install a handler for a while, and yield those that it replaces. Only the main thread can."""
    before: dict[int, Any] = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                before[number] = signal.signal(number, handler)
        yield before
    finally:
        for number, each in before.items():
            signal.signal(number, each)


@contextmanager
def deferred_signals() -> Iterator[None]:
    """Let an exception from a signal handler out of a CasADi call as itself.

    The usual signals wait until the block ends, since CasADi would take their exception for a failed solve.
    """
    pending: list[tuple[int, Any]] = []
    numbers = [number for number in OFTEN_HANDLED if callable(signal.getsignal(number))]
    try:
        with _handled(numbers, lambda *arguments: pending.append(arguments)) as handlers:
            yield
    except SystemError as error:
        raise error.__cause__ or error from None
    finally:
        for number, frame in pending:
            handlers[number](number, frame)


class Stop:
    """Whether a signal has asked a loop to end. `stop_on_signals` makes one.

    Attributes:
        is_asked: Any thread may set it, to end the loop as if its time were up.
    """

    def __init__(self) -> None:
        self.number: int | None = None
        self.is_asked = False
        self._interrupts_at = 0
        self._count = 0

    def _note(self, number: int, _: Any) -> None:
        self.number, self._count = self.number or number, self._count + 1
        if 0 < self._interrupts_at <= self._count:
            self._interrupts_at = 0
            self.check()

    def check(self) -> None:
        """Raise what the signal stands for, if one has come: `KeyboardInterrupt`, or else `SystemExit`."""
        if self.number:
            raise KeyboardInterrupt if self.number == signal.SIGINT else SystemExit(128 + self.number)

    @contextmanager
    def interruptible(self, signals: int = 1) -> Iterator[None]:
        """Let the given number of signals end a block that may wait for ever."""
        try:
            self._interrupts_at = signals
            self.check()
            yield
        finally:
            self._interrupts_at = 0

    def sleep_until(self, moment: float) -> None:
        """Wait for a time of `clock.now`, unless the loop is to end."""
        while not (self.number or self.is_asked) and (left := moment - clock.now()) > 0:
            time.sleep(min(left, POLL_SECONDS))
        self.check()


@contextmanager
def stop_on_signals() -> Iterator[Stop]:
    """Turn the signals that end a process into a request, which is raised at the latest when the block ends.

    A signal that is being ignored, as under nohup, stays so. On Windows, closing the console counts as SIGTERM.
    """
    stop = Stop()
    numbers = [each for each in ENDING if signal.getsignal(each) not in (signal.SIG_IGN, None)]
    with _handled(numbers, stop._note), on_console_end(lambda: setattr(stop, "number", signal.SIGTERM)):
        yield stop
    stop.check()
