"""The static curves that training can choose from, as functions of parameters that cannot make one fall."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from ...model.curves import Curves, spline_pieces
from ...support.checks import Array
from .numerics import quantised

# They resolve a dead band or a knee of a tenth of the range. The penalty on the bends keeps them from following noise.
KNOTS = 16
# The knots lie this share of the way from even spacing to the quantiles. Readings crowd where a sensor's curve is flat,
# and its knees need the knots. The rest keeps them apart.
QUANTILE_SHARE = 0.85
BENDS_PER_CURVE = KNOTS - 2
# The log of the greatest ratio of two slopes of one curve. A flatter stretch would hide all behind it.
GREATEST_LOG_SLOPE_RATIO = 7.0
# Channels that correlate this well repeat each other. Different curves on them would only blow up their difference.
REPEATING_CHANNEL_CORRELATION = 1 - 1e-8


def bendable_channels(values: Array) -> list[int]:
    """Return the channels of a standardised log that can have a curve: those that move, and repeat no other."""
    correlations = np.abs(values.T @ values) / len(values)
    return np.flatnonzero(np.sum(correlations > REPEATING_CHANNEL_CORRELATION, axis=0) == 1).tolist()


class _ChannelBasis:
    """Rising splines on one channel's knots, of which each curve is a sum with positive weights."""

    def __init__(self, logged: Array) -> None:
        shares = np.linspace(0, 1, KNOTS)
        even = logged.min() + shares * np.ptp(logged)
        self.knots = quantised(QUANTILE_SHARE * np.quantile(logged, shares) + (1 - QUANTILE_SHARE) * even)
        # The slope is a quadratic B-spline. Two equal weights at either end let the curve run out straight.
        tied = np.eye(KNOTS - 1)[np.clip(np.arange(KNOTS + 1) - 1, 0, KNOTS - 2)]
        at_knots = BSpline(np.pad(self.knots, 2, mode="edge"), tied, 2).antiderivative()(self.knots)
        on_log = CubicSpline(self.knots, at_knots, bc_type="natural")(logged)
        self._at_knots = at_knots - on_log.mean(axis=0)
        self._covariance = np.cov(on_log.T, bias=True)
        self._pieces = spline_pieces(self.knots, self._at_knots)

    def _weights(self, bends: Array) -> Array:
        """Return those that give the straightened log the variance 1."""
        log_weights = np.cumsum(np.append(0.0, bends))
        weights = np.exp(np.maximum(log_weights - log_weights.max(), -GREATEST_LOG_SLOPE_RATIO))
        return weights / np.sqrt(weights @ self._covariance @ weights)

    def values(self, bends: Array) -> Array:
        """Return the curve at the knots."""
        return self._at_knots @ self._weights(bends)

    def piece_slopes(self, bends: Array) -> Array:
        """Return the derivatives of the curve's `spline_pieces` in the bends, shape (pieces, 4, bends)."""
        weights = self._weights(bends)
        on_log_weights = np.diag(weights) - np.outer(weights, weights * (self._covariance @ weights))
        on_bends = on_log_weights @ np.tri(KNOTS - 1, BENDS_PER_CURVE, k=-1)
        return (self._pieces @ on_bends).transpose(1, 0, 2)


class CurveFamily:
    """Curves for some channels of a standardised log.

    A curve's parameters are its *bends*: the changes of its log slope from each knot to the next. All zero is a
    straight line. Every curve keeps the log's mean and variance, since the core's gains could undo any other.

    Attributes:
        values: The standardised log.
        size: The number of bends, `BENDS_PER_CURVE` for each of the `channels` in turn.
    """

    def __init__(self, values: Array, channels: Sequence[int] = ()) -> None:
        self.values = values
        self.channels = list(channels)
        self.size = BENDS_PER_CURVE * len(self.channels)

    @cached_property
    def _bases(self) -> list[_ChannelBasis]:
        return [_ChannelBasis(self.values[:, channel]) for channel in self.channels]

    def only(self, channels: Sequence[int], bends: Array) -> tuple["CurveFamily", Array]:
        """Return the family of some of the channels, and their share of the bends."""
        kept = [self.channels.index(each) for each in channels]
        return CurveFamily(self.values, channels), bends.reshape(-1, BENDS_PER_CURVE)[kept].ravel()

    def curves(self, bends: Array) -> Curves | None:
        """Return the curves with some bends, or None if the family has no channels."""
        if not self.channels:
            return None
        knots = np.tile(np.linspace(-1.0, 1.0, KNOTS), (self.values.shape[1], 1))
        values = knots.copy()
        for channel, basis, own in zip(self.channels, self._bases, bends.reshape(-1, BENDS_PER_CURVE), strict=True):
            knots[channel] = basis.knots
            values[channel] = basis.values(own)
        return Curves(knots, values)

    def slopes(self, bends: Array, number: int, cells: Array) -> Array:
        """Return the derivatives of g in its own bends, along a new last axis, for the curve with that number."""
        basis = self._bases[number]
        by_piece = basis.piece_slopes(bends.reshape(-1, BENDS_PER_CURVE)[number])
        piece = np.searchsorted(basis.knots, cells, side="right")
        distance = cells - basis.knots[np.maximum(piece - 1, 0)]
        powers = np.stack([np.ones_like(distance), distance, distance**2, distance**2 * distance], axis=-1)
        return (powers[..., None, :] @ by_piece[piece])[..., 0, :]
