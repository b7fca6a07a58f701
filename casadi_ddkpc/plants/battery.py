"""A battery cell that is being charged."""

from collections.abc import Mapping

import casadi as ca

from .base import EquationPlant


class Battery(EquationPlant):
    """A made-up lithium-ion cell as an equivalent circuit, which its losses warm.

    `capacity` is in Ah, and `resistance` in Ω. The state is the three outputs and the voltage of its polarisation.
    """

    defaults = {"capacity": 3.0, "resistance": 0.03, "ambient": 25.0}
    input_names = ("current (A)",)
    output_names = ("charge (%)", "voltage (V)", "temperature (°C)")
    rest_input = (0.0,)
    rest_state = (10.0, 3.42957, 25.0, 0.0)
    dt = 10.0

    def derivative(self, x: ca.SX, u: ca.SX, p: Mapping[str, ca.SX]) -> ca.SX:
        charge, voltage, temperature, polarisation = ca.vertsplit(x)
        share = charge / 100
        open_circuit = 3.45 + 0.35 * share + 0.35 * share**3 - 0.25 * ca.exp(-15 * share)
        overvoltage = polarisation + p["resistance"] * ca.exp(-(temperature - 25) / 40) * u
        return ca.vertcat(
            100 * u / (3600 * p["capacity"]),
            (open_circuit + overvoltage - voltage) / 4,
            (12 * u * overvoltage + p["ambient"] - temperature) / 250,
            (0.015 * u - polarisation) / 60,
        )
