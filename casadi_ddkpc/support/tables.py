"""Checking the tables of a TOML file against the functions that they are passed to."""

import codecs
import inspect
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import DataError, SettingError, unknown_choice
from .files import PathLike

Table = dict[str, Any]
LARGEST_FILE = 10_000_000


def read_toml(path: PathLike) -> Table:
    """Return a file's tables, or raise a `DataError` that says why not."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
        if len(content) > LARGEST_FILE:
            raise DataError(f"{path} is over {LARGEST_FILE:,} bytes, and so no file of settings. Check the path.")
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error
    except UnicodeDecodeError as error:
        raise DataError(f"{path} is not valid TOML, which is UTF-8 text. Check the path, or save it so.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise DataError(f"{path} is not valid TOML: {error}. Correct that line.") from error


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in the file a bad setting stands."""
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{place}: {error}") from None


def table(value: Any, keys: Collection[str] | None = None, required: Collection[str] = ()) -> Table:
    """Return a copy of a table, after checking that it has only `keys`, and all that are `required`."""
    if not isinstance(value, Mapping):
        raise SettingError(f"Expected a table of keys and values, but found {value!r}.")
    for key in value:
        if keys is not None and key not in keys:
            raise unknown_choice("key", key, keys)
    if missing := [key for key in required if key not in value]:
        raise SettingError(f"The key {missing[0]!r} is missing. Add it.")
    return dict(value)


def parameters(function: Callable[..., Any], *, without: Collection[str] = ()) -> list[str]:
    """Return the names of a function's named parameters."""
    found = inspect.signature(function).parameters.values()
    return [each.name for each in found if each.name not in without and each.kind != each.VAR_KEYWORD]


def call(function: Callable[..., Any], value: Any, **fixed: Any) -> Any:
    """Call a function with a table as its keyword arguments."""
    found = [each for each in inspect.signature(function).parameters.values() if each.name not in fixed]
    open_ended = any(each.kind == each.VAR_KEYWORD for each in found)
    required = [
        each.name
        for each in found
        if each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]
    return function(**table(value, None if open_ended else parameters(function, without=fixed), required), **fixed)


def choice(what: str, value: Any, choices: Mapping[str, Any]) -> Any:
    """Look a name up."""
    if not isinstance(value, str) or value not in choices:
        raise unknown_choice(what, value, choices)
    return choices[value]
