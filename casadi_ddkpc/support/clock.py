"""The clock of the real-time loop."""

import time

# In seconds. A clock that does not move during some sleeps of this length is too coarse for a fast loop.
PROBE_SLEEP = 0.001
PROBES = 3

_monotonic_is_fine = True


def choose() -> None:
    """Use the performance counter from now on if the monotonic clock is coarse.

    On Windows before Python 3.13 that one moves in steps of 15.6 ms.
    """
    global _monotonic_is_fine
    readings = [time.monotonic()]
    for _ in range(PROBES):
        time.sleep(PROBE_SLEEP)
        readings.append(time.monotonic())
    _monotonic_is_fine = len(set(readings)) == len(readings)


def now() -> float:
    """Return the seconds since some moment. Readings from before and after `choose` cannot be compared."""
    return time.monotonic() if _monotonic_is_fine else time.perf_counter()
