"""Solvers for the optimal control problem. `SOLVERS` maps the names that `Controller` takes to their classes."""

from .base import Solver
from .ipopt import Ipopt
from .ipopt_exact import IpoptExact
from .native import Native
from .newton import Newton
from .relaxed import LBFGSB, FastGradientDescent, GradientDescent

SOLVERS: dict[str, type[Solver]] = {
    solver.name: solver for solver in (Ipopt, IpoptExact, Newton, Native, GradientDescent, FastGradientDescent, LBFGSB)
}
