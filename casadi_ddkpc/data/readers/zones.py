"""The names of time zones."""

import re
from collections.abc import Collection
from typing import NamedTuple

UTC = "UTC"


class _Zone(NamedTuple):
    """The names of a zone's standard time and of its summer time, and the hours by which the first is ahead of UTC."""

    standard: str
    summer: str
    hours: float


# A name that several zones share is taken for the one whose other name occurs too, and else for the first.
_ZONES = (
    _Zone("UTC", "", 0),
    _Zone("Z", "", 0),
    _Zone("GMT", "BST", 0),
    _Zone("WET", "WEST", 0),
    _Zone("CET", "CEST", 1),
    _Zone("MEZ", "MESZ", 1),
    _Zone("EET", "EEST", 2),
    _Zone("SAST", "", 2),
    _Zone("MSK", "", 3),
    _Zone("IST", "", 5.5),
    _Zone("IST", "IDT", 2),
    _Zone("GMT", "IST", 0),
    _Zone("SGT", "", 8),
    _Zone("HKT", "", 8),
    _Zone("AWST", "", 8),
    _Zone("JST", "", 9),
    _Zone("KST", "", 9),
    _Zone("ACST", "ACDT", 9.5),
    _Zone("AEST", "AEDT", 10),
    _Zone("NZST", "NZDT", 12),
    _Zone("BRT", "BRST", -3),
    _Zone("NST", "NDT", -3.5),
    _Zone("AST", "ADT", -4),
    _Zone("EST", "EDT", -5),
    _Zone("CST", "CDT", -6),
    _Zone("CST", "", 8),
    _Zone("MST", "MDT", -7),
    _Zone("PST", "PDT", -8),
    _Zone("AKST", "AKDT", -9),
    _Zone("HST", "HDT", -10),
)
_KNOWN = {name for zone in _ZONES for name in (zone.standard, zone.summer) if name}

ABBREVIATION = "|".join([*sorted(_KNOWN, key=lambda name: (-len(name), name)), "(?-i:[A-Z]{2,4}T)"])
# Also "Europe/Berlin" and "Eastern Daylight Time".
NAME = rf"{ABBREVIATION}|[a-z]{{3,12}}(?:/[a-z_-]{{3,30}}){{1,2}}|(?:[a-z.]{{2,12}} ){{2,4}}time"


def offsets(names: Collection[str]) -> tuple[dict[str, float], str]:
    """Return the seconds by which each of the names in one column is ahead of UTC, and the clock that this gives.

    That clock is `UTC`, unless a lone name is unknown or may mean several zones. Then it is that name.

    Raises:
        ValueError: If there are several names, and one is unknown.
    """
    short = {name: _abbreviated(name) for name in names}
    present = set(short.values())
    found, is_sure = {}, True
    for name, letters in short.items():
        fitting = [zone for zone in _ZONES if letters in (zone.standard, zone.summer)]
        if not fitting and len(present) > 1:
            raise ValueError(f"The time zone changes, and {name!r} is not a known one. Export the times in UTC.")
        zone = max(
            fitting,
            key=lambda zone: len(present & {zone.standard, zone.summer}),
            default=_Zone(letters, "", 0),
        )
        found[name] = 3600.0 * (zone.hours + (letters == zone.summer))
        is_sure = is_sure and (len({each.hours for each in fitting}) == 1 or len(present) > 1)
    return found, UTC if is_sure else present.pop()


def _abbreviated(name: str) -> str:
    words = re.findall(r"\w+", name.upper())
    if words[-1] != "TIME":
        return name.upper()
    # Central Europe calls its standard time CET, and its summer time CEST.
    if "EUROPEAN" in words and "STANDARD" in words:
        words.remove("STANDARD")
    return "".join(word[0] for word in words)
