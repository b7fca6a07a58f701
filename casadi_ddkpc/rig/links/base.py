"""What every link offers."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from ...support.errors import LinkError, SettingError, optional_import
from ..channels import Channel

# A raw number, or why there is none.
Reading = float | str
NOT_GIVEN = "the device did not give it"


class Refused(LinkError):
    """A request failed on a connection that is still sound. Opening that anew would be slow, or reset a board."""


class Link(ABC):
    """Carries raw numbers to and from a device. Its constructor takes the keys of [link], and touches no device.

    `open`, `read` and `write` raise a `LinkError` when the device does not answer in time, or not as it should.
    Unless it is `Refused`, the link is then closed and opened again, so that no late answer is taken for a fresh one.
    """

    channel_keys: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def add(self, channel: Channel) -> None:
        """Take a channel on, or raise a `SettingError` if its place is not one of this link."""

    @abstractmethod
    def open(self) -> None:
        """Connect, unless that has been done."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect, if need be. This never fails."""

    @abstractmethod
    def read(self, channels: Sequence[Channel]) -> list[Reading]:
        """Return the channels' raw numbers."""

    @abstractmethod
    def write(self, raw: Mapping[Channel, Any]) -> None:
        """Write all that the device will take, and return once it has confirmed all."""

    def kind(self, channel: Channel) -> np.dtype[Any]:
        """Return the type of a written channel's raw numbers. The link is open."""
        return np.dtype(float)


def library(name: str) -> ModuleType:
    """Import a protocol's library, and keep it from printing the errors that we report ourselves."""
    logger = logging.getLogger(name.partition(".")[0])
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    return optional_import(name, "rig")


def text(key: str, value: Any, example: str) -> str:
    """Check that a key's value is text."""
    if not isinstance(value, str) or not value.strip():
        raise SettingError(f'{key} must be text, such as {key} = "{example}", but is {value!r}.')
    return value


def number(value: Any) -> Reading:
    """Return a device's value as a reading."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return NOT_GIVEN if value is None else f"{value!r:.40} is not a number"
