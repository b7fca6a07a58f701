"""A problem in symbols, as text, typeset, and in plots."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...support.checks import Array
from ...support.display import cell, plots, runs_of, text_table
from ...support.errors import UsageError
from .notation import AND, literal, typeset
from .parts import ActiveLimit, Formulation, Item, Situation
from .statement import Statement
from .values import Values

# A typeset cost is broken into lines of this many terms.
TERMS_PER_LINE = 3


class _Table(NamedTuple):
    """Rows of text. An `Item` in a cell stands for its formula."""

    title: str
    header: list[str]
    rows: list[list[str | Item]]


class Description:
    """The problem that a controller solves, with the values of its latest step. Jupyter typesets it.

    Attributes:
        variables, parameters, costs, constraints: Items by name. Each has a `formula`, a `meaning`, a `size`, a `role`
            and a `value`, and a constraint has `multipliers`. There are no values until a step has solved this problem.
        active: The limits that the plan meets, each with its `limit`, `channel`, `steps` and `multipliers`.
    """

    def __init__(self, formulation: Formulation, situation: Situation) -> None:
        self._formulation = formulation
        self._solution = solution = situation.solution
        self._statement = statement = Statement(formulation, situation)
        self.variables = statement.variables
        self.parameters = statement.parameters
        self.costs = statement.costs
        self.constraints = statement.constraints
        self.active: list[ActiveLimit] = []
        if solution is not None:
            values = Values(formulation, solution)
            self.variables = _with("value", self.variables, values.variables)
            self.parameters = _with("value", self.parameters, values.parameters)
            self.costs = _with("value", self.costs, values.costs)
            self.constraints = _with("value", self.constraints, values.constraints)
            self.constraints = _with("multipliers", self.constraints, solution.multipliers or {})
            self.active = values.active_limits()

    def __repr__(self) -> str:
        unknowns = ", ".join(each.formula for each in self.variables.values())
        lines = [self._statement.title, "", f"minimise over {unknowns}"]
        lines += [f"  {'+' if number else ' '} {each.formula}" for number, each in enumerate(self.costs.values())]
        lines += ["subject to", *(f"    {each.formula}" for each in self.constraints.values())]
        lines += ["where {} {}".format(*self._statement.regressor), "", self._outcome()]
        for title, header, rows in self._tables():
            plain = [[each.formula if isinstance(each, Item) else each for each in row] for row in rows]
            lines += ["", title, text_table(header, plain, left=len(header))]
        return "\n".join(lines)

    def _repr_markdown_(self) -> str:
        formula, remark = self._statement.regressor
        parts = [literal(self._statement.title), self._repr_latex_(), f"Here ${typeset(formula)}$ {literal(remark)}"]
        parts.append(literal(self._outcome()))
        for title, header, rows in self._tables():
            lines = [header, [":--"] * len(header), *([_markdown(each) for each in row] for row in rows)]
            parts += [f"**{title}**", "\n".join(f"| {' | '.join(line)} |" for line in lines)]
        return "\n\n".join(parts)

    def _repr_latex_(self) -> str:
        unknowns = typeset(", ".join(each.formula for each in self.variables.values()))
        terms = [_latex(each) for each in self.costs.values()]
        sums = [" + ".join(terms[first : first + TERMS_PER_LINE]) for first in range(0, len(terms), TERMS_PER_LINE)]
        cost = r" \\ & + ".join(sums)
        constraints = r" \\ & ".join(_latex(each) for each in self.constraints.values())
        lines = [rf"\min_{{{unknowns}}} \quad & {cost} \\", rf"\text{{subject to}} \quad & {constraints}"]
        return "\n".join(["$$", r"\begin{aligned}", *lines, r"\end{aligned}", "$$"])

    def _outcome(self) -> str:
        solution = self._solution
        if solution is None:
            return "No step has solved this problem yet, so it has no values."
        if solution.fallback:
            return f"The latest step failed: {solution.status}. The values are for its fallback: {solution.fallback}."
        return f"The latest step converged after {solution.iterations} iteration(s), at the cost {cell(solution.cost)}."

    def _tables(self) -> list[_Table]:
        def rows(items: Mapping[str, Item]) -> list[list[str | Item]]:
            return [[name, each, str(each.size), each.role, _span(each.value)] for name, each in items.items()]

        def explained(items: Mapping[str, Item]) -> list[list[str | Item]]:
            return [[*row, each.meaning] for row, each in zip(rows(items), items.values(), strict=True)]

        constraints = explained(self.constraints)
        for row, constraint in zip(constraints, self.constraints.values(), strict=True):
            row.insert(-1, _largest(constraint.multipliers))
        of_constraints = ["name", "formula", "size", "role", "value or residual", "largest multiplier", "meaning"]
        tables = [
            _Table("Variables", ["name", "symbol", "size", "role", "value", "meaning"], explained(self.variables)),
            _Table("Parameters", ["name", "symbol", "size", "place", "value", "meaning"], explained(self.parameters)),
            _Table("Cost", ["name", "term", "size", "weight", "value", "meaning"], explained(self.costs)),
            _Table("Constraints", of_constraints, constraints),
        ]
        if self.active:
            active: list[list[str | Item]] = [
                [each.limit, each.channel, ", ".join(runs_of(each.steps)), _largest(each.multipliers)]
                for each in self.active
            ]
            tables.append(_Table("Active limits", ["limit", "channel", "steps", "largest multiplier"], active))
        return tables

    def plot(self, axes: Any = None) -> Any:
        """Draw the sparsity and then the iterations, on four axes. Return them."""
        axes = plots().grid(axes, 2, 2)
        self.plot_sparsity(axes[:2])
        self.plot_iterations(axes[2:])
        return axes

    def plot_sparsity(self, axes: Any = None) -> Any:
        """Draw the nonzeros of the constraints' Jacobian and of the Lagrangian's Hessian, on two axes. Return them."""
        formulation = self._formulation
        if formulation.nlpsol is None:
            variables = formulation.condensed.variables
            unknowns: Mapping[str, slice] = {"u": slice(0, variables.size)}
            constraints: Mapping[str, slice] = {"rate": slice(0, len(variables.moves))} if len(variables.moves) else {}
            jacobian, hessian = np.nonzero(variables.moves), np.nonzero(np.ones((variables.size, variables.size)))
        else:
            unknowns, constraints = formulation.unknowns, formulation.constraints
            jacobian = formulation.nlpsol.get_function("nlp_jac_g").sparsity_out(1).get_triplet()
            triangle = formulation.nlpsol.get_function("nlp_hess_l").sparsity_out(0)
            hessian = (triangle + triangle.T).get_triplet()
        axes = plots().grid(axes, 1, 2)
        plots().sparsity(axes[0], "Jacobian of the constraints", jacobian, rows=constraints, columns=unknowns)
        plots().sparsity(axes[1], "Hessian of the Lagrangian", hessian, rows=unknowns, columns=unknowns)
        return axes

    def plot_iterations(self, axes: Any = None) -> Any:
        """Draw the latest step's cost at each iteration, and how it converged, on two axes. Return them.

        Raises:
            UsageError: If no step has solved this problem.
        """
        solution = self._solution
        if solution is None or not len(solution.history):
            raise UsageError("No step has solved this problem yet, so there are no iterations. Call step first.")
        measures = {"distance to the final cost": np.abs(solution.history - solution.history[-1])}
        if solution.ipopt:
            names = {"inf_pr": "constraint violation", "inf_du": "dual infeasibility", "mu": "barrier parameter"}
            measures = {name: np.array(solution.ipopt.iterations[key]) for key, name in names.items()}
        return plots().iterations(solution.history, measures, axes)


def _with(field: str, items: dict[str, Item], values: Mapping[str, Any]) -> dict[str, Item]:
    return {name: replace(each, **{field: values.get(name)}) for name, each in items.items()}  # type: ignore[arg-type]


def _span(value: Array | float | None) -> str:
    if value is None:
        return "-"
    least, greatest = cell(float(np.min(value))), cell(float(np.max(value)))
    return least if least == greatest else f"{least} to {greatest}"


def _largest(multipliers: Array | None) -> str:
    return "-" if multipliers is None else cell(float(np.abs(multipliers).max()))


def _latex(item: Item) -> str:
    return rf"\text{{{item.meaning.replace('_', ' ')}}}" if item.is_code else typeset(item.formula)


def _markdown(content: str | Item) -> str:
    if isinstance(content, str):
        return literal(content)
    if content.is_code:
        return f"<code>{literal(content.formula)}</code>"
    # The braces keep a narrow cell from breaking a line within an equation.
    return " and ".join(f"${{{typeset(each)}}}$" for each in content.formula.split(AND))
