"""What a description is made from, and what it is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...problem.condensed import Condensed
from ...support.checks import Array


@dataclass(frozen=True)
class Formulation:
    """How a solver poses a problem.

    Attributes:
        solver, method: Its name, and what it does in words.
        unknowns, constraints: Where each named block lies in an NLP's x and g. Other solvers have none.
        nlpsol: The CasADi solver, if there is one.
    """

    solver: str
    method: str
    condensed: Condensed
    unknowns: Mapping[str, slice] = field(default_factory=dict)
    constraints: Mapping[str, slice] = field(default_factory=dict)
    nlpsol: Any = None


class Situation(NamedTuple):
    """What only the loop around a solver knows.

    Attributes:
        solution: The `Solution` of the latest step, if there is one.
        corrected: Whether offset correction is on.
        period: T₀, if the dictionary is learned online.
    """

    solution: Any = None
    corrected: bool = False
    period: int | None = None


@dataclass(frozen=True)
class Item:
    """A variable, a block of parameters, a cost term or a constraint.

    Attributes:
        formula: In plain symbols, which `notation.typeset` turns into LaTeX.
        size: How many numbers, squares or rows it has.
        role: Whether the solver has it as such, or has eliminated it. For a parameter, its places in `p`, and for a
            cost term, its weight.
        is_code: Whether `formula` is a user's own CasADi expression.
        value: In the latest solution, in the user's units. For an equality it is the largest residual.
        multipliers: Those of a constraint that IPOPT imposes.
    """

    formula: str
    meaning: str
    size: int
    role: str = ""
    is_code: bool = False
    value: Array | float | None = None
    multipliers: Array | None = None


class ActiveLimit(NamedTuple):
    """A limit that a plan meets or exceeds.

    Attributes:
        limit: The name of its argument, such as "u_max".
        steps: Of the horizon, from 0.
        multipliers: At those steps, how much the cost would fall per unit by which the limit gave way. They are NaN
            for a hard limit unless IPOPT solved the problem.
    """

    limit: str
    channel: str
    steps: list[int]
    multipliers: Array
