"""Threads and signals around the numerical libraries."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# Neither CasADi's symbolic expressions nor MUMPS, IPOPT's linear solver, may be used by two threads at once.
CASADI_LOCK = threading.RLock()


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded() -> AbstractContextManager[object]:
    """Limit BLAS to one thread for a while.

    NumPy and SciPy each bring a pool, and at our sizes the two fight over the cores. One thread is faster,
    and gives the same bits whatever the number of cores.
    """
    return _pools().limit(limits=1, user_api="blas")


@contextmanager
def deferred_interrupt() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Inside IPOPT it would be swallowed and look like a failed solve."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    pending = []
    signal.signal(signal.SIGINT, lambda *arguments: pending.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pending:
            handler(*pending[0])
