"""Cutting a table whose rows are whole samples into records without gaps."""

from collections.abc import Callable, Sequence

import numpy as np

from ...support.checks import Array, Indexes
from .columns import Column
from .source import Source
from .timebase import TimeBase


def records(
    columns: Sequence[Column],
    times: Array,
    base: TimeBase,
    resample: float | None,
    source: Source,
    place: Callable[[int], str],
) -> tuple[Indexes, list[int]]:
    """Return the rows to keep and the breaks among them, with a warning for each kind of flaw."""
    absent = np.isnan(np.column_stack([*(column.values for column in columns), times]))
    incomplete = absent.any(axis=1)
    rows = np.flatnonzero(~incomplete)
    if not len(rows):
        raise source.error("No row has a number in each chosen column. Choose columns logged together.")
    # A wholly blank row is no sample: the times around it tell whether one is missing.
    missing = incomplete & ~absent.all(axis=1)
    if missing.any():
        first = int(missing.argmax())
        column = [*columns, None][absent[first].argmax()]
        is_bad = column and column.logged[first]
        source.warn(
            f"A value is {'marked as bad, and counts as ' if is_bad else ''}missing. {missing.sum()} such row(s) were "
            "dropped, and the log is "
            f"{'resampled across short holes and split at long ones' if resample else 'split there'}.",
            f"{place(first)}, column {column.name if column else base.column!r}",
        )
    flaws = np.array(missing)
    flaws[list(base.gaps)] = True
    splits = np.diff(np.cumsum(flaws)[rows]) > 0
    steps = np.diff(times[rows])
    if resample and base.dt:
        splits &= (steps < 0) | (steps >= 1.5 * max(resample, base.dt))
    elif base.jitter > 0.1:
        source.warn(f"The time steps vary by {base.jitter:.0%}. Pass resample= to make them even.")
    jumps = np.flatnonzero(splits & (np.diff(np.cumsum(missing)[rows]) == 0))
    if len(jumps):
        unit = f" s instead of {base.dt:g} s" if base.dt else ""
        source.warn(
            f"The time steps by {steps[jumps[0]]:g}{unit}. The log is split at {len(jumps)} such gap(s). "
            "If the sampling is merely uneven, pass resample= with a sample time.",
            f"{place(rows[jumps[0] + 1])}, column {base.column!r}",
        )
    return rows, (np.flatnonzero(splits) + 1).tolist()
