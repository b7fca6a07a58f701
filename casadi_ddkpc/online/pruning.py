"""Which entry leaves the active dictionary to make room."""

import numpy as np

from ..support.checks import Array
from .active import ActiveDictionary
from .settings import Online

# As a share of the budget: the surprises over which an entry's weight falls by a factor of e. After a change of the
# plant, the old entries have so faded long before new ones could fill the budget.
FORGETTING_SPAN = 0.15


class Pruning:
    """The entries' ages, and the choice of the least useful entry.

    Staleness is counted in surprises, that is badly predicted windows, and not in time. So nothing is forgotten while
    the plant rests and the predictor is right.

    Attributes:
        surprises: How many there have been.
        admitted_at: For each slot, the step at which its entry came. That is 0 for the log's own entries.
        surprises_before: For each slot, how many surprises there had been by then.
    """

    def __init__(self, settings: Online, active: ActiveDictionary) -> None:
        self._settings = settings
        self._active = active
        self.surprises = 0
        self.admitted_at = np.zeros(settings.budget)
        self.surprises_before = np.zeros(settings.budget)

    def note_admission(self, slot: int, step: int) -> None:
        """Start the age of a new entry."""
        self.admitted_at[slot] = step
        self.surprises_before[slot] = self.surprises

    def ages(self, step: int) -> Array:
        """Return each entry's age in steps."""
        return step - self.admitted_at[: len(self._active)]

    def staleness(self) -> Array:
        """Return minus the logarithm of each entry's weight under exponential forgetting."""
        surprises_since = self.surprises - self.surprises_before[: len(self._active)]
        return surprises_since / (FORGETTING_SPAN * self._settings.budget)

    def has_expired_entry(self, step: int) -> bool:
        """Tell whether an entry is older than `max_age`."""
        max_age = self._settings.max_age
        return max_age is not None and bool(self.ages(step).max() > max_age)

    def least_useful(self, step: int) -> int | None:
        """Return the slot of the entry to prune, unless all are protected."""
        ages = self.ages(step)
        allowed = self._unprotected(ages)
        if self.has_expired_entry(step):
            allowed &= ages == ages.max()
        if not allowed.any():
            return None
        redundancy = np.log(self._active.precision())
        if self._settings.policy == "adaptive":
            redundancy += self.staleness()
        return int(np.argmax(np.where(allowed, redundancy, -np.inf)))

    def _unprotected(self, ages: Array) -> np.ndarray:
        old_enough = ages >= self._settings.protect_steps
        if self._settings.recent_quota:
            newest = np.sort(ages)[: self._settings.recent_quota]
            old_enough &= ages > newest[-1]
        from_the_log = self.admitted_at[: len(ages)] == 0
        return from_the_log | old_enough
