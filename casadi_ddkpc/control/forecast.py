"""What a measured disturbance without a forecast does next. ddkpc_loop.c does the same in C.

With `forecast="fade"` it goes on as level + ρᵏ (d - level). The level is the log's median, or the running median of
the disturbance as far as that has moved towards d. So a pulse fades, and a value that stays is soon held.
"""

import numpy as np

from ..model.predictor import Predictor
from ..support.checks import Array
from .recent import row_count

FORECASTS = ("hold", "fade")
# In horizons. A disturbance with a longer lifetime, 1 / (1 - ρ), mostly steps and stays, and is held.
LONGEST_LIFETIME = 0.5
# The running median spans this many lifetimes, or a horizon if that is longer. 95 % of pulses end within half of them.
MEDIAN_LIFETIMES = 6


class Fading:
    """The forecast for a predictor that knows its disturbances' medians and persistence.

    Attributes:
        medians: Those of the log.
        persistence: ρ, or 1 for a disturbance that is held.
        spans: The odd number of rows in each running median.
    """

    def __init__(self, medians: Array, persistence: Array, model: Predictor) -> None:
        layout = model.layout
        self._columns = range(layout.inputs, layout.drivers)
        self.medians = medians
        loss = np.maximum(1 - persistence, 0.0)
        fades = loss * LONGEST_LIFETIME * layout.horizon > 1
        self.persistence = np.where(fades, persistence, 1.0)
        lifetimes = 1 / np.where(fades, loss, 1.0)
        spans = np.clip(MEDIAN_LIFETIMES * lifetimes, layout.horizon, row_count(layout) - 1).astype(int)
        self.spans = spans // 2 * 2 + 1
        self._lost_shares = 1 - self.persistence ** np.arange(layout.horizon)[:, None]

    @classmethod
    def of(cls, model: Predictor, forecast: str) -> "Fading | None":
        """Return the fading that an option asks for, or None if all disturbances are held."""
        if forecast == "hold" or model.disturbance_medians is None or model.disturbance_persistence is None:
            return None
        fading = cls(model.disturbance_medians, model.disturbance_persistence, model)
        return fading if (fading.persistence < 1).any() else None

    def forecast(self, rows: Array) -> Array:
        """Return d[t..t+L-1], shape (horizon, disturbances), for the rows of `Recent`."""
        present = rows[-1, self._columns]
        running = [
            np.sort(rows[-span:, column])[span // 2] for column, span in zip(self._columns, self.spans, strict=True)
        ]
        level = np.clip(running, np.minimum(self.medians, present), np.maximum(self.medians, present))
        return present + self._lost_shares * (level - present)
