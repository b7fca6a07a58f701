"""A device behind a Python class of the user's."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ...support.errors import DDKPCError, LinkError, SettingError, UsageError
from ...support.tables import call, table
from ...support.user_code import load_object
from ..channels import Channel
from .base import Link, Reading, number, text


class PythonLink(Link):
    """The class has read(), which returns a dict by name, and write(dict). It may have open() and close().

    An `OSError` from it is a lost connection. Any other exception ends the run.
    """

    channel_keys = ("key",)

    def __init__(self, *, timeout: float, folder: Path, **settings: Any) -> None:
        self._named, self._folder = table(settings, required=["class"])["class"], folder
        self._arguments = {key: value for key, value in settings.items() if key != "class"}
        if not callable(self._named):
            text("class", self._named, "my_device:Heater")
        self._keys: dict[Channel, str] = {}
        self._device: Any = None
        self._open = False

    def add(self, channel: Channel) -> None:
        self._keys[channel] = text("key", channel.place.get("key", channel.name), "temp")

    def _guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except OSError as error:
            raise LinkError(f"{self._named}: {error!r}") from error
        except DDKPCError:
            raise
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            raise UsageError(
                f"{self._named} raised {error!r} in {Path(where.filename).name}, line {where.lineno}. "
                "Correct it, or raise an OSError for a connection that is worth another try."
            ) from error

    def open(self) -> None:
        if self._device is None:
            maker = self._named if callable(self._named) else self._guarded(load_object, self._named, self._folder)
            device = self._guarded(partial(call, maker, self._arguments))
            if not (hasattr(device, "read") and hasattr(device, "write")):
                raise SettingError(f"{self._named} needs the methods read(), which returns a dict, and write(dict).")
            self._device = device
        if not self._open and hasattr(self._device, "open"):
            self._guarded(self._device.open)
        self._open = True

    def close(self) -> None:
        # Without open() the class could not come back from close(), so it is made anew.
        if self._open and hasattr(self._device, "close"):
            with suppress(Exception):
                self._device.close()
            if not hasattr(self._device, "open"):
                self._device = None
        self._open = False

    def read(self, channels: Sequence[Channel]) -> list[Reading]:
        found = self._guarded(self._device.read)
        if not isinstance(found, Mapping):
            raise UsageError(f"read() of {self._named} must return a dict of numbers by name, not {found!r:.60}.")
        return [number(found.get(self._keys[each])) for each in channels]

    def write(self, raw: Mapping[Channel, Any]) -> None:
        self._guarded(self._device.write, {self._keys[each]: value for each, value in raw.items()})
