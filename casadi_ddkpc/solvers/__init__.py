"""Solvers for the optimal control problem. `SOLVERS` maps the names that `Controller` takes to their classes."""

from .base import Solver
from .fast_gradient import FastGradientDescent
from .ipopt import Ipopt
from .ipopt_exact import IpoptExact
from .native import Native
from .nesterov import Nesterov
from .newton import Newton
from .relaxed import LBFGSB, GradientDescent

SOLVERS: dict[str, type[Solver]] = {
    solver.name: solver
    for solver in (Ipopt, IpoptExact, Newton, Native, GradientDescent, FastGradientDescent, LBFGSB, Nesterov)
}
