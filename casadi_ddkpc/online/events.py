"""The record of what online learning has done."""

from collections import deque
from typing import NamedTuple

ADMITTED = "admitted"
PRUNED = "pruned"
REBUILT = "rebuilt"
REBUILD_FAILED = "rebuild failed"
KINDS = (ADMITTED, PRUNED, REBUILT, REBUILD_FAILED)
# Enough to plot a long run, in about a megabyte.
EVENTS_KEPT = 10_000


class Event(NamedTuple):
    """One change. `value` is δ for an admission, the entry's age in steps for a pruning, and seconds for a rebuild."""

    step: int
    kind: str
    value: float
    detail: str = ""


class EventLog:
    """The latest events, the oldest first, and how many there have been of each kind."""

    def __init__(self) -> None:
        self.latest: deque[Event] = deque(maxlen=EVENTS_KEPT)
        self.counts = dict.fromkeys(KINDS, 0)

    def add(self, event: Event) -> None:
        """Keep and count an event."""
        self.latest.append(event)
        self.counts[event.kind] += 1
