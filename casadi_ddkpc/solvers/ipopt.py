"""The condensed problem as a CasADi NLP."""

from typing import Any

import casadi as ca
import numpy as np

from ..model.chain_section import ChainSection
from ..model.curved_section import CurvedSection
from ..problem.chained import ChainedCondensed
from ..problem.rows import stacked
from ..support.checks import Array, flag
from .chain_nlp import SymbolicChain
from .nlp import NLPSolver
from .nlp_parts import product

GUESSING_STEPS = 3


class Ipopt(NLPSolver):
    """IPOPT on ū, and on a chain's predictions. With g, h and ȳ eliminated, the minimisers stay the paper's.

    With the option `newton_guess` off, IPOPT starts from the last plan and multipliers as they are.
    """

    name = "ipopt"
    method = "IPOPT on the condensed NLP"
    defaults = NLPSolver.defaults | {"newton_guess": True}  # type: ignore[misc]

    def prepare(self) -> None:
        self._guessing = flag("newton_guess", self.options["newton_guess"]) and not self.problem.features
        super().prepare()

    def formulate(self) -> tuple[ca.MX, ca.MX]:
        condensed = self.condensed
        if isinstance(condensed, ChainedCondensed) and not self.problem.model.is_linear:
            chain = SymbolicChain(condensed, self.x, self.data, self.unknowns)
            self.column = chain.predicted
            self.constraints.add("chain", chain.straightened - chain.following(), 0.0, 0.0)
        elif condensed.dictionary.kernel:
            self.column = self.direct_column()
        cost = ca.sumsqr(self.evaluate(stacked([condensed.tracking, condensed.costs.inputs])))
        if len(condensed.limited):
            cost += self.soft_limits(self.evaluate(condensed.limited))
        if not self.problem.g_weight:
            return cost, 0
        self._g_values = self.evaluate(condensed.g_rows)
        return cost, ca.sumsqr(self._g_values)

    def output_symbols(self) -> dict[str, ca.MX]:
        return {"y": self.evaluate(self.condensed.prediction)}

    def improve_start(self, data: Array, x: Array, multipliers: Array) -> None:
        """Guess the active bounds by a Newton step, or a few after a jump. IPOPT's small barrier finds them slowly."""
        if not self._guessing or self.warm_start.x is None:
            return
        objective, (lower, upper) = self.objective, self.variables.bounds(data, x)
        objective.load(data)
        cost = objective.value(x)
        for _ in range(GUESSING_STEPS if cost < np.inf else 0):
            guess = x + self.newton_step(objective, x, lower, upper)
            last_cost, cost = cost, objective.value(guess)
            if not cost < last_cost:
                return
            pull = -2 * objective.gradient() / self.cost_unit
            active = np.where(pull > 0, guess > upper - 1e-9, guess < lower + 1e-9)
            near = np.abs(guess - x).max() < 0.3
            x[:], multipliers[:] = guess, pull * active
            if near:
                return

    def start_others(self, data: Array, start: Array, unknowns: Array, multipliers: Array) -> None:
        """Start a chain's predictions and their multipliers at their values for the plan."""
        super().start_others(data, start, unknowns, multipliers)
        objective = self.objective
        if isinstance(chain := objective.section, ChainSection | CurvedSection):
            objective.load(data)
            objective.value(start)
            unknowns[self.unknowns.places["y"]] = objective.column
            multipliers[self.constraints.places["chain"]] = -2 * chain.adjoint(objective.pull()) / self.cost_unit

    def casadi_options(self) -> dict[str, Any]:
        """Build the g term's Hessian with one large matrix product. Automatic derivatives take two per variable."""
        rows = self.condensed.g_rows
        if not rows.on_column.size:
            return {}
        unknowns, constraints = self.nlp["x"], self.nlp["g"]
        on_cost, on_constraints = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", constraints.numel())
        arguments = [unknowns, self.data, on_cost, on_constraints]
        # With the weights held fixed, this has the Lagrangian's Hessian but for the g term's Gauss-Newton part.
        weights = ca.MX.sym("weights", self.column.numel())
        cost = (self.cost_without_g + 2 * ca.dot(weights, self.column)) / self.cost_unit
        lagrangian = on_cost * cost + ca.dot(on_constraints, constraints)
        curvature = ca.Function("curvature", [*arguments, weights], [ca.hessian(lagrangian, unknowns)[0]])
        hessian = curvature(*arguments, product(rows.on_column.T, self._g_values[: len(rows.on_column)]))
        jacobian = self.padded(product(rows.on_column, ca.densify(ca.jacobian(self.column, self.x))), rows) + rows.on_x
        others = unknowns.numel() - self.x.numel()
        hessian += 2 * on_cost / self.cost_unit * ca.diagcat(ca.mtimes(jacobian.T, jacobian), ca.MX(others, others))
        return {"hess_lag": ca.Function("hess_lag", arguments, [ca.triu(hessian)])}
