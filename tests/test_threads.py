"""Work on several cores."""

import threading
import time

import numpy as np
import pytest

from casadi_ddkpc.support import threads


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 3)


def test_calls_run_at_once_and_their_results_keep_their_order():
    all_three = threading.Barrier(3, timeout=30)

    def slowest_first(item):
        all_three.wait()
        time.sleep(0.002 * (6 - item))
        return item

    assert list(threads.on_all_cores(slowest_first, range(6))) == list(range(6))


def test_an_error_ends_the_work_soon():
    begun = []

    def failing(item):
        begun.append(item)
        raise KeyError(item)

    with pytest.raises(KeyError, match="0"):
        list(threads.on_all_cores(failing, range(100)))
    assert len(begun) <= 4


def test_a_call_within_a_call_starts_no_more_threads():
    def stays_in_its_thread(_):
        return set(threads.on_all_cores(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}

    assert all(threads.on_all_cores(stays_in_its_thread, range(3)))


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 keeps this setting for each thread")
def test_the_threads_treat_overflow_as_the_caller_does():
    with np.errstate(over="raise"), pytest.raises(FloatingPointError):
        list(threads.on_all_cores(np.exp, [1.0, 1e4]))
