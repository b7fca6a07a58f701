"""Which plans the discrete inputs allow. ddkpc_discrete.c does the same in C."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..data.levels import LONGEST_HOLD, nearest_level
from ..support.checks import Array, Indexes
from .settings import MOVE_ROUNDING, Settings


@dataclass(frozen=True, eq=False)
class DiscreteInput:
    """One input that takes only some levels.

    Attributes:
        channel: Its place among the inputs.
        levels: Those within its limits, in rising order and in the user's unit.
        scaled: The same in the unit of x.
        longest_switch: The largest step between two levels that du_max allows, in the unit of x.
    """

    channel: int
    levels: Array
    scaled: Array
    min_hold: int
    longest_switch: float

    def nearest(self, value: float) -> int:
        """Return the place of the level that is nearest to a value in the user's unit."""
        return nearest_level(self.levels, value)


class DiscreteInputs:
    """All of a problem's discrete inputs.

    Args:
        block_starts: The sample at which each block of the plan begins.
        centre, unit: An input is centre + unit * x.

    Attributes:
        entries: Their places in x, block by block.
    """

    def __init__(self, settings: Settings, block_starts: Indexes, centre: Array, unit: Array) -> None:
        self.block_starts = block_starts
        self._count = len(unit)
        self.inputs = [
            DiscreteInput(
                channel,
                levels,
                scaled=(levels - centre[channel]) / unit[channel],
                min_hold=settings.min_hold[channel] if settings.min_hold else 1,
                longest_switch=(1 + MOVE_ROUNDING) * settings.du_max[channel] / unit[channel],
            )
            for channel, levels in enumerate(settings.usable_levels)
            if levels is not None
        ]
        self.channels = [each.channel for each in self.inputs]
        self.entries = (self._count * np.arange(len(block_starts))[:, None] + self.channels).ravel()

    def rounded(self, u: Array) -> Array:
        """Return inputs in the user's units, a sample or rows of them, with the discrete ones at their levels."""
        u = u.copy()
        for each in self.inputs:
            distances = np.abs(each.levels - u[..., each.channel, None])
            u[..., each.channel] = each.levels[distances.argmin(axis=-1)]
        return u

    def held_after(self, held: Array, before: Array, latest: Array) -> Array:
        """Count for how many samples each input has kept its level, when `latest` follows `before`."""
        held = np.minimum(held + 1, LONGEST_HOLD)
        for each in self.inputs:
            if each.nearest(before[each.channel]) != each.nearest(latest[each.channel]):
                held[each.channel] = 1
        return held

    def held_in(self, rows: Array) -> Array:
        """Return that count for some rows of inputs, which begin after a long rest."""
        held = np.full(self._count, float(LONGEST_HOLD))
        for before, latest in pairwise(rows):
            held = self.held_after(held, before, latest)
        return held

    def first_free(self, held: Array) -> Array:
        """Return for each discrete input the first sample of the plan at which it may switch."""
        return np.array([each.min_hold - held[each.channel] for each in self.inputs])

    def waiting_entries(self, held: Array) -> Indexes:
        """Return the places in x at which a discrete input must still keep its level."""
        return self.entries[(self.block_starts[:, None] < self.first_free(held)).ravel()]

    def admissible(self, x: Array, last: Array, held: Array) -> Array:
        """Return x at the nearest levels, with each switch put off until it is allowed."""
        x = x.copy()
        for each, free_from in zip(self.inputs, self.first_free(held), strict=True):
            level = each.scaled[each.nearest(last[each.channel])]
            for block, start in enumerate(self.block_starts):
                entry = block * self._count + each.channel
                wanted = each.scaled[nearest_level(each.scaled, x[entry])]
                if wanted != level and start >= free_from and abs(wanted - level) <= each.longest_switch:
                    level = wanted
                    free_from = start + each.min_hold
                x[entry] = level
        return x
