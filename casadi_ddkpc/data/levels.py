"""The levels of discrete inputs, such as an on/off pump, and their least times between switches."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..support.checks import Array, as_floats, frozen, whole_number
from ..support.errors import SettingError
from .channels import by_index

# The search for a plan tries each level at each step. An input with more is as good as continuous.
MOST_LEVELS = 16
# In samples. Single precision still counts this far.
LONGEST_HOLD = 1_000_000

# For each input its levels in rising order, or None if it is continuous.
Levels = tuple[Array | None, ...]


def checked_levels(given: Any, names: Sequence[str]) -> Levels | None:
    """Check `u_levels`: a dict by input, one list of levels for all inputs, or a list or None for each."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        named = by_index("u_levels", given, names)
        given = [named.get(place) for place in range(len(names))]
    elif not isinstance(given, list | tuple | np.ndarray) or not np.iterable(given):
        raise SettingError(f"u_levels must be a dict such as {{{names[0]!r}: [0, 1]}}, but is {given!r:.60}.")
    elif all(np.isscalar(each) for each in given):
        given = [given] * len(names)
    if len(given) != len(names):
        raise SettingError(f"u_levels has {len(given)} lists for {len(names)} input(s). Give a dict by their names.")
    levels = tuple(None if each is None else _of_input(each, name) for each, name in zip(given, names, strict=True))
    return None if all(each is None for each in levels) else levels


def _of_input(given: Any, name: str) -> Array:
    values = as_floats(f"u_levels of '{name}'", given)
    levels = np.unique(values)
    if values.ndim != 1 or not np.isfinite(values).all() or not 2 <= len(levels) <= MOST_LEVELS:
        raise SettingError(
            f"u_levels of '{name}' must list from 2 to {MOST_LEVELS} different finite numbers, such as [0, 1], but is "
            f"{given!r:.60}. Leave an input with more levels continuous, round it, and pass that as u_applied."
        )
    return frozen(levels)


def checked_holds(given: Any, levels: Levels | None, names: Sequence[str]) -> tuple[int, ...] | None:
    """Check `min_hold`: a dict by input, one number for all discrete inputs, or one for each input."""
    if given is None:
        return None
    is_discrete = [each is not None for each in levels or [None] * len(names)]
    if isinstance(given, Mapping):
        named = by_index("min_hold", given, names)
        given = [named.get(place, 1) for place in range(len(names))]
    elif not (isinstance(given, list | tuple | np.ndarray) and np.iterable(given)):
        given = [given if each or not levels else 1 for each in is_discrete]
    if len(given) != len(names):
        raise SettingError(f"min_hold has {len(given)} values for {len(names)} input(s). Give a dict by their names.")
    holds = tuple(whole_number("min_hold", each, most=LONGEST_HOLD) for each in given)
    for name, hold, has_levels in zip(names, holds, is_discrete, strict=True):
        if hold > 1 and not has_levels:
            raise SettingError(
                f"min_hold is for discrete inputs, and '{name}' has no u_levels. Give them, or slow it with du_max."
            )
    return holds


def nearest_level(levels: Array, value: float) -> int:
    """Return the place of the level that is nearest to a value, and of two the lower."""
    return int(np.abs(levels - value).argmin())
