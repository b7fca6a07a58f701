"""A rig with no hardware, to try the commands on."""

from collections.abc import Mapping

import numpy as np

AMBIENT = 20.0
RIG_FILE = """\
dt = 0.02

[link]
type = "python"
class = "casadi_ddkpc.rig:SimulatedHeater"

[inputs.heater]
min = 0
max = 100
safe = 0

[outputs.temp]
valid = [-20, 200]
trip = [0, 100]
"""


class SimulatedHeater:
    """A heater in % and a lagging sensor in °C, for a Python link. Full power would pass 110 °C.

    It moves on by one sample at each write, so it runs at any rate.
    """

    def __init__(self, noise: float = 0.05, seed: int = 0) -> None:
        self.heater, self.block, self.sensor = 0.0, AMBIENT, AMBIENT
        self._noise, self._rng = noise, np.random.default_rng(seed)

    def read(self) -> dict[str, float]:
        """Return `temp` and `heater`."""
        return {"temp": round(self.sensor + self._noise * self._rng.normal(), 2), "heater": self.heater}

    def write(self, values: Mapping[str, float]) -> None:
        """Set `heater`, and let a sample pass."""
        self.heater, rise = values["heater"], self.block - AMBIENT
        self.block += (1.4 * self.heater - rise - 0.005 * rise * abs(rise)) / 25
        self.sensor += (self.block - self.sensor) / 4
