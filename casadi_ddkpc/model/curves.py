"""Static curves on single channels, such as a valve's characteristic or a titration. ddkpc_curves.c has them in C.

A chain with curves is a Hammerstein-Wiener model. Each channel is first *straightened* by a rising curve g of its own,
the step works on the straightened values, and its prediction z is *restored* to the output y = g⁻¹(z).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy.interpolate import CubicSpline

from ..support.checks import Array, Indexes

# Newton steps that invert a cubic piece. Four are usual, and these suffice if its slope changes a thousandfold.
MOST_INVERSION_STEPS = 16
# In standard deviations. Convergence is quadratic, so after a shorter step only rounding is left.
INVERTED_STEP = 1e-8


def spline_pieces(knots: Array, values: Array) -> Array:
    """Return the coefficients of the natural cubic spline through some values, in rising powers.

    The shape is (4, knots + 1, ...). Each piece is in the distance from its left knot. The first and the last are the
    straight lines beyond the knots, both in the distance from their end.
    """
    spline = CubicSpline(knots, values, bc_type="natural")
    lines = np.zeros((4, 2, *values.shape[1:]))
    lines[0] = values[[0, -1]]
    lines[1] = spline(knots[[0, -1]], 1)
    return np.concatenate([lines[:, :1], spline.c[::-1], lines[:, 1:]], axis=1)


def _cubic(coefficients: Any, distance: Any) -> tuple[Any, Any]:
    """Return the value and the slope."""
    constant, linear, square, cube = coefficients
    cubed = cube * distance
    value = ((cubed + square) * distance + linear) * distance + constant
    return value, (3 * cubed + 2 * square) * distance + linear


class _PieceTable:
    """Finds the numbers of the pieces in which values lie. All channels are laid end to end, for one binary search.

    Args:
        numbers: Shape (numbers, channels, pieces).
        edges: Between the pieces, shape (channels, pieces - 1).
    """

    def __init__(self, numbers: Array, edges: Array) -> None:
        self._numbers = numbers.reshape(len(numbers), -1)
        self._reach = np.abs(edges).max() + 1
        self._shifts = 4 * self._reach * np.arange(len(edges))
        # One more edge ends each channel's last piece.
        ends = np.full((len(edges), 1), 2 * self._reach)
        self._edges = (np.hstack([edges, ends]) + self._shifts[:, None]).ravel()

    def at(self, values: Array, channels: Indexes) -> Array:
        """Return the numbers along a new first axis."""
        within_reach = np.fmin(np.fmax(values, -self._reach), self._reach)
        return self._numbers.take(self._edges.searchsorted(within_reach + self._shifts[channels]), axis=1)


@dataclass(frozen=True, eq=False)
class Curves:
    """A rising spline g for each channel, on standardised values. It has two continuous derivatives.

    The methods take values with the `channels` that they belong to along their last axis.

    Attributes:
        knots: Shape (channels, knots).
        values: g at the knots. They equal the knots for a channel that has no curve.
    """

    knots: Array
    values: Array

    @cached_property
    def curved(self) -> list[int]:
        """The channels that have a curve."""
        return np.flatnonzero((self.values != self.knots).any(axis=1)).tolist()

    @cached_property
    def pieces(self) -> Array:
        """Each piece's left knot, and then `spline_pieces`, shape (5, channels, knots + 1)."""
        origins = np.hstack([self.knots[:, :1], self.knots])
        pieces = np.zeros((5, *origins.shape))
        pieces[:2] = origins
        pieces[2] = 1.0
        for channel in self.curved:
            pieces[1:, channel] = spline_pieces(self.knots[channel], self.values[channel])
        return pieces

    @cached_property
    def _spans(self) -> Array:
        """Each piece's least and greatest distance from its knot, and its mean slope, shape (3, channels, pieces)."""
        widths = np.diff(self.knots)
        spans = np.zeros((3, *self.pieces.shape[1:]))
        least, greatest, slopes = spans
        least[:, 0] = -np.inf
        greatest[:, 1:-1] = widths
        greatest[:, -1] = np.inf
        slopes[:] = self.pieces[2]
        slopes[:, 1:-1] = np.diff(self.values) / widths
        return spans

    @property
    def steepest_restoring(self) -> float:
        """About the greatest slope of any g⁻¹."""
        return float(1 / self.pieces[2].min())

    def check(self) -> None:
        """Raise a `ValueError` unless every curve rises throughout."""
        if self.values.shape != self.knots.shape or not (np.diff(self.knots) > 0).all():
            raise ValueError("the knots of its curves are damaged")
        for knots, values in zip(self.knots, self.values, strict=True):
            slope = CubicSpline(knots, values, bc_type="natural").derivative()
            if slope(knots[0]) <= 0 or len(slope.roots(extrapolate=False)):
                raise ValueError("one of its curves does not rise")

    def straightened(self, cells: Array, channels: Indexes) -> Array:
        """Return g."""
        origin, *coefficients = self._knot_pieces.at(cells, channels)
        return _cubic(coefficients, cells - origin)[0]

    def derivatives(self, cells: Array, channels: Indexes) -> tuple[Array, Array, Array]:
        """Return g, g' and g''."""
        origin, *coefficients = self._knot_pieces.at(cells, channels)
        distance = cells - origin
        *_, square, cube = coefficients
        return *_cubic(coefficients, distance), 6 * cube * distance + 2 * square

    def restored(self, straight: Array, channels: Indexes) -> Array:
        """Return g⁻¹."""
        least, greatest, mean_slope, origin, *coefficients = self._value_pieces.at(straight, channels)
        distance = (straight - coefficients[0]) / mean_slope
        for _ in range(MOST_INVERSION_STEPS):
            value, slope = _cubic(coefficients, distance)
            step = (straight - value) / slope
            distance = np.minimum(np.maximum(distance + step, least), greatest)
            if not np.count_nonzero(np.abs(step) > INVERTED_STEP):
                break
        return origin + distance

    @cached_property
    def _knot_pieces(self) -> _PieceTable:
        return _PieceTable(self.pieces, self.knots)

    @cached_property
    def _value_pieces(self) -> _PieceTable:
        return _PieceTable(np.concatenate([self._spans, self.pieces]), self.values)

    def symbolic_straightened(self, cells: ca.MX, channels: Indexes) -> ca.MX:
        """Return `straightened` for a CasADi column."""
        result = ca.MX(cells)
        for channel, places in self._places(channels):
            origin, *coefficients = _picked(self.pieces[:, channel], self.knots[channel], cells[places])
            result[places] = _cubic(coefficients, cells[places] - origin)[0]
        return result

    def symbolic_restored(self, straight: ca.MX, channels: Indexes) -> ca.MX:
        """Return `restored` for a CasADi column."""
        result = ca.MX(straight)
        for channel, places in self._places(channels):
            goal = straight[places]
            # Infinite spans cannot be summed, and the straight ends need no bounds.
            _, width, mean_slope = np.nan_to_num(self._spans[:, channel], posinf=0.0, neginf=0.0)
            table = np.vstack([width, mean_slope, self.pieces[:, channel]])
            width, mean_slope, origin, *coefficients = _picked(table, self.values[channel], goal)
            distance = (goal - coefficients[0]) / mean_slope
            for _ in range(MOST_INVERSION_STEPS):
                bounded = ca.fmin(ca.fmax(distance, 0), width)
                value, slope = _cubic(coefficients, bounded)
                distance = bounded + (goal - value) / slope
            result[places] = origin + distance
        return result

    def _places(self, channels: Indexes) -> list[tuple[int, list[int]]]:
        """Return each curved channel that is among `channels`, with its places there."""
        return [(each, np.flatnonzero(channels == each).tolist()) for each in self.curved if each in channels]


def _picked(table: Array, edges: Array, column: ca.MX) -> list[ca.MX]:
    """Return each row of a table, which has a column for each piece, at the pieces in which some values lie."""
    count = column.numel()
    passed = ca.repmat(column, 1, len(edges)) >= np.tile(edges, (count, 1))
    return ca.horzsplit(ca.mtimes(passed, ca.DM(np.diff(table).T)) + np.tile(table[:, 0], (count, 1)))
