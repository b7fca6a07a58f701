"""Threads around the numerical libraries."""

import threading
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

from threadpoolctl import ThreadpoolController

# Neither CasADi's symbolic expressions nor MUMPS, IPOPT's linear solver, may be used by two threads at once.
CASADI_LOCK = threading.RLock()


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
