"""The pieces that the NLPs are assembled from, and through which users add their own terms."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..problem.problem import Problem
from ..support.checks import Array, as_floats
from ..support.errors import SettingError

# From version 3.8 CasADi can hand dense products to BLAS.
_BLAS = ("classic",) if hasattr(ca.GlobalOptions, "getDefaultBlas") else ()


@dataclass(frozen=True)
class Symbols:
    """CasADi expressions of the NLP, in the user's units and with one row per sample.

    Attributes:
        u: The plan ū, (horizon, inputs).
        y: The prediction Y_F g with its offset correction, (horizon, outputs).
        u_past, y_past: u_ini and the measured y_ini, (past, channels).
        reference: (horizon, outputs).
        y_bar, h, g: ȳ and h, (horizon, outputs), and g, (entries, 1), or in the chained form
            (entries, horizon). Only `ipopt-exact` has them.
    """

    u: ca.MX
    y: ca.MX
    u_past: ca.MX
    y_past: ca.MX
    reference: ca.MX
    y_bar: ca.MX | None = None
    h: ca.MX | None = None
    g: ca.MX | None = None


class Blocks:
    """Named parts of the NLP's variables or constraints, with their bounds."""

    def __init__(self) -> None:
        self.places: dict[str, slice] = {}
        self.parts: dict[str, ca.MX] = {}
        self.expression = ca.MX(0, 1)
        self.lower, self.upper = np.empty(0), np.empty(0)

    def add(self, name: str, expression: ca.MX, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> ca.MX:
        """Append a column, and return it."""
        size = expression.numel()
        if size:
            self.places[name] = slice(len(self.lower), len(self.lower) + size)
            self.lower = np.append(self.lower, np.broadcast_to(lower, size))
            self.upper = np.append(self.upper, np.broadcast_to(upper, size))
            self.parts[name] = expression
            self.expression = ca.vertcat(self.expression, expression)
        return expression


def product(matrix: Array, column: ca.MX) -> ca.MX:
    """Return matrix @ column, with a sparse matrix if it is mostly zeros."""
    if not matrix.any():
        return ca.MX(len(matrix), column.shape[1])
    if 2 * np.count_nonzero(matrix) < matrix.size:
        return ca.mtimes(ca.sparsify(ca.DM(matrix)), column)
    return ca.mtimes(ca.DM(matrix), column, *(_BLAS if matrix.size > 50_000 else ()))


def by_sample(column: ca.MX, channels: int) -> ca.MX:
    """Turn a stacked column into one row per sample."""
    return ca.reshape(column, channels, -1).T


def user_terms(problem: Problem, symbols: Symbols, constraints: Blocks) -> ca.MX:
    """Add the user's constraints, and return the user's cost."""
    cost = ca.MX(0)
    if problem.extra_constraints:
        with blaming("extra_constraints must return a list of (lower, CasADi expression, upper)"):
            for number, (low, expression, high) in enumerate(problem.extra_constraints(symbols)):
                expression = ca.MX(expression)
                low, high = (np.broadcast_to(_bound(each, expression), expression.shape) for each in (low, high))
                if not (low <= high).all():
                    raise ValueError(f"the bounds of constraint {number} are crossed or NaN")
                constraints.add(f"extra_{number}", ca.vec(expression.T), low.ravel(), high.ravel())
    if problem.extra_cost:
        with blaming("extra_cost must return one scalar CasADi expression"):
            cost += ca.reshape(ca.MX(problem.extra_cost(symbols)), 1, 1)
    return cost


def _bound(value: ArrayLike, expression: ca.MX) -> Array:
    bound = as_floats("A bound", value)
    return bound[:, None] if bound.ndim == 1 and expression.shape[1] == 1 else bound


@contextmanager
def blaming(rule: str) -> Iterator[None]:
    """Turn what CasADi raises for a user's expression or option into our error."""
    try:
        yield
    except Exception as error:  # CasADi raises several types, among them the plain Exception.
        detail = str(error).strip().splitlines()
        raise SettingError(
            f"{rule}: {detail[-1].rpartition('.cpp:')[2] if detail else type(error).__name__}"
        ) from error
