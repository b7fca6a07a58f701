"""What the parts of a problem come to in one solution, by the names that `Statement` gives them."""

from typing import Any

import numpy as np

from ...support.checks import Array
from . import user_terms
from .parts import ActiveLimit, Formulation

# In standard deviations. An interior-point method ends about this near to a limit that is active.
ACTIVE_DISTANCE = 1e-5


class Values:
    """All is worked out from the solution's own arrays, and not taken from the solver's sum of squares."""

    def __init__(self, formulation: Formulation, solution: Any) -> None:
        self._formulation = formulation
        self._problem = problem = formulation.condensed.problem
        self._solution = solution
        self.parameters = {name: solution.data[places] for name, places in problem.variables.data_blocks.items()}
        self._moves = np.diff(solution.plan, axis=0, prepend=self.parameters["u_past"][-1:])
        self._outputs = solution.y_bar + solution.h
        limits = problem.costs.limits
        self._limit_weights = limits.weights
        beyond = self._outputs - self._outputs.clip(*limits.narrowed(solution.limits))
        self._excess = np.where(limits.weights > 0, beyond, 0.0)
        self.variables = {
            "u": solution.plan,
            "h_past": solution.h_past,
            "y": self._outputs,
            "y_bar": solution.y_bar,
            "h": solution.h,
            "g": solution.g_per_step.T,
            "excess": self._excess,
        }
        own_costs, own_constraints = user_terms.evaluated(formulation, self.variables | self.parameters)
        self.costs = self._costs() | own_costs
        self.constraints = self._constraints() | own_constraints

    def _costs(self) -> dict[str, float]:
        problem, solution = self._problem, self._solution
        errors = solution.y_bar - solution.reference
        return {
            "tracking": _squares(errors, problem.Q),
            "terminal": _squares(errors[-1:], problem.terminal_weight),
            "output_limit": float(np.sum(self._limit_weights * self._excess**2)),
            "input": _squares(solution.plan - self.parameters["u_ref"], problem.R),
            "moves": _squares(self._moves if problem.penalize_first_move else self._moves[1:], problem.R_delta),
            "price": 0.0 if problem.price is None else float(np.sum(problem.price * solution.plan)),
            "slack": _squares(solution.h, problem.h_weight),
            "past_slack": _squares(solution.h_past, problem.h_weight),
            "g": problem.g_weight * float(np.sum(solution.g_per_step**2)),
            "relaxation": self._formulation.condensed.lambda_k * solution.residual,
        }

    def _constraints(self) -> dict[str, Array | float]:
        solution = self._solution
        found: dict[str, Array | float] = {
            "kernel": np.sqrt(solution.residual),
            "bounds": solution.plan,
            "levels": solution.plan,
            "rate": self._moves,
            "output_limit": self._outputs - self._excess,
        }
        places = self._formulation.constraints
        if solution.ipopt:
            for name in places.keys() & {"chain", "output"}:
                found[name] = float(np.abs(solution.ipopt.constraints[places[name]]).max())
        return found

    def active_limits(self) -> list[ActiveLimit]:
        """Return the limits that the plan meets, and the output limits that its prediction exceeds."""
        problem, model, plan = self._problem, self._problem.model, self._solution.plan
        near = ACTIVE_DISTANCE * problem.variables.unit
        at_least, at_most = plan <= problem.u_min + near, plan >= problem.u_max - near
        of_bounds, of_moves = self._hard_multipliers()
        of_outputs = 2 * self._limit_weights * np.abs(self._excess)
        limits = [
            ("u_min", model.input_names, at_least, of_bounds),
            ("u_max", model.input_names, at_most, of_bounds),
            ("du_max", model.input_names, np.abs(self._moves) >= problem.du_max - near, of_moves),
            ("y_min", model.output_names, self._excess < 0, of_outputs),
            ("y_max", model.output_names, self._excess > 0, of_outputs),
        ]
        return [
            ActiveLimit(limit, name, np.flatnonzero(is_active).tolist(), of_channel[is_active])
            for limit, names, active, multipliers in limits
            for name, is_active, of_channel in zip(names, active.T, multipliers.T, strict=True)
            if is_active.any()
        ]

    def _hard_multipliers(self) -> tuple[Array, Array]:
        """Return those of the bounds and of the moves, for each step and input, per unit of that input."""
        variables, given = self._problem.variables, self._solution.multipliers
        if given is None:
            unknown = np.full(self._moves.shape, np.nan)
            return unknown, unknown
        of_bounds = given["bounds"][: variables.planned]
        # The first move's limit is among the bounds.
        of_moves = of_bounds.copy()
        of_moves[np.nonzero(variables.moves > 0)[1]] = given.get("rate", [])
        of_bounds, of_moves = (each[variables.spread].reshape(self._moves.shape) for each in (of_bounds, of_moves))
        return np.abs(of_bounds) / variables.unit, np.abs(of_moves) / variables.unit


def _squares(rows: Array, weight: Array | None) -> float:
    return 0.0 if weight is None else float(np.sum(rows @ weight * rows))
