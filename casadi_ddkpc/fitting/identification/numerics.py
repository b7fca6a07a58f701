"""Keeping rounding errors from steering a search."""

import numpy as np

from ...support.checks import Array

# Per standard deviation. The grid is far finer than any sensor, and far coarser than a change of units' rounding.
GRID_POINTS = 2.0**22


def quantised(values: Array) -> Array:
    """Drop the last bits of standardised values, which differ with the user's units and which a search amplifies."""
    return np.round(values * GRID_POINTS) / GRID_POINTS
