"""Threads around the numerical libraries."""

import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

# Neither CasADi's symbolic expressions nor MUMPS, IPOPT's linear solver, may be used by two threads at once.
CASADI_LOCK = threading.RLock()
# More threads than this mostly wait for Python's interpreter lock, and each holds large arrays.
MOST_THREADS = 4

Item = TypeVar("Item")
Result = TypeVar("Result")
_IN_WORKER = contextvars.ContextVar("in_worker", default=False)


class _OneBlasThread:
    """Counts its users, so that blocks may nest and overlap. It is far cheaper to enter than `threadpool_limits`."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @cached_property
    def _pools(self) -> list[Any]:
        return list(ThreadpoolController().select(user_api="blas").lib_controllers)

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._before = [(pool, threads) for pool in self._pools if (threads := pool.get_num_threads()) > 1]
                for pool, _ in self._before:
                    pool.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for pool, threads in self._before:
                    pool.set_num_threads(threads)


_ONE_BLAS_THREAD = _OneBlasThread()


def single_threaded() -> AbstractContextManager[None]:
    """Limit BLAS to one thread for a while.

    NumPy and SciPy each bring a pool, and at our sizes the two fight over the cores. One thread is faster,
    and gives the same bits whatever the number of cores.
    """
    return _ONE_BLAS_THREAD


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def on_all_cores(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yield what `map` does, in the same order, from several threads. Within such a thread it is plain `map`.

    It pays if each call spends its time in large NumPy operations, which let the other threads run.
    """
    threads = min(usable_cores(), MOST_THREADS, len(items))
    if threads < 2 or _IN_WORKER.get():
        yield from map(function, items)
        return

    def work(item: Item) -> Result:
        _IN_WORKER.set(True)
        return function(item)

    # Few calls are begun ahead, so that few results wait in memory, and an error or Ctrl+C ends the work soon.
    begun: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            # The context carries NumPy's `errstate`.
            begun.append(pool.submit(contextvars.copy_context().run, work, item))
            if len(begun) > threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
