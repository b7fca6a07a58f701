"""The rig file: a device, its channels and its sample time."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..support.checks import Array, positive
from ..support.errors import SettingError
from ..support.files import PathLike
from ..support.tables import call, choice, parameters, read_toml, table, within
from .channels import Channel
from .links import LINKS, Link

# The default time-out is the sample time, within these seconds.
TIME_OUTS = (0.25, 2.0)
HEARTBEAT_COUNTS = 100
TABLES = ("inputs", "disturbances", "outputs", "references", "enable", "heartbeat")


class Rig:
    """What a rig file says. Making one checks the file, and touches no device.

    Args:
        content: The file's tables, as docs/rig.md describes them.
        folder: Where its paths, and the module of a Python link, are looked for.
        name: What errors call it.

    Attributes:
        inputs, disturbances, outputs: The channels, in the file's order.
        references: The channels that hold a set point, by the name of their output.
        enable, heartbeat: Those channels, or None.

    Raises:
        SettingError: If a key is unknown or missing, or has a bad value.
    """

    def __init__(self, content: Mapping[str, Any], folder: PathLike = ".", name: str = "rig") -> None:
        with within(name):
            content = table(content, ["dt", "link", *TABLES], ["dt", "link", "inputs", "outputs"])
            self.dt, self.folder = positive("dt", content["dt"]), Path(folder)
            with within("[link]"):
                self._link = table(content["link"], required=["type"])
                self._kind: type[Link] = choice("link type", self._link.pop("type"), LINKS)
                self.timeout = positive("timeout", self._link.pop("timeout", np.clip(self.dt, *TIME_OUTS)))
            self.inputs, self.disturbances, self.outputs = (
                self._channels(role, content.get(role, {})) for role in ("inputs", "disturbances", "outputs")
            )
            if not (self.inputs and self.outputs):
                raise SettingError("A rig needs an input and an output, such as [inputs.heater] and [outputs.temp].")
            self.references = self._references(content.get("references", {}))
            self.enable = self._single("enable", content)
            beat = self._single("heartbeat", content)
            self.heartbeat = beat and replace(beat, limits=(0, HEARTBEAT_COUNTS - 1))
            names = [each.name for each in self.channels]
            if twice := [each for each in names if names.count(each) > 1]:
                raise SettingError(f"Two channels are named {twice[0]!r}. Rename one.")
            self.link()

    @classmethod
    def load(cls, path: "PathLike | Rig") -> "Rig":
        """Read a rig file. A `Rig` is returned as it is."""
        return path if isinstance(path, Rig) else cls(read_toml(path), Path(path).parent, Path(path).name)

    def _channels(self, role: str, content: Any) -> list[Channel]:
        with within(f"[{role}]"):
            content = table(content)
        channels = []
        for name, each in content.items():
            with within(f"[{role}.{name}]"):
                if not name.strip() or not name.isprintable():
                    raise SettingError("A channel's name must be one line of text, since it names a column of the log.")
                channels.append(Channel.from_table(name, role, each, self._kind.channel_keys))
        return channels

    def _references(self, content: Any) -> dict[str, Channel]:
        references = {}
        for channel in self._channels("references", content):
            with within(f"[references.{channel.name}]"):
                choice("output", channel.name, {each.name: each for each in self.outputs})
            references[channel.name] = replace(channel, name=f"{channel.name}.reference")
        return references

    def _single(self, role: str, content: Mapping[str, Any]) -> Channel | None:
        with within(f"[{role}]"):
            return Channel.from_table(role, role, content[role], self._kind.channel_keys) if role in content else None

    @property
    def low(self) -> Array:
        """The least inputs."""
        return np.array([each.limits[0] for each in self.inputs])

    @property
    def high(self) -> Array:
        """The greatest inputs."""
        return np.array([each.limits[1] for each in self.inputs])

    @property
    def safe(self) -> Array:
        """The safe inputs."""
        return np.array([each.safe for each in self.inputs])

    @property
    def sensors(self) -> list[Channel]:
        """The disturbances, and then the outputs."""
        return self.disturbances + self.outputs

    @property
    def read_channels(self) -> list[Channel]:
        """Those that are read at every sample: the inputs, the sensors, the references and any enable."""
        return [*self.inputs, *self.sensors, *self.references.values(), *filter(None, [self.enable])]

    @property
    def channels(self) -> list[Channel]:
        """All of them."""
        readbacks = [each.readback for each in self.inputs if isinstance(each.readback, Channel)]
        return [*self.read_channels, *readbacks, *filter(None, [self.heartbeat])]

    def link(self) -> Link:
        """Return a new link, which is not yet open."""
        with within("[link]"):
            known = {"timeout": self.timeout, "folder": self.folder, "dt": self.dt}
            link: Link = call(
                self._kind, self._link, **{key: known[key] for key in parameters(self._kind) if key in known}
            )
        for channel in self.channels:
            with within(channel.table_name):
                link.add(channel)
        return link
