"""The rig file: a device, its channels and its sample time."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..support.checks import Array, positive
from ..support.errors import SettingError
from ..support.files import PathLike
from ..support.tables import call, choice, read_toml, table, within
from .channels import KEYS, Channel
from .links import LINKS, Link

# The default time-out is the sample time, within these seconds.
TIME_OUTS = (0.25, 2.0)
HEARTBEAT_COUNTS = 100


class Rig:
    """What a rig file says. Making one checks the file, and touches no device.

    Args:
        content: The file's tables, as docs/rig.md describes them.
        folder: Where its paths, and the module of a Python link, are looked for.
        name: What errors call it.

    Attributes:
        inputs, disturbances, outputs: The channels, in the file's order.

    Raises:
        SettingError: If a key is unknown or missing, or has a bad value.
    """

    def __init__(self, content: Mapping[str, Any], folder: PathLike = ".", name: str = "rig") -> None:
        with within(name):
            content = table(content, ["dt", "link", *KEYS], ["dt", "link", "inputs", "outputs"])
            self.dt, self.folder = positive("dt", content["dt"]), Path(folder)
            with within("[link]"):
                self._link = table(content["link"], required=["type"])
                self._kind: type[Link] = choice("link type", self._link.pop("type"), LINKS)
                self.timeout = positive("timeout", self._link.pop("timeout", np.clip(self.dt, *TIME_OUTS)))
            self.inputs, self.disturbances, self.outputs = (
                self._channels(role, content.get(role, {})) for role in ("inputs", "disturbances", "outputs")
            )
            self.heartbeat: Channel | None = None
            if "heartbeat" in content:
                with within("[heartbeat]"):
                    beat = Channel.from_table("heartbeat", "heartbeat", content["heartbeat"], self._kind.channel_keys)
                self.heartbeat = replace(beat, limits=(0, HEARTBEAT_COUNTS - 1))
            if not (self.inputs and self.outputs):
                raise SettingError("A rig needs an input and an output, such as [inputs.heater] and [outputs.temp].")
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
        """The channels that are read at every sample."""
        return self.disturbances + self.outputs

    @property
    def channels(self) -> list[Channel]:
        """All of them."""
        return self.inputs + self.sensors + ([self.heartbeat] if self.heartbeat else [])

    def link(self) -> Link:
        """Return a new link, which is not yet open."""
        with within("[link]"):
            link: Link = call(self._kind, self._link, timeout=self.timeout, folder=self.folder)
        for channel in self.channels:
            with within(f"[{channel.role}.{channel.name}]".replace("heartbeat.", "")):
                link.add(channel)
        return link
