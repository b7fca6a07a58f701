"""The map from the user's units to the numbers that the kernel sees."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.log import Log
from ..data.windows import Layout
from ..support.checks import Array, Indexes, frozen
from .curves import Curves

# In standard deviations from the log's mean.
ABSURD = 1e6


def spread_or_size(values: Array) -> Array:
    """Return each column's standard deviation; for a constant column its size, or 1, so that division is safe."""
    spread, size = values.std(axis=0), np.abs(values).max(axis=0)
    return np.where(spread > 1e-13 * size, spread, np.where(size > 0, size, 1.0))


@dataclass(frozen=True, eq=False)
class Scaling:
    """Statistics of the log, one value per column of `Log.values`, and the maps built from them.

    Attributes:
        mean: The channels' means.
        unit: The channels' standard deviations.
        low: The least logged values.
        high: The greatest logged values.
        standardize: Whether the kernel sees standardised regressors, or raw ones as in the paper.
        increment_unit: If given, each past output but the newest is replaced by its difference to the next,
            divided by this, per output. Rates of change are otherwise too small for a length scale to pick out.
        excited: If given, orthonormal rows onto whose span the standardised inputs of a window are projected.
        delays: If given, the dead time of each input and disturbance, in samples. The scaled regressor then holds each
            of those so much earlier, and is shorter than the raw one: it has the layout `aligned`.
        curves: If given, they straighten the standardised channels first. Only a chain has them.
    """

    layout: Layout
    mean: Array
    unit: Array
    low: Array
    high: Array
    standardize: bool = True
    increment_unit: Array | None = None
    excited: Array | None = None
    delays: tuple[int, ...] = ()
    curves: Curves | None = None

    @classmethod
    def of(cls, log: Log, layout: Layout, *, standardize: bool = True, increments: bool = False) -> "Scaling":
        """Take the statistics from a log."""
        values = log.values
        unit = spread_or_size(values)
        increment_unit = None
        if increments:
            steps = np.vstack([np.diff(log.y[start:stop], axis=0) for start, stop in log.spans])
            # The floor keeps rounding errors small where an output is a constant or a ramp.
            increment_unit = frozen(np.maximum(steps.std(axis=0), 1e-3 * unit[layout.drivers :]))
        statistics = (values.mean(axis=0), unit, values.min(axis=0), values.max(axis=0))
        mean, unit, low, high = map(frozen, statistics)
        return cls(layout, mean, unit, low, high, standardize, increment_unit)

    def plausible(self, values: Array, channels: slice) -> np.ndarray:
        """Tell which values of some channels can be measurements, and not NaN or a sensor's error code."""
        return np.abs(values - self.mean[channels]) <= ABSURD * self.unit[channels]

    def per_entry(self, per_channel: Array) -> Array:
        """Repeat one value per channel into one per entry of the regressor."""
        return per_channel[self.entry_channels]

    @cached_property
    def entry_channels(self) -> Indexes:
        """The channel of each entry of the regressor."""
        return self.layout.regressor_cells % self.layout.channels

    @cached_property
    def target_channels(self) -> Indexes:
        """The channel of each entry of the target."""
        return self.layout.target_cells % self.layout.channels

    @cached_property
    def offset(self) -> Array:
        """What is subtracted from the regressor."""
        return self.per_entry(self.mean) * self.standardize

    @cached_property
    def aligned(self) -> Layout:
        """The layout of the scaled regressor, whose past does not count the dead times."""
        return self.layout.without_delays(self.delays)

    @cached_property
    def matrix(self) -> Array:
        """The scaled regressor is matrix @ (ζ - offset), with ζ straightened if there are curves."""
        if not self.delays:
            return self._aligned_matrix()
        matrix = np.zeros((self.aligned.size, self.layout.size))
        matrix[:, self.layout.acting_entries(self.delays)] = self._aligned_matrix()
        return matrix

    def _aligned_matrix(self) -> Array:
        layout = self.aligned
        unit = self.unit[layout.regressor_cells % layout.channels]
        matrix = np.diag(1 / unit) if self.standardize else np.eye(layout.size)
        if self.excited is not None:
            matrix[layout.driver_entries] = self.excited.T @ self.excited @ matrix[layout.driver_entries]
        if self.increment_unit is not None:
            older = np.arange(layout.past_outputs.start, layout.past_outputs.stop - layout.outputs)
            matrix[older, older] = np.tile(1 / self.increment_unit, layout.past - 1)
            matrix[older, older + layout.outputs] = -matrix[older, older]
        return matrix

    @cached_property
    def target_offset(self) -> Array:
        """What is subtracted from the target."""
        return np.tile(self.mean[self.layout.drivers :], self.layout.horizon) * self.standardize

    @cached_property
    def target_unit(self) -> Array:
        """What the target is then divided by. The predictor is linear in the targets, so this changes no result."""
        return np.tile(self.unit[self.layout.drivers :], self.layout.horizon)

    def regressors(self, raw: Array) -> Array:
        """Scale regressors, given in rows."""
        return (self.straightened(raw, self.entry_channels) - self.offset) @ self.matrix.T

    def targets(self, raw: Array) -> Array:
        """Scale targets, given in rows."""
        return (self.straightened(raw, self.target_channels) - self.target_offset) / self.target_unit

    def raw_targets(self, scaled: Array) -> Array:
        """Undo `targets`."""
        return self.restored(scaled * self.target_unit + self.target_offset, self.target_channels)

    def straightened(self, raw: Array, channels: Indexes) -> Array:
        """Pass values in the user's units through the curves of their channels, which lie along the last axis."""
        if self.curves is None:
            return raw
        mean, unit = self.mean[channels], self.unit[channels]
        return mean + unit * self.curves.straightened((raw - mean) / unit, channels)

    def restored(self, straightened: Array, channels: Indexes) -> Array:
        """Undo `straightened`."""
        if self.curves is None:
            return straightened
        mean, unit = self.mean[channels], self.unit[channels]
        return mean + unit * self.curves.restored((straightened - mean) / unit, channels)
