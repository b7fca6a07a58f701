"""Dates and clock times as seconds."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from ...support.checks import Array
from . import zones
from .source import Source
from .words import MONTHS, WEEKDAY

HOUR, DAY = 3600.0, 86400.0

_MONTH = rf"(?:{'|'.join(MONTHS)})[^\W\d_]*\.?"
DATE = "|".join(
    [
        r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}",
        rf"\d{{1,4}}\.?[-/ ]?{_MONTH}[-/ ]?\d{{1,4}}",
        rf"{_MONTH}[-/ ] ?\d\d?(?:st|nd|rd|th)?,?[-/ ]\d{{4}}",
        r"\d{4}年\d\d?月\d\d?日",
        r"\d{8}(?=[T_ ]\d\d?:)",
    ]
)
_CLOCK = (
    r"(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-6]\d))?"
    r"(?:(?:[.,]|(?<=:\d\d:\d\d):(?=\d{3}))(?P<fraction>\d+))?"
    r"\s?(?P<half>[AP]\.?M\.?(?![a-z]))?"
)
# An offset says all, so any name may follow it.
_OFFSET = r"(?:Z|UTC|GMT)?(?P<offset>[-+]\d\d?(?::?\d\d)?)(?:\s?[(\[]?[a-z][a-z_/ .]{0,40}[)\]]?)?"
_ZONE = rf"\s?(?:{_OFFSET}|[(\[]?(?P<zone>{zones.NAME})[)\]]?)"
_STAMP = re.compile(
    rf"\s*(?:(?:{WEEKDAY},? )?(?P<day>{DATE})(?:[T_:, ]{{1,3}}| [-@] |$))?"
    rf"(?:{_CLOCK}(?:{_ZONE})?(?:,? (?P<day_after>{DATE}))?)?\s*",
    re.IGNORECASE,
)
_ISO = re.compile(r"\s*\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
# A clock or a date in a spelling that may be unknown. A number after it would be that of another cell.
_LIKE_A_STAMP = re.compile(
    r"[^;|\t]{0,40}?(?:\d[:.h]\d\d[:.m]\d\d(?:[.,]\d+)?|\d[:h]\d\d|\dT\d{6})(?:[^\d;|\t]{0,30}(?:(?:19|20)\d\d)?)"
)

# Orders for `strptime`, in which "m" marks a month that was spelled out.
_CLEAR_ORDERS = ("%Y %m %d", "%Y%m%d", "%d m%m %Y", "m%m %d %Y", "%Y m%m %d", "%d m%m %y")
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")
_YEAR_FIRST = "%y %m %d"
_EPOCH = datetime(1970, 1, 1)


class Origin(NamedTuple):
    """The moment from which a column of dates counts, in seconds since 1970.

    Attributes:
        day_first: If 03/04 is in April. NaN if the dates rule that out. Likewise `month_first`.
        zone: That of the clock, or "" if the stamps name none.
    """

    day_first: float
    month_first: float
    zone: str = ""


class Stamps(NamedTuple):
    """Times in `seconds` since an `origin`, which is None for clock times without a day."""

    seconds: Array
    origin: Origin | None


def _as_stamp(cell: str) -> re.Match[str] | None:
    """Match a cell, in which spaces may be narrow or unbreakable."""
    return _STAMP.fullmatch(cell if cell.isascii() else unicodedata.normalize("NFKC", cell))


def is_date_or_clock(cell: str) -> bool:
    return bool(cell.strip() and _as_stamp(cell))


def looks_like_a_stamp(cell: str) -> bool:
    """Tell whether a cell seems to hold a time, even if it cannot be read."""
    return bool(_LIKE_A_STAMP.fullmatch(cell)) or is_date_or_clock(cell)


def has_day(cell: str) -> bool:
    return bool((found := _as_stamp(cell)) and (found["day"] or found["day_after"]))


def is_day_and_clock(first: str, second: str) -> bool:
    """Tell whether two cells are the halves of one time stamp."""
    return is_date_or_clock(first) and ":" not in first and ":" in second and is_date_or_clock(f"{first} {second}")


def elapsed(stamps: Any, origin: Any = None) -> Stamps:
    """Count pandas' or NumPy's time stamps or durations from `origin`, or from the earliest."""
    import pandas

    series = pandas.Series(stamps)
    origin = series.min() if origin is None else origin
    seconds = ((series - origin) / pandas.Timedelta(seconds=1)).to_numpy(float, na_value=np.nan)
    if not isinstance(origin, pandas.Timestamp):
        return Stamps(seconds, None)
    return Stamps(seconds, Origin(origin.timestamp(), origin.timestamp(), zones.UTC if origin.tz else ""))


def parse_stamps(cells: Sequence[str], source: Source) -> Stamps:
    """Read a column of stamps, with NaN for cells that are no time. Raise a `ValueError` if they read two ways."""
    first = _as_stamp(cells[0])
    if first and first["day"] and first["seconds"] and not cells[0][first.end("seconds") :].strip(".0123456789"):
        with suppress(ValueError):
            return _parse_fixed_width(cells, first.start("hours"), source)
    if first and _ISO.match(cells[0]):
        import pandas

        with suppress(ValueError):
            # Given a list, pandas would make every cell as wide as the longest.
            stamps = pandas.to_datetime(np.array(cells, object), format="ISO8601", utc=True)
            return elapsed(stamps if first["offset"] or first["zone"] else stamps.tz_localize(None))
    return _parse_each(cells, source)


def _parse_fixed_width(cells: Sequence[str], clock_at: int, source: Source) -> Stamps:
    """Parse the usual kind of stamp quickly: each day only once, and the clock by NumPy."""
    # Not cast to datetime64, which crashes NumPy on a bad stamp in a long array.
    fields = np.dtype([("day", f"S{clock_at}"), ("clock", np.uint8, 6), ("seconds", "S18")])
    stamps = np.array(cells, f"S{fields.itemsize}").view(fields)
    digits = stamps["clock"] - np.frombuffer(b"00:00:", np.uint8)
    seconds = stamps["seconds"].astype(float)
    if (digits > [2, 9, 0, 5, 9, 0]).any() or not ((seconds >= 0) & (seconds < 61)).all():
        raise ValueError("The stamps differ in form.")
    is_new = np.append(True, stamps["day"][1:] != stamps["day"][:-1])
    days = _day_starts([day.decode().strip("T_:, ") for day in stamps["day"][is_new]], source.dayfirst)
    clock = digits @ np.array([36000, 3600, 0, 600, 60, 0]) + seconds
    return Stamps(days.seconds[np.cumsum(is_new) - 1] + clock, days.origin)


def _parse_each(cells: Sequence[str], source: Source) -> Stamps:
    """Parse cell by cell, but each day and each zone only once."""
    pairs: dict[tuple[str, str], int] = {("", ""): 0}
    pair_of_row, clock = np.zeros(len(cells), np.intp), np.full(len(cells), np.nan)
    for row, match in enumerate(map(_as_stamp, cells)):
        if match and match.lastindex:
            day = match["day"] or match["day_after"] or ""
            zone = zones.UTC if match["offset"] else match["zone"] or ""
            pair_of_row[row] = pairs.setdefault((day, zone), len(pairs))
            clock[row] = _clock_seconds(match, source)
    names = {zone for _, zone in pairs if zone}
    ahead, zone = zones.offsets(names) if names else ({}, "")
    dates = list(dict.fromkeys(day for day, _ in pairs if day))
    if not dates:
        known = ~np.isnan(clock)
        clock -= np.array([ahead.get(name, 0.0) for _, name in pairs])[pair_of_row]
        steps = np.diff(clock[known], prepend=clock[known][:1])
        clock[known] += DAY * np.cumsum((steps < -DAY / 2) & (steps > -DAY))  # Midnight has passed.
        return Stamps(clock, None)
    days = _day_starts(dates, source.dayfirst)
    starts = dict(zip(dates, days.seconds, strict=True))
    shifts = np.array([starts.get(day, np.nan) - ahead.get(name, 0.0) for day, name in pairs])
    return Stamps(clock + shifts[pair_of_row], days.origin and days.origin._replace(zone=zone))


def _clock_seconds(match: re.Match[str], source: Source) -> float:
    day, hours, minutes, seconds, fraction, half, offset, zone, day_after = match.groups()
    if hours is None:
        return 0.0
    part = float("." + fraction) if fraction else 0.0
    if not (seconds or day or day_after or half or zone):
        if fraction or source.time_unit == "s":
            return 60 * int(hours) + int(minutes) + part
        if source.time_unit != "min":
            raise ValueError(f"{match[0]!r} may end in minutes or in seconds. Pass time_unit='min' or time_unit='s'.")
    hour = int(hours) % 12 + 12 * (half[0] in "pP") if half else int(hours)
    return HOUR * hour + 60 * (int(minutes) - _minutes_ahead(offset)) + int(seconds or 0) + part


def _minutes_ahead(offset: str | None) -> int:
    """Read "+1", "-05", "+0530" or "+05:30"."""
    if not offset:
        return 0
    digits = offset[1:].replace(":", "")
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    return (60 * hours + minutes) * (-1 if offset[0] == "-" else 1)


def _day_starts(days: list[str], dayfirst: bool | None) -> Stamps:
    """Read dates in the one order of day and month that fits them all."""
    dayfirst = True if dayfirst is None and "." in days[0] else dayfirst
    orders = {True: _DAY_FIRST, False: _MONTH_FIRST, None: (*_DAY_FIRST, *_MONTH_FIRST, _YEAR_FIRST)}[dayfirst]
    fields = [_fields(day) for day in days]
    readings = {}
    for order in _CLEAR_ORDERS + orders:
        with suppress(ValueError):
            readings[order] = np.array([(datetime.strptime(each, order) - _EPOCH).total_seconds() for each in fields])
    distinct = {tuple(each - each[0]) for each in readings.values()}
    if len(distinct) != 1:
        cause = "can be read day first or month first" if distinct else "do not fit one order of day and month"
        raise ValueError(f"The dates from {days[0]!r} to {days[-1]!r} {cause}. Pass dayfirst=True or dayfirst=False.")
    usual = {order: each for order, each in readings.items() if order != _YEAR_FIRST} or readings
    day_first, month_first = (
        next((each[0] for order, each in usual.items() if order not in ruled_out), np.nan)
        for ruled_out in (_MONTH_FIRST, _DAY_FIRST)
    )
    return Stamps(np.array(distinct.pop()), Origin(day_first, month_first))


def _fields(day: str) -> str:
    """Write a date's numbers with spaces between them, and "m3" for a month such as "March"."""
    fields: list[str] = []
    for word in re.findall(r"\d+|[^\W\d_]+", day.lower()):
        months = [f"m{number}" for number, spelling in enumerate(MONTHS, 1) if re.match(spelling, word)]
        fields += [word] if word.isdigit() else months[:1]
    return " ".join(fields)
