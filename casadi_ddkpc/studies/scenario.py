"""Scenario files: a plant, an experiment on it, a reference, and the controllers to compare."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..data.excitation import SIGNALS, levels, on_levels
from ..data.log import Log
from ..plants import Drifting, Plant, Ramp, Steps, Wave
from ..plants.drift import Schedule
from ..support.checks import Array, as_floats, flag, per_channel, whole_number
from ..support.errors import SettingError
from ..support.files import PathLike
from ..support.tables import Table, call, choice, read_toml, table, within
from ..support.user_code import load_object
from .recipes import ControllerRecipe
from .simulation import MAX_STEPS, Noise, record

PLANTS = {
    "vehicle": "casadi_ddkpc.plants:Vehicle",
    "pendulum": "casadi_ddkpc.plants:Pendulum",
    "inverted_pendulum": "casadi_ddkpc.plants:InvertedPendulum",
    "quadruple_tank": "casadi_ddkpc.plants:QuadrupleTank",
    "cstr": "casadi_ddkpc.plants:CSTR",
    "battery": "casadi_ddkpc.plants:Battery",
    "quadruped": "casadi_ddkpc.plants.quadruped:Quadruped",
}
REQUIRED = ("plant", "excitation", "reference", "controllers")
OPTIONAL = ("title", "seed", "noise", "drift", "fit", "control", "metrics")


class Scenario:
    """A checked scenario. docs/scenarios.md gives the format.

    Args:
        content: The tables of the file.
        name: What errors and output folders call it.
        folder: Where a plant's `module:Class` is looked for first.

    Raises:
        SettingError: If a key is unknown or missing, or has a bad value.
    """

    def __init__(self, content: Mapping[str, Any], name: str = "scenario", folder: PathLike = ".") -> None:
        self.name, self.folder = name, Path(folder).resolve()
        with within(name):
            self.content: Table = copy.deepcopy(table(content, REQUIRED + OPTIONAL, REQUIRED))
            self.title, self.seed = str(content.get("title", name)), whole_number("seed", content.get("seed", 0), 0)
            with within("[plant]"):
                table(content["plant"], required=["name"])
            with within("[noise]"):
                self._noise = table(content.get("noise", {}), ("relative", "std", "bound", "every"))
            with within("[drift]"):
                self.drift = {key: _schedule(table(each)) for key, each in table(content.get("drift", {})).items()}
            with within("[reference]"):
                self.reference, self.limits, self.preview = _reference(content["reference"])
            with within("[metrics]"):
                self.skip, self.intervals = _metrics(content.get("metrics", {}), len(self.reference))
            with within("[controllers]"):
                tables = self._controller_tables = _resolved(content["controllers"])
            shared = content.get("fit", {}), content.get("control", {})
            self.controllers = {key: ControllerRecipe(key, each, *shared) for key, each in tables.items()}

    @property
    def rest(self) -> int:
        """How long the plant rests before each run: as [reference] says, or else for the longest stated past."""
        longest = max(whole_number("past", each.fit.get("past", 1)) for each in self.controllers.values())
        return whole_number("rest", self.content["reference"].get("rest", longest), most=MAX_STEPS)

    def starting_feedback(self, plant: Plant, past: int) -> Callable[[int, Array], Array] | None:
        """Return the PD controller that [reference] asks for during the rest, if it does."""
        if (loop := self.content["reference"].get("feedback")) is None:
            return None
        fixed = {"samples": max(self.rest, past), "dt": getattr(plant, "dt", None) or 1.0, "seed": self.seed}
        with within(f"{self.name}: [reference]"):
            return cast(_Feedback, call(_Feedback, loop, **fixed))

    def __repr__(self) -> str:
        return f"Scenario({self.name!r}, seed={self.seed}, controllers={list(self.controllers)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self.content, self.name, self.folder)

    @classmethod
    def load(cls, path: PathLike) -> "Scenario":
        """Read a TOML file."""
        return cls(read_toml(path), Path(path).stem, Path(path).parent)

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """Return a copy with other values at dotted keys, such as {"seed": 3, "control.Q": 5}."""
        content = copy.deepcopy(self.content)
        for key, value in changes.items():
            *parents, last = key.split(".")
            place = content
            with within(f"{self.name}: {key}"):
                for parent in parents:
                    if place is content.get("controllers"):
                        choice("controller", parent, place)
                    place = place.setdefault(parent, {})
                    table(place)
            place[last] = value
        return Scenario(content, self.name, self.folder)

    def only(self, names: list[str]) -> "Scenario":
        """Return a copy with some of the controllers."""
        return self.changed(
            {"controllers": {name: choice("controller", name, self._controller_tables) for name in names}}
        )

    def plant(self, changes: Table | None = None) -> Plant:
        """Return a new plant, with `changes` to its arguments and no drift."""
        with within(f"{self.name}: [plant]"):
            arguments = self.content["plant"] | (changes or {})
            name = arguments.pop("name")
            return call(self._plant_class(name if ":" in str(name) else choice("plant", name, PLANTS)), arguments)

    def test_plant(self, changes: Table | None = None) -> Plant:
        """Return a new plant for the closed loop, which drifts if the scenario says so."""
        plant = self.plant(changes)
        with within(f"{self.name}: [drift]"):
            return Drifting(plant, self.drift) if self.drift else plant

    def _plant_class(self, name: str) -> Any:
        found = load_object(name, Path(self.folder))
        if not (hasattr(found, "reset") and hasattr(found, "step")):
            raise SettingError(f"{name!r} is not a plant. It needs the methods reset() and step(u), which return y.")
        return found

    @cached_property
    def noise(self) -> Noise:
        """The measurement noise, in the log and in the loop. `relative` is a share of the clean log's deviation."""
        noise = Noise(**{key: value for key, value in self._noise.items() if key != "relative"})
        if not np.any(relative := self._noise.get("relative", 0)):
            return noise
        spread = self._record(Noise()).y.std(axis=0)
        with within(f"{self.name}: [noise]"):
            absolute = per_channel("std", noise.std, len(spread))
            return replace(noise, std=absolute + per_channel("relative", relative, len(spread)) * spread)

    @cached_property
    def log(self) -> Log:
        """The logged experiment."""
        return self._record(self.noise)

    def _record(self, noise: Noise) -> Log:
        records, logs = self.content["excitation"], []
        for number, each in enumerate(records if isinstance(records, list) else [records]):
            seed = self.seed + 1000 * number
            with within(f"{self.name}: [excitation]"):
                settings = table(each, required=["signal"])
                changes, loop = table(settings.pop("plant", {})), settings.pop("feedback", None)
                discrete = {key: settings.pop(key) for key in ("u_levels", "min_hold") if key in settings}
                signal = call(choice("signal", settings.pop("signal"), SIGNALS), settings, seed=seed)
            plant = self.plant(changes)
            with within(f"{self.name}: [excitation]"):
                inputs = len(getattr(plant, "input_names", signal.T))
                if signal.shape[1] != inputs:
                    raise SettingError(f"The plant has {inputs} input(s). Give low and high one value for each.")
                if discrete:
                    signal = call(on_levels, discrete, signal=signal, names=getattr(plant, "input_names", None))
                dt = getattr(plant, "dt", None) or 1.0
                feedback = None if loop is None else call(_Feedback, loop, samples=len(signal), dt=dt, seed=seed + 500)
            logs.append(record(plant, signal, noise=noise, seed=seed, feedback=feedback))
        return Log.join(logs)


class _Feedback:
    """A PD controller on random set points between `low` and `high`, to keep an unstable plant near its data."""

    def __init__(
        self,
        samples: int,
        dt: float,
        seed: int,
        kp: float,
        kd: float = 0.0,
        low: Any = None,
        high: Any = None,
        hold: Any = (10, 40),
    ) -> None:
        self.setpoints = np.zeros((samples, 1)) if low is None else levels(samples, low, high, hold=hold, seed=seed)
        self.kp, self.kd_per_sample = as_floats("kp", kp), as_floats("kd", kd) / dt

    def __call__(self, row: int, y: Array) -> Array:
        change, self.last = (y - self.last if row else 0.0), y  # type: ignore[has-type]
        return self.kp * (self.setpoints[row] - y) - self.kd_per_sample * change


def _schedule(settings: Table) -> Schedule:
    kind = Steps if {"levels", "at"} & set(settings) else Wave if {"period", "mean"} & set(settings) else Ramp
    return call(kind, settings)


def _resolved(controllers: Any) -> dict[str, Table]:
    """Fill in each `like`, which copies the keys of an earlier controller."""
    resolved: dict[str, Table] = {}
    for name, value in table(controllers).items():
        own = table(value)
        if "like" in own:
            base = choice("earlier controller", own.pop("like"), resolved)
            own = base | own | {"fit": table(base.get("fit", {})) | table(own.get("fit", {}))}
        resolved[name] = own
    if not resolved:
        raise SettingError("There are none. Add a table such as [controllers.default].")
    return resolved


def _reference(value: Any) -> tuple[Array, dict[str, Array], bool]:
    """Return the set points and any limits, each with a row per step, and whether they are previewed."""
    keys = ("levels", "hold", "repeat", "preview", "rest", "feedback", "y_min", "y_max")
    settings = table(value, keys, ("levels", "hold"))
    goals, hold = np.atleast_1d(as_floats("levels", settings["levels"])), settings["hold"]
    holds = [
        whole_number("hold", each, most=MAX_STEPS) for each in (hold if isinstance(hold, list) else [hold] * len(goals))
    ]
    if not goals.size or goals.ndim > 2 or len(holds) != len(goals) or not np.isfinite(goals).all():
        raise SettingError("levels must list finite set points, and hold must be one number or one for each.")
    repeat = whole_number("repeat", settings.get("repeat", 1), most=MAX_STEPS)
    if (steps := repeat * sum(holds)) > MAX_STEPS:
        raise SettingError(f"hold and repeat give {steps:,} steps, and the limit is {MAX_STEPS:,}. Lower one of them.")

    def per_step(name: str, per_level: Array) -> Array:
        if not per_level.size or len(per_level) != len(goals) or np.isnan(per_level).any():
            raise SettingError(
                f"{name} must have an entry for each of the {len(goals)} levels. For no limit, write inf."
            )
        return np.tile(np.repeat(per_level.reshape(len(goals), -1), holds, axis=0), (repeat, 1))

    given: list[str] = [name for name in ("y_min", "y_max") if name in settings]
    limits = {name: per_step(name, np.atleast_1d(as_floats(name, settings[name]))) for name in given}
    return per_step("levels", goals), limits, flag("preview", settings.get("preview", False))


def _metrics(value: Any, steps: int) -> tuple[int, dict[str, tuple[int, int]]]:
    settings, intervals = table(value, ("skip", "intervals")), {}
    for name, ends in table(settings.get("intervals", {})).items():
        if not isinstance(ends, list) or len(ends) != 2:
            raise SettingError(f"The interval {name!r} must be [first step, last step + 1], but is {ends!r}.")
        intervals[name] = (whole_number(name, ends[0], 0), whole_number(name, ends[1], 1))
    return whole_number("skip", settings.get("skip", 0), 0, steps - 1), intervals
