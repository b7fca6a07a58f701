"""Plants whose parameters change with time."""

import bisect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Array, as_floats, per_channel, positive
from ..support.errors import SettingError, unknown_choice

Schedule = Callable[[int, float], float]


@dataclass(frozen=True)
class Ramp:
    """A straight line from a parameter's own value at sample `start` to the value `to` at sample `stop`."""

    to: float
    start: int = 0
    stop: int = 0

    def __post_init__(self) -> None:
        per_channel("to", self.to, 1)
        positive("start", self.start, or_zero=True)
        positive("stop", self.stop, or_zero=True)

    def __call__(self, sample: int, nominal: float) -> float:
        return float(np.interp(sample, [self.start - 1, max(self.start, self.stop)], [nominal, self.to]))


@dataclass(frozen=True)
class Wave:
    """A parameter that follows max(floor, mean + amplitude sin(2π sample / period + phase)), like the paper's c₁."""

    mean: float
    amplitude: float
    period: float
    phase: float = 0.0
    floor: float = -math.inf

    def __post_init__(self) -> None:
        per_channel(
            "mean, amplitude, phase and floor", [self.mean, self.amplitude, self.phase, self.floor], 4, finite=False
        )
        positive("period", self.period)

    def __call__(self, sample: int, nominal: float) -> float:
        return max(self.floor, self.mean + self.amplitude * math.sin(2 * math.pi * sample / self.period + self.phase))


@dataclass(frozen=True)
class Steps:
    """A parameter's own value at first, and then each of `levels` from the sample at the same place in `at` on."""

    levels: Sequence[float]
    at: Sequence[int]

    def __post_init__(self) -> None:
        levels, at = as_floats("levels", self.levels), as_floats("at", self.at)
        if (
            levels.ndim != 1
            or at.shape != levels.shape
            or not np.isfinite([levels, at]).all()
            or (np.diff(at) <= 0).any()
        ):
            raise SettingError(
                "levels and at must be lists of as many finite numbers, with at rising, "
                f"but are {self.levels!r} and {self.at!r}."
            )

    def __call__(self, sample: int, nominal: float) -> float:
        taken = bisect.bisect_right(self.at, sample)
        return float(self.levels[taken - 1]) if taken else nominal


class Drifting:
    """Wraps a plant that has a dict `parameters`, and sets some of them before every step.

    Args:
        schedules: For each parameter, a function of the samples since `reset` and of its nominal value.
    """

    def __init__(self, plant: Any, schedules: Mapping[str, Schedule]) -> None:
        if not isinstance(getattr(plant, "parameters", None), dict):
            raise SettingError(f"{type(plant).__name__} cannot drift: it has no dict called `parameters`.")
        for name in schedules:
            if name not in plant.parameters:
                raise unknown_choice("parameter to drift", name, plant.parameters)
        self.plant, self.schedules, self.nominal, self.sample = plant, schedules, dict(plant.parameters), 0

    def __getattr__(self, name: str) -> Any:
        if name == "plant":  # Not yet set while a copy is being made.
            raise AttributeError(name)
        return getattr(self.plant, name)

    def values_at(self, sample: int) -> dict[str, float]:
        """Return the drifting parameters at one sample."""
        return {name: schedule(sample, self.nominal[name]) for name, schedule in self.schedules.items()}

    def reset(self) -> ArrayLike:
        """Restart the plant and the clock."""
        self.sample = 0
        self.plant.parameters.update(self.values_at(0))
        return self.plant.reset()

    def step(self, u: Array) -> ArrayLike:
        """Step the plant, then move its parameters on."""
        y = self.plant.step(u)
        self.sample += 1
        self.plant.parameters.update(self.values_at(self.sample))
        return y
