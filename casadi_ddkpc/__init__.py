"""Data-driven kernel-based predictive control: from a logged experiment to a nonlinear predictive controller."""

from .control.controller import Controller
from .control.online import Online
from .control.solution import Solution
from .control.storage import load
from .data import excitation
from .data.log import Log
from .errors import ControlFailure, DataError, DDKPCError, DDKPCWarning, SettingError, UsageError
from .model import kernels
from .model.fitting import fit
from .model.predictor import Predictor
from .solvers.problem import paper_weights

__version__ = "0.1.0"
