"""The user's own cost and constraints, as text and as numbers."""

from typing import Any

import casadi as ca
import numpy as np

from ...problem.problem import Problem
from ...support.checks import Array
from ...support.threads import CASADI_LOCK
from ..nlp_parts import Symbols
from .parts import Formulation, Item

# In characters. A longer expression is cut, since nobody would read it.
LONGEST_EXPRESSION = 160


def stated(formulation: Formulation) -> tuple[dict[str, Item], dict[str, Item]]:
    """Return the cost and the constraints, by name, as expressions in the names of `Symbols`."""
    problem = formulation.condensed.problem
    with CASADI_LOCK:
        symbols = Symbols(**{name: ca.MX.sym(name, *shape) for name, shape in _shapes(formulation).items()})
        costs, constraints = {}, {}
        if problem.extra_cost:
            costs["extra"] = Item(_text(problem.extra_cost(symbols)), "your extra_cost", 1, is_code=True)
        for name, (low, expression, high) in _named_constraints(problem, symbols).items():
            formula = f"{_bound(low)} ≤ {_text(expression)} ≤ {_bound(high)}"
            constraints[name] = Item(formula, "your own constraint", ca.MX(expression).numel(), "imposed", is_code=True)
    return costs, constraints


def evaluated(formulation: Formulation, values: dict[str, Array]) -> tuple[dict[str, float], dict[str, Array]]:
    """Return the cost and the constraints' expressions, by name, for the values of the `Symbols`."""
    problem = formulation.condensed.problem
    with CASADI_LOCK:
        symbols = Symbols(**{name: ca.MX(ca.DM(values[name])) for name in _shapes(formulation)})
        costs = {"extra": _number(problem.extra_cost(symbols)).item()} if problem.extra_cost else {}
        named = _named_constraints(problem, symbols)
        return costs, {name: _number(expression) for name, (_, expression, _) in named.items()}


def _shapes(formulation: Formulation) -> dict[str, tuple[int, int]]:
    model = formulation.condensed.problem.model
    layout = model.layout
    ahead = (layout.horizon, layout.outputs)
    shapes = {
        "u": (layout.horizon, layout.inputs),
        "y": ahead,
        "u_past": (layout.past, layout.inputs),
        "y_past": (layout.past, layout.outputs),
        "reference": ahead,
    }
    if "g" in formulation.unknowns:
        queries = layout.horizon if model.form == "chained" else 1
        shapes |= {"y_bar": ahead, "h": ahead, "g": (len(model.dictionary), queries)}
    return shapes


def _named_constraints(problem: Problem, symbols: Symbols) -> dict[str, Any]:
    given = problem.extra_constraints(symbols) if problem.extra_constraints else []
    return {f"extra_{number}": each for number, each in enumerate(given)}


def _number(expression: Any) -> Array:
    return ca.evalf(ca.MX(expression)).full()


def _text(expression: Any) -> str:
    text = str(ca.MX(expression))
    return text if len(text) <= LONGEST_EXPRESSION else f"{text[:LONGEST_EXPRESSION]}…"


def _bound(value: Any) -> str:
    distinct = np.unique(np.asarray(value, float))
    return f"{distinct[0]:g}" if len(distinct) == 1 else f"({distinct[0]:g} to {distinct[-1]:g})"
