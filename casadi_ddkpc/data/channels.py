"""Finding the channels that the user means, by name or by index."""

import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from ..support.errors import SettingError, unknown_choice

Selection: TypeAlias = str | int | Iterable[str | int]

_UNIT = re.compile(r"(?<=\S)\s*(?:[(\[]([^()\[\]]*)[)\]]|/\s*([^()\[\]]+))$")


def split_unit(name: str) -> tuple[str, str]:
    """Split "Time (s)", "Time [s]" or "Time / s" into name and unit."""
    match = _UNIT.search(name)
    return (name[: match.start()], (match[1] or match[2] or "").strip()) if match else (name, "")


def same_name(first: str, second: str) -> bool:
    """Tell whether two names differ only in case and spacing, or in that one of them has a unit."""
    pairs = [(first, second), (first, split_unit(second)[0]), (split_unit(first)[0], second)]
    return any(folded_name(one) == folded_name(other) for one, other in pairs)


def folded_name(name: str) -> str:
    """Return a name without its letter case, its spacing, and the quote that keeps it from being a formula."""
    plain = unicodedata.normalize("NFKC", name).casefold().replace("[", "(").replace("]", ")")
    return re.sub(r"[\s_]+|^'(?=\s*[=+\-@])", "", plain)


def channel_index(argument: str, key: object, names: Sequence[str]) -> int:
    """Return the place of a name or an index among `names`. Case, spacing and the unit may differ if one name fits."""
    if isinstance(key, numbers.Integral) and not isinstance(key, bool) and 0 <= int(key) < len(names):
        return int(key)
    if isinstance(key, str):
        if key in names:
            return names.index(key)
        found = [place for place, name in enumerate(names) if same_name(name, key)]
        if len(found) == 1:
            return found[0]
    raise SettingError(f"{argument}: {unknown_choice('channel', key, names)}")


def channel_indexes(argument: str, keys: Any, names: Sequence[str]) -> tuple[int, ...]:
    """Return the places of one or several channels, each of which may be named once."""
    listed = keys if isinstance(keys, Iterable) and not isinstance(keys, str) else [keys]
    places = tuple(channel_index(argument, key, names) for key in listed)
    if len(set(places)) < len(places):
        raise SettingError(f"{argument} names a channel twice: {keys!r:.80}. Name each once.")
    return places


def by_index(argument: str, values: Mapping[Any, Any], names: Sequence[str]) -> dict[int, Any]:
    """Return some channels' values by their places."""
    return dict(zip(channel_indexes(argument, list(values), names), values.values(), strict=True))
