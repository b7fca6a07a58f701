"""The order of dated rows: newest first, and local time that goes back in autumn."""

import numpy as np

from ...support.checks import Array, Indexes
from .columns import Column
from .dates import DAY, HOUR

# Clocks go back within these hours of the local day, wherever they do.
_NIGHT = (23, 0, 1, 2, 3)


def runs_backwards(times: Array) -> bool:
    """Tell whether the newest row comes first."""
    steps = np.diff(times[~np.isnan(times)])
    return bool(np.sum(steps < 0) > 4 * np.sum(steps > 0))


def clock_changes(clock: Column) -> Array:
    """Return the start of each hour that a column of local times passes twice."""
    if not clock.origin or clock.origin.zone:
        return np.empty(0)
    origin = np.fmax(clock.origin.day_first, clock.origin.month_first)
    times = clock.values[~np.isnan(clock.values)] + origin % DAY
    back = np.flatnonzero(np.diff(times) < 0)
    hours = times[back] // HOUR
    # A single late row is followed by one that is ahead again.
    stays_behind = times[np.minimum(back + 2, len(times) - 1)] <= times[back]
    is_change = (hours == times[back + 1] // HOUR) & np.isin(hours % 24, _NIGHT) & stays_behind
    if len(np.unique(hours[is_change] // 24)) < is_change.sum():  # Rows in no order go back many times a night.
        return np.empty(0)
    return hours[is_change] * HOUR - origin % DAY


def oldest_first(clock: Column) -> Indexes:
    """Return the order of one signal's readings. Plain numbers are not sorted, since they may restart."""
    rows = np.arange(len(clock.values))[:: -1 if runs_backwards(clock.values) else 1]
    if clock.kind != "time":
        return rows
    times = clock.values[rows]
    keys = times.copy()
    for start in clock_changes(clock.at(rows)):
        keys[(times >= start) & (times < start + HOUR)] = start  # Only the file's order tells the two passes apart.
    return rows[np.argsort(keys, kind="stable")]
