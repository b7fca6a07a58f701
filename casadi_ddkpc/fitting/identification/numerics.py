"""Guards against rounding that the parts of identification share."""

import numpy as np

from ...support.checks import Array

# Added to a divisor that may be exactly zero. It is too small to change any other.
TINY_DIVISOR = 1e-300
# Per standard deviation. The grid is far finer than any sensor, and far coarser than a change of units' rounding.
GRID_POINTS = 2.0**22


def quantised(values: Array) -> Array:
    """Drop the last bits of standardised values, which differ with the user's units and which a search amplifies."""
    return np.round(values * GRID_POINTS) / GRID_POINTS
