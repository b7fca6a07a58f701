"""A predictor's static curves as the user sees them: by name, in the channels' units, and ready to plot."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Array, as_floats
from ..support.display import plots
from ..support.errors import UsageError
from .scaling import Scaling


class Characteristic:
    """The static curve of one channel. Call it with values of the channel to get the straightened ones.

    Those are what the dynamics see: the effect of an input or a disturbance, or the quantity behind an output. A log
    shows only the curve's shape, so they are given the channel's own mean and standard deviation.

    Attributes:
        role: "input", "disturbance" or "output".
        low, high: The logged range. Beyond it the curve goes on as a straight line.
    """

    def __init__(self, name: str, channel: int, scaling: Scaling) -> None:
        layout = scaling.layout
        self.name = name
        self.role = "input" if channel < layout.inputs else "disturbance" if channel < layout.drivers else "output"
        self.low = float(scaling.low[channel])
        self.high = float(scaling.high[channel])
        self._channels = np.array([channel])
        self._scaling = scaling

    def __repr__(self) -> str:
        return f"Characteristic({self.role} {self.name!r}, from {self.low:.4g} to {self.high:.4g})"

    def __call__(self, values: ArrayLike) -> Array:
        """Return the straightened values."""
        return self._scaling.straightened(as_floats("values", values)[..., None], self._channels)[..., 0]

    def inverse(self, straightened: ArrayLike) -> Array:
        """Return the channel's values for some straightened ones."""
        return self._scaling.restored(as_floats("straightened", straightened)[..., None], self._channels)[..., 0]


class Characteristics(Mapping[str, Characteristic]):
    """The static curves that a predictor has, by the names of their channels. It is empty if there are none."""

    def __init__(self, names: Sequence[str], scaling: Scaling) -> None:
        curved = scaling.curves.curved if scaling.curves else []
        self._by_name = {names[channel]: Characteristic(names[channel], channel, scaling) for channel in curved}

    def __getitem__(self, name: str) -> Characteristic:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def __repr__(self) -> str:
        return f"Characteristics({list(self)})"

    def plot(self, axes: Any = None) -> Any:
        """Draw each curve from cause to effect over the logged range, on one axes each. Return the axes.

        Raises:
            UsageError: If there are none.
        """
        if not self:
            raise UsageError("This predictor has no static curves, so there is none to plot. Test `if model.curves`.")
        return plots().characteristics(list(self.values()), axes)
