"""One signal of a rig: where it is, its scale, and its ranges."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.levels import checked_holds, checked_levels
from ..support.checks import flag, positive
from ..support.errors import SettingError
from ..support.tables import table, within

Range = tuple[float, float]
ANY: Range = (-math.inf, math.inf)
# For each table of the rig file: the keys that its channels may have beside the link's, and those that they must.
KEYS = {
    "inputs": (("scale", "offset", "levels", "min_hold", "readback"), ("min", "max", "safe")),
    "disturbances": (("scale", "offset", "valid", "trip", "stale"), ()),
    "outputs": (("scale", "offset", "valid", "trip", "range", "stale", "intermittent"), ()),
    "references": (("scale", "offset", "valid"), ()),
    "heartbeat": ((), ()),
    "enable": ((), ()),
    "readback": (("scale", "offset"), ()),
}


@dataclass(frozen=True, eq=False)
class Channel:
    """A signal, whose value is offset + scale * (the device's raw number).

    Attributes:
        role: The table that it stands in.
        place: The keys that tell the link where it is.
        limits, safe: Those of an input.
        levels, min_hold: The only values of a discrete input, and the least samples between its switches.
        readback: Where an input's real value is read: in its own place if True, nowhere if False, or in that channel.
        intermittent: Whether an output is measured only now and then. Only a value that has changed is then a reading.
        valid, trip, range: Outside these a reading is lost, ends the run, and makes a step test back off.
        stale: The seconds after which a reading that has not changed is lost.
    """

    name: str
    role: str
    place: Mapping[str, Any] = field(default_factory=dict)
    scale: float = 1.0
    offset: float = 0.0
    limits: Range = ANY
    safe: float = math.nan
    valid: Range = ANY
    trip: Range = ANY
    range: Range = ANY
    stale: float = math.inf
    levels: tuple[float, ...] = ()
    min_hold: int = 1
    intermittent: bool = False
    readback: "Channel | bool" = True

    @classmethod
    def from_table(cls, name: str, role: str, content: Any, link_keys: tuple[str, ...]) -> "Channel":
        """Check a channel's table."""
        optional, required = KEYS[role]
        given = table(content, [*link_keys, *required, *optional])
        discrete = _discrete(name, given)
        if discrete:
            given = {"min": discrete["levels"][0], "max": discrete["levels"][-1]} | given
        table(given, required=required)
        own: dict[str, Any] = {key: _range(key, given[key]) for key in ("valid", "trip", "range") if key in given}
        own |= {key: _number(key, given[key]) for key in ("scale", "offset", "safe") if key in given}
        if own.get("scale") == 0:
            raise SettingError("scale cannot be 0. It is the value of a raw 1.")
        if "stale" in given:
            own["stale"] = positive("stale", given["stale"])
        own["intermittent"] = flag("intermittent", given.get("intermittent", False))
        if own["intermittent"] and "stale" in given:
            raise SettingError("An intermittent output cannot be stale. The controller says when it is overdue.")
        if role == "inputs":
            own["readback"] = _readback(name, given, link_keys)
            low, high = own["limits"] = _range("min and max", [_number(key, given[key]) for key in ("min", "max")])
            if not low <= own["safe"] <= high:
                raise SettingError(f"safe = {own['safe']:g} must lie from min to max, {low:g} to {high:g}.")
            if discrete and not (
                own["safe"] in discrete["levels"] and all(low <= x <= high for x in discrete["levels"])
            ):
                raise SettingError("safe must be one of the levels, and they must all lie from min to max.")
        return cls(name, role, {key: given[key] for key in link_keys if key in given}, **own, **discrete)

    @property
    def written(self) -> bool:
        """Whether it goes to the device."""
        return self.role in ("inputs", "heartbeat")

    @property
    def table_name(self) -> str:
        """Where it stands in the rig file."""
        if self.role == "readback":
            return f"[inputs.{self.name}]"
        return f"[{self.role}]" if self.name == self.role else f"[{self.role}.{self.name.removesuffix('.reference')}]"

    @property
    def read_from(self) -> "Channel | None":
        """The channel whose reading stands for this one."""
        if isinstance(self.readback, Channel):
            return self.readback
        return self if self.readback else None

    def raw(self, value: float) -> float:
        """Return the device's number for a value."""
        return (value - self.offset) / self.scale

    def value(self, raw: float) -> float:
        """Undo `raw`, without the rounding error that would show in a log."""
        return float(f"{self.offset + self.scale * raw:.15g}")

    def stored(self, value: float, kind: np.dtype[Any]) -> Any:
        """Return the raw number of a type that is nearest to a value, within the limits and on any levels."""
        if self.levels:
            value = min(self.levels, key=lambda each: abs(each - value))
        low, high = sorted(map(self.raw, self.limits))
        if kind.kind == "f":
            number = kind.type(min(max(self.raw(value), low), high))
            beyond = not low <= float(number) <= high
            return float(np.nextafter(number, kind.type((low + high) / 2)) if beyond else number)
        low, high = np.ceil(low - 1e-9), np.floor(high + 1e-9)
        if (
            not (least := 0 if kind.kind == "b" else np.iinfo(kind).min)
            <= low
            <= high
            <= (most := 1 if kind.kind == "b" else np.iinfo(kind).max)
        ):
            raise SettingError(
                f"'{self.name}' takes raw numbers from {low:g} to {high:g}, but its type {kind} holds whole numbers "
                f"from {least} to {most}. Correct its scale, limits or type."
            )
        return int(min(max(round(self.raw(value)), low), high))


def _readback(name: str, given: Mapping[str, Any], link_keys: tuple[str, ...]) -> Channel | bool:
    """A place of its own has the input's scale, unless it gives another."""
    readback = given.get("readback", True)
    if isinstance(readback, bool):
        return readback
    with within("readback"):
        scaling = {key: given[key] for key in ("scale", "offset") if key in given}
        return Channel.from_table(f"{name}.readback", "readback", scaling | table(readback), link_keys)


def _discrete(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields `levels` and `min_hold`, if the channel has levels."""
    levels = checked_levels({name: given["levels"]}, [name]) if "levels" in given else None
    holds = checked_holds([given.get("min_hold", 1)], levels, [name])
    if not (levels and holds and levels[0] is not None):
        return {}
    return {"levels": tuple(levels[0].tolist()), "min_hold": holds[0]}


def _number(key: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise SettingError(f"{key} must be a finite number, but is {value!r}.")
    return float(value)


def _range(key: str, value: Any) -> Range:
    match value:
        case [numbers.Real() as low, numbers.Real() as high] if low < high:
            return float(low), float(high)
    raise SettingError(f"{key} must be a low and a higher number, such as [0, 120] or [-inf, 120], but is {value!r}.")
