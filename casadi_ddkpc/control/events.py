"""The record of what online learning has done."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..support.sharing import Tallied

KEPT = 10_000
# The C runtime gives both by their places here.
KINDS = ("admitted", "pruned", "rebuilt", "rebuild failed")
REASONS = ("", "badly predicted", "novel", "replaces an old entry")


class Event(NamedTuple):
    """One change. `value` is δ for an admission, the entry's age in steps for a pruning, and seconds for a rebuild."""

    step: int
    kind: str
    value: float
    detail: str = ""


class Record:
    """The latest events, and how many there have been of each kind.

    Attributes:
        ring: Where the C runtime writes its events, as rows of numbers, until they are asked for.
        tally: The count of each kind, and then that of the rows written to the ring.
    """

    _written = Tallied(len(KINDS))

    def __init__(self) -> None:
        self.ring, self.tally = np.zeros((KEPT, len(Event._fields))), np.zeros(len(KINDS) + 1)
        self._events: deque[Event] = deque(maxlen=KEPT)

    def note(self, event: Event) -> None:
        """Add an event."""
        self.tally[KINDS.index(event.kind)] += 1
        self.events().append(event)

    def events(self) -> deque[Event]:
        """Return the latest events, the oldest first."""
        if written := self._written:
            for step, kind, value, reason in self.ring[np.arange(max(written - KEPT, 0), written) % KEPT].tolist():
                self._events.append(Event(int(step), KINDS[int(kind)], value, REASONS[int(reason)]))
            self._written = 0
        return self._events

    def count(self, kind: str) -> int:
        """Return how many events of a kind there have been."""
        return int(self.tally[KINDS.index(kind)])
