"""Closed-loop simulation, scenario files, baselines, comparisons and sweeps."""

from .baselines import Integrator, TrueModelMPC, linear_ddpc
from .block import control_block
from .comparison import Comparison
from .pid import PID
from .runs import Run
from .scenario import Scenario
from .simulation import Noise, record, simulate
from .study import Study, run_scenario
from .sweeps import Sweep, sweep

__all__ = [
    "PID",
    "Comparison",
    "Integrator",
    "Noise",
    "Run",
    "Scenario",
    "Study",
    "Sweep",
    "TrueModelMPC",
    "control_block",
    "linear_ddpc",
    "record",
    "run_scenario",
    "simulate",
    "sweep",
]
