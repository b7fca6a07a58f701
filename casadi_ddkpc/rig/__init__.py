"""Running a real plant: the rig file, the links to devices, the step test and the real-time loop."""

from ..support.errors import LinkError, Tripped
from .description import Rig
from .operation import operate
from .simulated import SimulatedHeater
from .step_test import experiment
from .summary import Summary

__all__ = ["LinkError", "Rig", "SimulatedHeater", "Summary", "Tripped", "experiment", "operate"]
