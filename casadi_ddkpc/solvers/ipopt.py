"""The condensed problem as a CasADi NLP."""

from typing import Any

import casadi as ca
import numpy as np

from ..model.chain_section import ChainSection
from ..model.curved_section import CurvedSection
from ..problem.chained import ChainedCondensed
from ..problem.objective import Objective
from ..problem.rows import stacked
from ..support.checks import Array, flag
from ..support.errors import MissingPackage, SettingError
from .chain_nlp import SymbolicChain
from .native import Native
from .newton import Newton
from .newton_iteration import DEFAULT_ITERATIONS
from .nlp import NLPSolver
from .nlp_parts import product
from .result import CONVERGED, Result

# With this tolerance a guess nearly always passes IPOPT's own test of optimality.
GUESS_TOLERANCE = 1e-7
AT_BOUND = 1e-9


class Ipopt(NLPSolver):
    """IPOPT on ū, and on a chain's predictions. With g, h and ȳ eliminated, the minimisers stay the paper's.

    Where the only constraints are bounds, the Newton method first finds a minimum, in C if it can. IPOPT starts there,
    and mostly has only to confirm it. With the option `newton_guess` off, it starts from the last plan and multipliers.
    """

    name = "ipopt"
    method = "IPOPT on the condensed NLP"
    defaults = NLPSolver.defaults | {"newton_guess": True}  # type: ignore[misc]

    def prepare(self) -> None:
        super().prepare()
        is_wanted = flag("newton_guess", self.options["newton_guess"]) and self.options["warm_start"]
        self._guesser = self._newton_solver() if is_wanted and not self.problem.features else None

    def _newton_solver(self) -> Native | Newton:
        iterations = min(self.max_iterations, self.options["ipopt"].get("max_iter", DEFAULT_ITERATIONS))
        options = {"tolerance": GUESS_TOLERANCE, "max_iterations": iterations}
        # IPOPT's own clock starts afresh, so the guess must leave it time.
        effort = self.time_limit / 2, self._search_mode
        try:
            return Native(self.problem, options, *effort)
        except (MissingPackage, SettingError):
            return Newton(self.problem, options, *effort)

    def step(self, data: Array) -> Result:
        if self._guesser is None or self.warm_start.x is None:
            return super().step(data)
        self._guesser.start_from(self.warm_start)
        guess = self._guesser.step(data)
        if guess.status != CONVERGED or guess.x is None:
            return super().step(data)
        result = self.solve_from(data, guess.x, self._bound_multipliers(data, guess.x))
        if result.status == CONVERGED:
            result.switched = guess.switched
            self.start_from(self._guesser.warm_start._replace(x=result.x, learned=result.learned))
        elif result.x is None:
            result.x, result.cost = guess.x, guess.cost
        return result

    def _bound_multipliers(self, data: Array, x: Array) -> Array:
        """Return those of a minimum. IPOPT's small barrier would find them slowly."""
        lower, upper = self.variables.bounds(data, x)
        at_lower, at_upper = x < lower + AT_BOUND, x > upper - AT_BOUND
        if not (at_lower | at_upper).any():
            return np.zeros_like(x)
        pull = -2 * self._objective_at(data, x).gradient() / self.cost_unit
        return pull * np.where(pull > 0, at_upper, at_lower)

    def _objective_at(self, data: Array, x: Array) -> Objective:
        self.objective.load(data)
        self.objective.value(x)
        return self.objective

    def evaluations(self) -> Array:
        return super().evaluations() + (self._guesser.solve_evaluations() if self._guesser else 0.0)

    def formulate(self) -> tuple[ca.MX, ca.MX]:
        condensed = self.condensed
        self._chain: SymbolicChain | None = None
        if isinstance(condensed, ChainedCondensed) and not self.problem.model.is_linear:
            chain = self._chain = SymbolicChain(condensed, self.x, self.data, self.unknowns)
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

    def start_others(self, data: Array, start: Array, unknowns: Array, multipliers: Array) -> None:
        """Start a chain's predictions and their multipliers at their values for the plan."""
        super().start_others(data, start, unknowns, multipliers)
        if isinstance(chain := self.objective.section, ChainSection | CurvedSection):
            objective = self._objective_at(data, start)
            unknowns[self.unknowns.places["y"]] = objective.column
            multipliers[self.constraints.places["chain"]] = -2 * chain.adjoint(objective.pull()) / self.cost_unit

    def casadi_options(self) -> dict[str, Any]:
        if self._chain:
            return {"jac_g": self._constraint_jacobian(self._chain)}
        return {"hess_lag": self._hessian_with_g_term()} if self.condensed.g_rows.on_column.size else {}

    def _constraint_jacobian(self, chain: SymbolicChain) -> ca.Function:
        unknowns = self.nlp["x"]
        blocks = [
            chain.residual_jacobian(unknowns) if name == "chain" else ca.jacobian(part, unknowns)
            for name, part in self.constraints.parts.items()
        ]
        return ca.Function("jac_g", [unknowns, self.data], [self.nlp["g"], ca.vertcat(*blocks)])

    def _hessian_with_g_term(self) -> ca.Function:
        """Build the g term's Hessian with one large matrix product. Automatic derivatives take two per variable."""
        rows = self.condensed.g_rows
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
        return ca.Function("hess_lag", arguments, [ca.triu(hessian)])
