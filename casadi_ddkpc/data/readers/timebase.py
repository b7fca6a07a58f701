"""The time base of a table: which column is the time, the sample time, its jitter and its gaps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ...support.checks import Array
from ..channels import split_unit
from .columns import Column
from .dates import looks_like_a_stamp
from .names import (
    COUNTER_NAME,
    LOOSE_NAME,
    PERIOD_NAME,
    RATE_NAME,
    SHORT_NAME,
    TIME_NAME,
    folded,
    known_time_unit,
    named,
)
from .source import SECONDS_IN, Source

# The steps of a column whose name says little must lie this near their median, for it to count as a time or counter.
EVEN = 0.25
_FIRST_UNIX_TIME, _LAST_UNIX_TIME = 9e8, 4e9  # The years 1998 and 2096.
_DOWNSAMPLING = re.compile(r"(?:downsampling|decimation)(?:factor)?")
_HERTZ = {
    "": 1.0,
    "hz": 1.0,
    "khz": 1e3,
    "sps": 1.0,
    "s per s": 1.0,
    "sa per s": 1.0,
    "ksa per s": 1e3,
    "ks per s": 1e3,
}


@dataclass(frozen=True, eq=False)
class TimeBase:
    """When the rows of a table were sampled.

    Attributes:
        column: The name of the column that holds the time or counts the samples, if any.
        dt: The sample time in seconds, if known.
        jitter: The standard deviation of the steps within records, as a share of their mean.
        gaps: The rows, from 0, that do not follow the row before by one step, give or take half of one.
        times: Per row, the seconds since the first, or the count if `dt` is unknown. NaN where missing.
    """

    column: str | None = None
    dt: float | None = None
    jitter: float = 0.0
    gaps: tuple[int, ...] = ()
    times: Array | None = None


def find_time_column(columns: Sequence[Column]) -> Column | None:
    """Return the column that is most surely the time."""
    numeric = [column for column in columns if column.kind == "numeric" and len(column.values) > 1]
    titled = [column for column in numeric if named(TIME_NAME, column)]
    stamps = [column for column in columns if column.kind == "time"]
    short = [column for column in numeric if named(SHORT_NAME, column)]
    # Stamps need no unit, while large numbers may count anything from any day.
    elapsed = [column for column in titled if not is_absolute(column)]
    steady = (column for column in elapsed + stamps + titled + short if _rises_steadily(column.values))
    sure = stamps + titled + [column for column in short if column.name == "t"]
    loose = (column for column in numeric if _loosely_named(column) and _rises_evenly(column.values))
    return next(chain(steady, sure, loose), None)


def is_absolute(column: Column) -> bool:
    """Tell whether a time column gives moments, as stamps and Unix times do, and not the time since a start."""
    return column.kind == "time" or bool(np.nanmin(column.values, initial=np.inf) > _FIRST_UNIX_TIME)


def unread_time(columns: Sequence[Column]) -> Column | None:
    """Return a column of text that has the name or the looks of a time."""
    for column in columns:
        if column.kind != "text" or not column.notes:
            continue
        cells = [column.notes.word(row) for row in range(min(20, len(column.values)))]
        has_digits = all(any(map(str.isdigit, cell)) for cell in cells[:2])
        if (has_digits and named(TIME_NAME, column)) or 2 * sum(map(looks_like_a_stamp, cells)) > len(cells):
            return column
    return None


def is_time(column: Column) -> bool:
    """Tell whether a column holds times, where it need not be the only one."""
    if column.kind != "numeric":
        return column.kind == "time"
    steps = np.diff(column.values[~np.isnan(column.values)])
    titled = named(TIME_NAME, column) or _loosely_named(column) or re.fullmatch(r"t[_.]?\d*|t_.+|.+_t", column.name)
    return bool(titled and len(steps) and np.mean(steps > 0) > 0.9)


def _loosely_named(column: Column) -> bool:
    unit = split_unit(column.name)[1]
    return bool(known_time_unit(unit) if unit else named(LOOSE_NAME, column))


def find_counter(columns: Sequence[Column]) -> Column | None:
    """Return a column of unknown unit that still shows where samples are missing."""
    counters = (
        each for each in columns if each.kind == "numeric" and (named(COUNTER_NAME, each) or "Sequence" in each.aliases)
    )
    return next((column for column in counters if _rises_steadily(column.values)), None)


def overlooked_gap(columns: Sequence[Column]) -> tuple[Column, int] | None:
    """Return a column that rises evenly but for some jumps, as a time of unknown name would, and its first jump."""
    for column in columns:
        if column.kind == "numeric" and _rises_evenly(column.values):
            rows = np.flatnonzero(~np.isnan(column.values))
            if len(jumps := rows[1:][~_regular(np.diff(column.values[rows]))]):
                return column, int(jumps[0])
    return None


def stated_sample_time(columns: Sequence[Column]) -> float | None:
    """Return the sample time that a lone value such as `Ts` or `fs` gives, times any lone downsampling factor."""
    lone = [
        (column, float(np.nanmax(column.values)))
        for column in columns
        if np.count_nonzero(~np.isnan(column.values)) == 1 and np.nanmax(column.values) > 0 and not column.fault
    ]
    factor = next((value for column, value in lone if named(_DOWNSAMPLING, column)), 1.0)
    for column, value in lone:
        unit = split_unit(column.name)[1]
        if named(PERIOD_NAME, column) and (known := known_time_unit(unit or "s")):
            return float(f"{factor * value * SECONDS_IN[known]:.12g}")
        if named(RATE_NAME, column) and (hertz := _HERTZ.get(unit.lower())):
            return float(f"{factor / (value * hertz):.12g}")
    return None


def stated_in(settings: Sequence[tuple[str, str]]) -> float | None:
    """Return the sample time that a file's preamble states. A period above 1 needs a unit, as it may be in ms."""
    columns = []
    for name, text in settings:
        if found := re.fullmatch(r"(\d+(?:\.\d+|,(?!\d{3}\b)\d+|(?<=\b0),\d+)?(?:[eE][-+]?\d+)?) *(\D*)", text.strip()):
            value, unit = float(found[1].replace(",", ".")), found[2].strip() or split_unit(name)[1]
            if unit or value < 1 or not PERIOD_NAME.fullmatch(folded(name)):
                title = split_unit(name.strip())[0] + f" ({unit.replace('/', ' per ')})" * bool(unit)
                columns.append(Column(title, "numeric", np.array([value])))
    return stated_sample_time(columns)


def measure(column: Column, source: Source, *, is_counter: bool = False) -> TimeBase:
    """Measure the steps of a time column."""
    rows = np.flatnonzero(~np.isnan(column.values))
    steps = np.diff(column.values[rows])
    if not len(steps):
        return TimeBase()
    if np.mean(steps > 0) < 0.6:
        raise source.error(
            "The time stands still or runs backwards in many rows. Sort the rows, oldest first; if the stamps are "
            "coarser than the samples, pass time=None and dt=.",
            f"column {column.name!r}",
        )
    regular = _regular(steps)
    step = float(steps[regular].mean())
    scale = 1.0 if is_counter or column.kind == "time" else _seconds_per_unit(column, steps[regular], source)
    return TimeBase(
        column.name,
        None if is_counter else float(f"{step * scale:.9g}"),
        round(float(steps[regular].std()) / step, 9),
        tuple(rows[1:][~regular].tolist()),
        (column.values - column.values[rows[0]]) * scale,
    )


def _regular(steps: Array) -> NDArray[np.bool_]:
    usual = np.quantile(steps[steps > 0], 0.5, method="lower")
    return np.abs(steps - usual) < usual / 2


def _rises_steadily(values: Array) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return len(steps) > 0 and bool(np.mean(steps > 0) > 0.8 and np.mean(_regular(steps)) > 0.6)


def _rises_evenly(values: Array) -> bool:
    if np.count_nonzero(values[1:8] > values[:-1][:7]) < min(len(values) - 1, 7) / 2:  # Most fail here, and quickly.
        return False
    steps = np.diff(values[~np.isnan(values)])
    return len(steps) > 1 and bool(np.mean(np.abs(steps - np.median(steps)) < EVEN * np.median(steps)) > 0.8)


def in_seconds(column: Column, source: Source) -> Array:
    """Return a time column's values in seconds, from the origin that the file has for them."""
    steps = np.diff(np.unique(column.values[~np.isnan(column.values)]))
    if column.kind == "time" or not len(steps):
        return column.values
    return column.values * _seconds_per_unit(column, steps[_regular(steps)], source)


def _seconds_per_unit(column: Column, steps: Array, source: Source) -> float:
    place, cure = f"column {column.name!r}", f"Pass time_unit= with one of {', '.join(SECONDS_IN)}."
    name, bracketed = split_unit(column.name)
    match = named(TIME_NAME, column) or named(SHORT_NAME, column)
    written = "" if bracketed.isdigit() else bracketed  # In "data[0]" it is an index.
    last_word = re.split(r"[\s_]|(?<=[a-z])(?=[A-Z])", name)[-1]
    if unit := source.time_unit or known_time_unit(written or (match and match["unit"]) or last_word):
        return SECONDS_IN[unit]
    if written:
        raise source.error(f"{written!r} is no known unit of time. {cure}", place)
    first, step = float(np.nanmin(column.values)), float(steps.mean())
    for unit in ("s", "ms", "us", "ns"):
        if _FIRST_UNIX_TIME < first * SECONDS_IN[unit] < _LAST_UNIX_TIME:
            return SECONDS_IN[unit]
    counts_days = 36526 < first < 55000 or 730486 < first < 749000  # Excel's and MATLAB's years 2000 to 2050.
    if first > 1e11 or (counts_days and step < 1 and not np.isclose(step, float(f"{step:.2g}"), rtol=1e-4, atol=0)):
        raise source.error(f"Times such as {first!r} may not be seconds. {cure}", place)
    if step >= 10 and (steps == np.round(steps)).all():
        source.warn(f"It has no unit, so its steps of {step:g} were taken as seconds. {cure}", place)
    return 1.0
