"""A controller's settings beside its weights and limits: their checks, and their use as attributes."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ..problem.problem import Problem
from ..problem.settings import limits
from ..solvers.search import MODES
from ..support.checks import flag, frozen, per_channel, positive, whole_number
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
    # `with_guards` checks these, since it knows the channels and the limits.
    "y_valid": lambda _, value: value,
    "u_safe": lambda _, value: value,
}


def checked_options(**given: Any) -> dict[str, Any]:
    """Check some of the options in `CHECKS`."""
    return {name: CHECKS[name](name, value) for name, value in given.items()}


def with_guards(options: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """Return the options with `y_valid` in the shape (2, outputs) and `u_safe` in the shape (inputs,), or None."""
    valid, safe, layout = options["y_valid"], options["u_safe"], problem.model.layout
    if valid is not None:
        try:
            low, high = valid
            valid = frozen(limits("y", low, high, layout.outputs))
        except (TypeError, ValueError):
            raise SettingError(
                f"y_valid must be (low, high) with low below high, each a number, None or {layout.outputs} such "
                f"value(s), but is {valid!r}."
            ) from None
    if safe is not None:
        safe = frozen(per_channel("u_safe", safe, layout.inputs))
        if np.any((safe < problem.u_min) | (safe > problem.u_max)):
            raise SettingError(
                f"u_safe = {safe.tolist()} lies outside the limits, {problem.u_min.tolist()} to "
                f"{problem.u_max.tolist()}. Widen u_min or u_max to take it in."
            )
    return options | {"y_valid": valid, "u_safe": safe}
