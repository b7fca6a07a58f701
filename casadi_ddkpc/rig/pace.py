"""A fixed rate on a clock that is never set."""

from collections import deque

import numpy as np

from ..support import clock
from ..support.signals import Stop

KEPT = 20_000


class Pace:
    """Sample k is due at k times `dt` after the first, so that delays do not add up.

    Attributes:
        sample: The number of the present sample.
        overruns: How often the work of a sample was not done when the next was due.
        missed: How many samples were left out, being more than half a sample late.
    """

    def __init__(self, dt: float, stop: Stop) -> None:
        self.dt, self._stop, self._start = dt, stop, 0.0
        self.sample, self.overruns, self.missed = -1, 0, 0
        self._lateness: deque[float] = deque(maxlen=KEPT)

    def wait(self) -> int | None:
        """Wait for the next sample, and return how many were missed before it, or None if the run is to end."""
        self.sample, missed = self.sample + 1, 0
        if not self.sample:
            self._start = clock.now()
        elif self._late() > 0:
            self.overruns += 1
        while True:
            self._stop.sleep_until(self._start + self.sample * self.dt)
            if self._stop.is_asked:
                self.sample -= 1
                return None
            if (behind := round((late := self._late()) / self.dt)) < 1:
                break
            self.sample, missed = self.sample + behind, missed + behind
        self.missed += missed
        self._lateness.append(late)
        return missed

    def _late(self) -> float:
        return clock.now() - self._start - self.sample * self.dt

    @property
    def time(self) -> float:
        """When the present sample was due, in seconds after the first."""
        return self.sample * self.dt

    def jitter(self) -> dict[str, float]:
        """Return how late the last 20,000 samples began, in milliseconds."""
        late = 1e3 * np.quantile(self._lateness or [0.0], [0.5, 0.99, 1.0])
        return dict(zip(("median", "p99", "worst"), late.tolist(), strict=True))
