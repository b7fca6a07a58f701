"""Simulated plants to try controllers on. The A1 robot is in `casadi_ddkpc.plants.quadruped`."""

from ..model.plant import ModelPlant
from .adapters import ControlPlant, GymnasiumPlant
from .base import EquationPlant, Plant
from .battery import Battery
from .drift import Drifting, Ramp, Steps, Wave
from .textbook import CSTR, InvertedPendulum, Pendulum, QuadrupleTank
from .vehicle import Vehicle

__all__ = [
    "CSTR",
    "Battery",
    "ControlPlant",
    "Drifting",
    "EquationPlant",
    "GymnasiumPlant",
    "InvertedPendulum",
    "ModelPlant",
    "Pendulum",
    "Plant",
    "QuadrupleTank",
    "Ramp",
    "Steps",
    "Vehicle",
    "Wave",
]
