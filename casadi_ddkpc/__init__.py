"""Data-driven kernel-based predictive control: from a logged experiment to a nonlinear predictive controller."""

__version__ = "0.1.0"

from . import kernels
from .control.controller import Controller
from .control.paper import paper_controller
from .control.solution import Solution
from .control.storage import load
from .data import excitation
from .data.concerns import Concern
from .data.log import Log
from .data.readers import read_log, read_table
from .export.c import export_c
from .export.fmu import export_fmu
from .fitting.design import design
from .fitting.fit import fit
from .model.predictor import Predictor
from .online.settings import Online
from .problem.settings import paper_weights
from .studies.exploration import explore
from .support.errors import (
    ControlFailure,
    DataError,
    DDKPCError,
    DDKPCWarning,
    MissingPackage,
    SettingError,
    UsageError,
)

__all__ = [
    "Concern",
    "ControlFailure",
    "Controller",
    "DDKPCError",
    "DDKPCWarning",
    "DataError",
    "Log",
    "MissingPackage",
    "Online",
    "Predictor",
    "SettingError",
    "Solution",
    "UsageError",
    "design",
    "excitation",
    "explore",
    "export_c",
    "export_fmu",
    "fit",
    "kernels",
    "load",
    "paper_controller",
    "paper_weights",
    "read_log",
    "read_table",
]
