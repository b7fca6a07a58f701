"""The errors and the warning that the package raises."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType
from typing import Any


class DDKPCError(Exception):
    """Base of every error that the package raises."""


class DataError(DDKPCError, ValueError):
    """A log, a file or a measurement cannot be used."""


class SettingError(DDKPCError, ValueError):
    """An argument or a scenario key has a value that cannot work."""


class UsageError(DDKPCError, RuntimeError):
    """A call came at the wrong time, such as `step` before `reset`."""


class ControlFailure(DDKPCError, RuntimeError):
    """The controller has failed more often in a row than it may.

    Attributes:
        u: A finite input within the limits, which the controller takes to have been applied.
    """

    def __init__(self, message: str, u: Any = None) -> None:
        super().__init__(message)
        self.u = u


class LinkError(DDKPCError, ConnectionError):
    """A rig cannot be reached, or gave no usable answer."""


class Tripped(ControlFailure):
    """An output of a rig has left its trip range, which ends the run."""


class DDKPCWarning(UserWarning):
    """Something was worked around that the user should know of."""


def unknown_choice(what: str, value: object, choices: Iterable[str]) -> SettingError:
    """Build the error for a name that is not among `choices`, with the nearest one as a hint."""
    choices = list(choices)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(value).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    return SettingError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(choices)}.")


class MissingPackage(DDKPCError, ImportError):
    """A feature needs a package that is not installed."""


def optional_import(module: str, extra: str) -> ModuleType:
    """Import a package that one of our extras brings, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingPackage(
            f"This feature needs the package {module!r}. Install it with: pip install 'casadi-ddkpc[{extra}]' "
            f"(in a clone: pip install '.[{extra}]')"
        ) from error
