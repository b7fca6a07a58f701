"""Finding the columns that the user means."""

import numbers
from collections.abc import Callable, Iterable, Sequence

from ...support.errors import SettingError, unknown_choice
from ..channels import Selection, folded_name, same_name, split_unit
from .columns import Column
from .source import Source

MOST_LISTED = 200


def select(columns: Sequence[Column], wanted: Selection, source: Source) -> list[Column]:
    """Return the columns for a name, an index or a list of them."""
    keys = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    return [column for key in keys for column in _find(columns, key, source)]


def _find(columns: Sequence[Column], key: object, source: Source) -> list[Column]:
    names = [column.name for column in columns]
    if isinstance(key, numbers.Integral) and not isinstance(key, bool) and 0 <= int(key) < len(columns):
        return [columns[int(key)]]
    if not isinstance(key, str):
        raise SettingError(
            f"{source.name} has no column {key!r}. Give an index from 0 to {len(names) - 1}, or one of: "
            f"{', '.join(names[:MOST_LISTED])}."
        )
    # From the strictest comparison to the loosest, so that "T" and "t" stay apart where both exist.
    spellings: list[Callable[[Column], Iterable[str]]] = [
        lambda column: [column.name],
        lambda column: [split_unit(column.name)[0], *column.aliases],
        lambda column: [split_unit(split_unit(column.name)[0])[0]],
    ]
    for form in (str.strip, folded_name):
        for spelling in spellings:
            found = [column for column in columns if form(key) in map(form, spelling(column))]
            if len(found) == 1 or _are_one_matrix(found):
                return found
            if found:
                choices = ", ".join(f"{columns.index(column)} for {column.name!r}" for column in found)
                raise SettingError(f"{source.name} has several columns that fit {key!r}. Give an index: {choices}.")
    # A model's "Heater (%)" is a log's "Heater", but not its "Heater (W)".
    if len(found := [each for each in columns if split_unit(key)[1] and same_name(each.name, key)]) == 1:
        return found
    raise SettingError(f"{source.name}: {unknown_choice('column', key, names[:MOST_LISTED])}")


def _are_one_matrix(found: list[Column]) -> bool:
    return bool(found) and all(
        column.aliases and column.name == f"{found[0].aliases[0]}[{index}]" for index, column in enumerate(found)
    )
