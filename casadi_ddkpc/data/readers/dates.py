"""Dates and clock times as seconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from ...support.checks import Array
from .source import Source

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_STAMP = re.compile(
    rf"\s*(?:(?P<day>\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})"
    r"(?:[T_, ]+|$))?"
    r"(?:(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-6]\d))?(?:[.,](?P<fraction>\d+))?"
    r"\s?(?P<half>[AP]M)?\s?(?:Z|UTC|GMT)?(?P<zone>[-+]\d\d(?::?\d\d)?)?)?\s*",
    re.IGNORECASE,
)
_ISO = re.compile(r"\s*\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_CLEAR_ORDERS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")
_DAY = 86400.0


def is_date_or_clock(cell: str) -> bool:
    return bool(cell.strip() and _STAMP.fullmatch(cell))


def has_day(cell: str) -> bool:
    return bool((found := _STAMP.fullmatch(cell)) and found["day"])


def is_day_and_clock(first: str, second: str) -> bool:
    """Tell whether two cells are the halves of one time stamp."""
    return is_date_or_clock(first) and ":" not in first and ":" in second and is_date_or_clock(f"{first} {second}")


def elapsed(stamps: Any, origin: Any = None) -> Array:
    """Return the seconds since `origin`, or since the earliest of pandas' time stamps or durations."""
    import pandas

    return (
        pandas.Series(stamps - (pandas.Series(stamps).min() if origin is None else origin))
        / pandas.Timedelta(seconds=1)
    ).to_numpy(float, na_value=np.nan)


def parse_stamps(cells: Sequence[str], source: Source) -> Array:
    """Return seconds from any origin, with NaN for cells that are no time. Raise ValueError if they read two ways."""
    first = _STAMP.fullmatch(cells[0])
    if first and first["day"] and first["seconds"] and not cells[0][first.end("seconds") :].strip(".0123456789"):
        with suppress(ValueError):
            return _parse_fixed_width(cells, first.start("hours"), source)
    if _ISO.match(cells[0]):
        import pandas

        with suppress(ValueError):
            return elapsed(pandas.to_datetime(cells, format="ISO8601", utc=True))
    days: dict[str | None, int] = {}
    day_of_row, clock = np.zeros(len(cells), np.intp), np.full(len(cells), np.nan)
    for row, match in enumerate(map(_STAMP.fullmatch, cells)):
        if match and match.lastindex:
            day_of_row[row] = days.setdefault(match["day"], len(days))
            clock[row] = _clock_seconds(match, source)
    if dates := [day for day in days if day]:
        starts = dict(zip(dates, _day_starts(dates, source.dayfirst), strict=True))
        return clock + np.array([starts.get(day or "", np.nan) for day in days])[day_of_row]
    known = ~np.isnan(clock)
    steps = np.diff(clock[known], prepend=clock[known][:1])
    clock[known] += _DAY * np.cumsum((steps < -_DAY / 2) & (steps > -_DAY))  # Midnight has passed.
    return clock


def _parse_fixed_width(cells: Sequence[str], clock_at: int, source: Source) -> Array:
    """Parse the usual kind of stamp quickly: each day only once, and the clock by NumPy."""
    # Not cast to datetime64, which crashes NumPy on a bad stamp in a long array.
    fields = np.dtype([("day", f"S{clock_at}"), ("clock", np.uint8, 6), ("seconds", "S18")])
    stamps = np.array(cells, f"S{fields.itemsize}").view(fields)
    digits = stamps["clock"] - np.frombuffer(b"00:00:", np.uint8)
    seconds = stamps["seconds"].astype(float)
    if (digits > [2, 9, 0, 5, 9, 0]).any() or not ((seconds >= 0) & (seconds < 61)).all():
        raise ValueError("The stamps differ in form.")
    is_new = np.append(True, stamps["day"][1:] != stamps["day"][:-1])
    starts = _day_starts([day.decode().strip("T_, ") for day in stamps["day"][is_new]], source.dayfirst)
    return np.array(starts)[np.cumsum(is_new) - 1] + digits @ np.array([36000, 3600, 0, 600, 60, 0]) + seconds


def _clock_seconds(match: re.Match[str], source: Source) -> float:
    day, hours, minutes, seconds, fraction, half, zone = match.groups()
    if hours is None:
        return 0.0
    part = float("." + fraction) if fraction else 0.0
    if not (seconds or day or half):
        if fraction or source.time_unit == "s":
            return 60 * int(hours) + int(minutes) + part
        if source.time_unit != "min":
            raise ValueError(f"{match[0]!r} may end in minutes or in seconds. Pass time_unit='min' or time_unit='s'.")
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    offset = 60 * int(zone[:3]) + int(zone[0] + (zone[3:].lstrip(":") or "0")) if zone else 0
    return 3600 * hour + 60 * (int(minutes) - offset) + int(seconds or 0) + part


def _day_starts(days: list[str], dayfirst: bool | None) -> tuple[float, ...]:
    orders = {True: _DAY_FIRST, False: _MONTH_FIRST, None: (*_DAY_FIRST, *_MONTH_FIRST, "%y %m %d")}
    readings = set()
    for order in _CLEAR_ORDERS + orders[True if dayfirst is None and "." in days[0] else dayfirst]:
        with suppress(ValueError):
            parsed = [datetime.strptime(re.sub(r"\W+", " ", day), order) for day in days]
            readings.add(tuple((day - parsed[0]).total_seconds() for day in parsed))
    if len(readings) != 1:
        cause = "can be read day first or month first" if readings else "do not fit one order of day and month"
        raise ValueError(f"The dates from {days[0]!r} to {days[-1]!r} {cause}. Pass dayfirst=True or dayfirst=False.")
    return readings.pop()
