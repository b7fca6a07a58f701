"""A controller's settings beside its weights and limits: their checks, and their use as attributes."""

from collections.abc import Callable, Collection
from typing import Any

from ..solvers.search import MODES
from ..support.checks import flag, positive, whole_number
from ..support.errors import SettingError, unknown_choice
from .failures import POLICIES

FASTEST_OFFSET = 2.0
Check = Callable[[str, Any], Any]


def one_of(choices: Collection[str]) -> Check:
    """Return a check that a value is one of some names."""

    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise unknown_choice(name, value, choices)
        return value

    return check


def _or_none(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


def _speed(name: str, value: Any) -> float:
    if positive(name, value) > FASTEST_OFFSET:
        raise SettingError(f"{name} can be at most {FASTEST_OFFSET:g}, but is {value!r}. Try 0.1 to 1.")
    return float(value)


CHECKS: dict[str, Check] = {
    "offset_free": flag,
    "offset_speed": _or_none(_speed),
    "search": one_of(MODES),
    "time_limit": _or_none(positive),
    "on_failure": one_of(POLICIES),
    "max_failures": _or_none(whole_number),
}


def checked_options(**given: Any) -> dict[str, Any]:
    """Check some of the options in `CHECKS`."""
    return {name: CHECKS[name](name, value) for name, value in given.items()}
