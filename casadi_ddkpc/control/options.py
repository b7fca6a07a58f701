"""A controller's settings beside its weights and limits, and their checks."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem.problem import Problem
from ..problem.settings import limits
from ..solvers.search import MODES
from ..support.checks import Array, flag, frozen, per_channel, positive, whole_number
from ..support.errors import SettingError, unknown_choice
from .failures import POLICIES
from .forecast import FORECASTS
from .intermittent import checked_patience

# In radians per sample. A faster filter would follow little but the noise.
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


def _valid_range(value: Any, outputs: int) -> Array:
    try:
        low, high = value
        return frozen(limits("y", low, high, outputs))
    except (TypeError, ValueError):
        raise SettingError(
            f"y_valid must be (low, high) with low below high, each a number, None or {outputs} such "
            f"value(s), but is {value!r}."
        ) from None


def _safe_input(value: Any, problem: Problem) -> Array:
    safe = frozen(per_channel("u_safe", value, problem.model.layout.inputs))
    if np.any((safe < problem.u_min) | (safe > problem.u_max)):
        raise SettingError(
            f"u_safe = {safe.tolist()} lies outside the limits, {problem.u_min.tolist()} to "
            f"{problem.u_max.tolist()}. Widen u_min or u_max to take it in."
        )
    for name, levels, each in zip(problem.model.input_names, problem.usable_levels, safe, strict=True):
        if levels is not None and each not in levels:
            raise SettingError(
                f"u_safe is {each:g} for '{name}', whose levels are {levels.tolist()}. Choose one of them."
            )
    return safe


def _guard(value: Any, problem: Problem) -> bool:
    if flag("hunting_guard", value) and problem.u_levels:
        raise SettingError(
            "A discrete input swings by its nature and cannot be calmed, so hunting_guard does not go with u_levels. "
            "Turn the guard off."
        )
    return bool(value)


@dataclass(frozen=True)
class Options:
    """The arguments of `Controller` with these names. `y_valid` has shape (2, outputs), and `u_safe` (inputs,).

    `intermittent` has the most samples between two readings for each such output, by its name.
    """

    offset_free: bool
    offset_speed: float | None
    search: str
    time_limit: float | None
    on_failure: str
    max_failures: int | None
    y_valid: Array | None
    u_safe: Array | None
    hunting_guard: bool
    forecast: str
    intermittent: dict[str, int]
    offset_adaptive: bool

    @classmethod
    def checked(cls, problem: Problem, **given: Any) -> "Options":
        """Check a value for each field, against a problem's channels and limits."""
        checks: dict[str, Check] = {
            "offset_free": flag,
            "offset_speed": _or_none(_speed),
            "search": one_of(MODES),
            "time_limit": _or_none(positive),
            "on_failure": one_of(POLICIES),
            "max_failures": _or_none(whole_number),
            "y_valid": _or_none(lambda _, value: _valid_range(value, problem.model.layout.outputs)),
            "u_safe": _or_none(lambda _, value: _safe_input(value, problem)),
            "hunting_guard": lambda _, value: _guard(value, problem),
            "offset_adaptive": flag,
            "forecast": one_of(FORECASTS),
            "intermittent": lambda _, value: checked_patience(value, problem.model),
        }
        return cls(**{name: check(name, given[name]) for name, check in checks.items()})

    def too_many(self, failures: int) -> bool:
        """Tell whether a count of failures in a row has reached `max_failures`."""
        return self.max_failures is not None and failures >= self.max_failures


OPTION_NAMES = tuple(Options.__dataclass_fields__)
