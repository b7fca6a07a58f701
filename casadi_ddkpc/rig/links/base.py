"""What every link offers."""

import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from ...support.checks import whole_number
from ...support.errors import LinkError, SettingError, optional_import
from ..channels import Channel

# A raw number, or why there is none.
Reading = float | str
NOT_GIVEN = "the device did not give it"


class Refused(LinkError):
    """A request failed on a connection that is still sound. Opening that anew would be slow, or reset a board."""


class NoAnswer(Refused):
    """A device on a line that is still sound has not answered in time."""


class WriteRefused(Refused):
    """The device has answered that it does not take some channels. `reasons` says why for each."""

    def __init__(self, reasons: Mapping[Channel, str]) -> None:
        super().__init__(next(iter(reasons.values())))
        self.reasons = reasons


class Link(ABC):
    """Carries raw numbers to and from a device. Its constructor takes the keys of [link], and touches no device.

    `open`, `read` and `write` raise a `LinkError` when the device does not answer in time, or not as it should.
    Unless it is `Refused`, the link is then closed and opened again, so that no late answer is taken for a fresh one.

    Attributes:
        longest_delay: The seconds for which a write that got no answer may yet overtake later ones.
    """

    channel_keys: ClassVar[tuple[str, ...]] = ()
    longest_delay = 0.0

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

    def await_readings(self) -> None:  # noqa: B027
        """Give a device that sends its readings unasked the time to do so. The link is open."""

    def is_read_only(self, channel: Channel) -> bool:
        """Tell whether the device has said that a channel cannot be written. The link is open."""
        return False

    def unreadable(self, channels: Sequence[Channel]) -> list[Channel]:
        """Return those channels of which the device says that it has no such place to read. The link is open."""
        return []


def library(name: str) -> ModuleType:
    """Import a protocol's library, and keep it from printing the errors that we report ourselves."""
    logger = logging.getLogger(name.partition(".")[0])
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    return optional_import(name, "rig")


@contextmanager
def serial_errors(address: str) -> Iterator[None]:
    """Turn whatever a serial port raises into a `LinkError`."""
    try:
        yield
    except LinkError:
        raise
    except Exception as error:  # pyserial also lets those of termios through.
        raise LinkError(f"serial port {address}: {error}") from error


def text(key: str, value: Any, example: str) -> str:
    """Check that a key's value is text."""
    if not isinstance(value, str) or not value.strip():
        raise SettingError(f'{key} must be text, such as {key} = "{example}", but is {value!r}.')
    return value


def host_and_port(address: str, usual_port: int, forms: str) -> tuple[str, int]:
    """Split "host:port". The port may be left out, and an IPv6 address stands in brackets."""
    found = re.fullmatch(r"(\[[\w:]+\]|[\w.-]+)(?::(\d{1,5}))?", address)
    if not found:
        raise SettingError(f"address must be {forms}, but is {address!r}.")
    return found[1].strip("[]"), whole_number("port", int(found[2] or usual_port), 1, 65535)


def number(value: Any) -> Reading:
    """Return a device's value as a reading."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return NOT_GIVEN if value is None else f"{value!r:.40} is not a number"
