"""Keeping a step test to the levels of the discrete inputs, and to their least times between switches."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from ..support.checks import Array
from ..support.errors import SettingError
from .channels import Channel


class Switches:
    """Watches the inputs that reach the plant.

    Args:
        low, high: The test's limits on the inputs. Levels beyond them are not used.

    Attributes:
        is_discrete, min_hold: For each input.
    """

    def __init__(self, inputs: Sequence[Channel], low: Array, high: Array) -> None:
        self._levels: dict[int, Array] = {}
        for place, channel in enumerate(inputs):
            if channel.levels:
                self._levels[place] = np.array([each for each in channel.levels if low[place] <= each <= high[place]])
                if len(self._levels[place]) < 2:
                    raise SettingError(f"low and high leave '{channel.name}' fewer than two of its levels. Widen them.")
        self.is_discrete = np.array([bool(each.levels) for each in inputs])
        self.min_hold = np.array([each.min_hold for each in inputs])
        self._held = self.min_hold.copy()
        self._last: Array | None = None

    def note(self, applied: Array) -> None:
        """Count a sample for which the plant has had these inputs."""
        applied = self.nearest(applied)
        self._held = self._held + 1 if self._last is None else np.where(applied == self._last, self._held + 1, 1)
        self._last = applied

    def nearest(self, u: Array) -> Array:
        """Return the inputs with the discrete ones at their nearest levels."""
        u = u.copy()
        for place, levels in self._levels.items():
            u[place] = levels[np.abs(levels - u[place]).argmin()]
        return u

    def with_random_levels(self, candidates: Array, rng: Generator) -> Array:
        """Return rows of inputs with a random level for each discrete one. The first row switches them all."""
        candidates = candidates.copy()
        for place, levels in self._levels.items():
            candidates[:, place] = rng.choice(levels, len(candidates))
            if self._last is not None:
                candidates[0, place] = rng.choice(levels[levels != self._last[place]])
        return candidates

    def allowed(self, wanted: Array) -> Array:
        """Return inputs, or rows of them, in which each one that may not switch yet stays as it is."""
        return wanted if self._last is None else np.where(self._held < self.min_hold, self._last, wanted)
