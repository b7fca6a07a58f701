"""The time base of a table: which column is the time, the sample time, its jitter and its gaps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...support.checks import Array
from .columns import Column
from .matching import split_unit
from .source import SECONDS_IN, Source

_UNIT_WORDS = {
    "ns": "ns|nsec|nanos|nanoseconds?",
    "us": "[uµμ]s|[uµμ]sec|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}
_ANY_UNIT = "|".join(_UNIT_WORDS.values())
_TIME_NAME = re.compile(
    r"(?:(?:elapsed|rel|relative|abs|absolute|run|sim|test|unix|epoch|date|log)?(?:time(?:stamp|elapsed)?)|elapsed"
    rf"|stamp|date|epoch|zeit|temps|tiempo|tempo|tijd|tout|xvalue)(?:in)?(?P<unit>{_ANY_UNIT})?"
)
# These also name temperatures and counters, so they count only if they rise steadily.
_SHORT_NAME = re.compile(rf"(?:ts?|times)|t?(?P<unit>{_ANY_UNIT})")
_COUNTER_NAME = re.compile(r"column0|unnamed:0|index|samples?|step|k|n")
_PERIOD_NAME = re.compile(r"ts|dt|sampl(e|ing)(time|period|interval)")
_RATE_NAME = re.compile(r"fs|sampl(e|ing)(rate|frequency)")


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
    named = [column for column in numeric if _match(_TIME_NAME, column)]
    stamps = [column for column in columns if column.kind == "time"]
    short = [column for column in numeric if _match(_SHORT_NAME, column)]
    steady = (column for column in named + stamps + short if _rises_steadily(column.values))
    return next(steady, None) or next(iter(stamps + named + [column for column in short if column.name == "t"]), None)


def find_counter(columns: Sequence[Column]) -> Column | None:
    """Return a column of unknown unit that still shows where samples are missing."""
    counters = (column for column in columns if column.kind == "numeric" and _match(_COUNTER_NAME, column))
    return next((column for column in counters if _rises_steadily(column.values)), None)


def stated_sample_time(columns: Sequence[Column]) -> float | None:
    """Return the sample time that a lone value such as `Ts` or `fs` gives."""
    for column in columns:
        values = column.values[~np.isnan(column.values)]
        if len(values) == 1 and values[0] > 0 and not column.fault:
            unit = split_unit(column.name)[1]
            if _match(_PERIOD_NAME, column) and (known := _known_unit(unit or "s")):
                return float(values[0] * SECONDS_IN[known])
            if _match(_RATE_NAME, column) and unit.lower() in ("", "hz"):
                return float(1 / values[0])
    return None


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


def _match(pattern: re.Pattern[str], column: Column) -> re.Match[str] | None:
    names = (re.sub(r"[\s_.-]+", "", split_unit(name)[0].lower()) for name in (column.name, *column.aliases))
    return next(filter(None, map(pattern.fullmatch, names)), None)


def _known_unit(word: str) -> str | None:
    return next((unit for unit, words in _UNIT_WORDS.items() if re.fullmatch(f"{unit}|{words}", word.lower())), None)


def _seconds_per_unit(column: Column, steps: Array, source: Source) -> float:
    place, cure = f"column {column.name!r}", f"Pass time_unit= with one of {', '.join(SECONDS_IN)}."
    name, bracketed = split_unit(column.name)
    match = _match(_TIME_NAME, column) or _match(_SHORT_NAME, column)
    written = "" if bracketed.isdigit() else bracketed  # In "data[0]" it is an index.
    last_word = re.split(r"[\s_]", name)[-1]
    if unit := source.time_unit or _known_unit(written or (match and match["unit"]) or last_word):
        return SECONDS_IN[unit]
    if written:
        raise source.error(f"{written!r} is no known unit of time. {cure}", place)
    first, step = float(np.nanmin(column.values)), float(steps.mean())
    for unit in ("s", "ms", "us", "ns"):
        if 9e8 < first * SECONDS_IN[unit] < 4e9:  # Unix time, from 1998 to 2096.
            return SECONDS_IN[unit]
    counts_days = 36526 < first < 55000 or 730486 < first < 749000  # Excel's and MATLAB's years 2000 to 2050.
    if first > 1e11 or (counts_days and step < 1 and not np.isclose(step, float(f"{step:.2g}"), rtol=1e-4, atol=0)):
        raise source.error(f"Times such as {first!r} may not be seconds. {cure}", place)
    if step >= 10 and (steps == np.round(steps)).all():
        source.warn(f"It has no unit, so its steps of {step:g} were taken as seconds. {cure}", place)
    return 1.0
