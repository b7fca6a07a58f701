"""The paper's one-dimensional vehicle."""

from collections.abc import Mapping

import casadi as ca

from .base import EquationPlant


class Vehicle(EquationPlant):
    """The paper's vehicle with drag, in Euler steps: m₀ d̈ = u - c₁ ḋ - c₂ ḋ². The state is position d and velocity."""

    defaults = {"mass": 1.0, "c1": 0.5, "c2": 0.1}
    input_names = ("force (N)",)
    output_names = ("position (m)",)
    rest_input = (0.0,)
    rest_state = (0.0, 0.0)
    dt = 0.02

    def derivative(self, x: ca.SX, u: ca.SX, p: Mapping[str, ca.SX]) -> ca.SX:
        return ca.vertcat(x[1], (u - p["c1"] * x[1] - p["c2"] * x[1] ** 2) / p["mass"])

    def advance(self, x: ca.SX, u: ca.SX, p: Mapping[str, ca.SX]) -> ca.SX:
        return x + self.dt * self.derivative(x, u, p)
