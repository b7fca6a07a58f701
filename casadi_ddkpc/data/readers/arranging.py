"""From a file's typed columns to its signals: oldest first, one per column, and without their bad values."""

from collections.abc import Sequence

import numpy as np

from ...support.checks import Indexes
from .columns import Column
from .long_format import from_long_format
from .names import may_be_time
from .ordering import runs_backwards
from .own_times import with_own_times
from .quality import with_quality
from .source import Places, Source
from .table import Table
from .timebase import is_absolute


def table_of(source: Source, columns: Sequence[Column], lines: Indexes | None = None, dt: float | None = None) -> Table:
    """Return the table for columns of one length. `dt` is the sample time that the file states."""
    places = Places("line", lines)
    if signals := from_long_format(columns, source, places.of):
        # Its own columns are of no use if it has only the one with the values.
        kept = [each for each in columns if each.kind == "numeric" and not may_be_time(each)]
        if len(signals) == 1 or len(kept) > 1:
            return Table(source, [*_wide(columns, places)[0], *signals], dt=dt)
        return Table(source, signals, dt=dt)
    return Table(source, *_wide(columns, places), dt=dt)


def _wide(columns: Sequence[Column], places: Places) -> tuple[list[Column], Places]:
    # A time in small plain numbers that falls may be a countdown.
    times = [each for each in columns if may_be_time(each) and is_absolute(each)]
    if times and runs_backwards(times[0].values):
        rows = np.arange(len(times[0].values))[::-1]
        columns, places = [each.at(rows) for each in columns], places.at(rows)
    return with_own_times(with_quality(columns)), places
