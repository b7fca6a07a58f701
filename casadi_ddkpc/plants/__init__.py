"""Simulated plants to try controllers on."""

from .base import EquationPlant, Plant
from .textbook import CSTR, InvertedPendulum, Pendulum, QuadrupleTank
from .vehicle import Vehicle

__all__ = ["CSTR", "EquationPlant", "InvertedPendulum", "Pendulum", "Plant", "QuadrupleTank", "Vehicle"]
