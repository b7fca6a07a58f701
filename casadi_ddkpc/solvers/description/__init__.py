"""The problem that a solver really solves, in symbols and with the values of its latest solution."""

from .description import Description
from .parts import Formulation, Situation

__all__ = ["Description", "Formulation", "Situation"]
