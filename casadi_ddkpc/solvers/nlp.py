"""What the two IPOPT solvers share: the symbols, the limits, the user's own terms and the warm start."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from ..problem.rows import Rows
from ..support.buffered import Buffered
from ..support.checks import Array
from ..support.errors import SettingError
from ..support.signals import deferred_signals
from ..support.threads import CASADI_LOCK
from .base import Solver
from .description import Formulation
from .ipopt_check import refuse_missing_parts
from .nlp_parts import Blocks, Symbols, blaming, by_sample, product, user_terms
from .result import CONVERGED, ITERATION_LIMIT, NOT_FINITE, TIME_LIMIT, IpoptReport, Result, lowest_of

STATUSES = {
    "Solve_Succeeded": CONVERGED,
    "Solved_To_Acceptable_Level": CONVERGED,
    "Search_Direction_Becomes_Too_Small": CONVERGED,
    "Maximum_Iterations_Exceeded": ITERATION_LIMIT,
    "Maximum_WallTime_Exceeded": TIME_LIMIT,
    "Invalid_Number_Detected": NOT_FINITE,
}
EVALUATED = ("n_call_nlp_f", "n_call_nlp_grad_f", "n_call_nlp_hess_l")
# IPOPT would read a file ipopt.opt in the working folder, whoever left it there.
SILENT = {"print_level": 0, "sb": "yes", "option_file_name": ""}
# Without a small barrier and small pushes IPOPT moves a good start back into the interior.
WARM_START = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-9,
    "warm_start_bound_push": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
}


class NLPSolver(Solver):
    """An NLP solved by IPOPT. The option `ipopt` holds IPOPT's own options, which override ours.

    Attributes:
        nlp: The dictionary given to `casadi.nlpsol`. Its `p` has the `parameters`, and its `f` is the cost divided
            by `cost_unit`, a typical curvature, so that tolerances mean the same in any units.
        nlpsol: The CasADi solver.
        unknowns, constraints: Where each named block lies in the NLP's x and g, with the bounds.
    """

    takes = frozenset({"du_max", "y_min", "y_max", "u_levels", "extra_cost", "extra_constraints"})
    defaults: dict[str, Any] = {"tolerance": 1e-8, "max_iterations": 300, "warm_start": True, "ipopt": {}}  # type: ignore[misc]

    def prepare(self) -> None:
        variables, condensed = self.variables, self.condensed
        self.cost_unit = float(np.mean(np.diag(condensed.typical_hessian())[: variables.planned]))
        with CASADI_LOCK, deferred_signals():
            self.unknowns, self.constraints = Blocks(), Blocks()
            self.data = ca.MX.sym("data", variables.data_size)
            self.x = self.unknowns.add("u", ca.MX.sym("u", variables.size), variables.lower, variables.upper)
            self.column = ca.MX(0, 1)
            if limit := variables.move_limit.tolist():
                self.constraints.add("rate", product(variables.moves, self.x), np.negative(limit), limit)
            self.cost_without_g, g_cost = self.formulate()
            if self.problem.price is not None:
                self.cost_without_g += ca.dot(ca.DM(condensed.costs.price), self.x) + condensed.costs.fixed_price
            if self.problem.extra_cost or self.problem.extra_constraints:
                self.cost_without_g += user_terms(self.problem, self.symbols, self.constraints)
            self.nlp = {
                "x": self.unknowns.expression,
                "p": self.data,
                "f": (self.cost_without_g + g_cost) / self.cost_unit,
                "g": ca.densify(self.constraints.expression),
            }
            self.nlpsol = self._nlpsol()
            self._call = Buffered(self.nlpsol)
        self._stats: dict[str, Any] = {}
        call = self._call.inputs
        call["lbx"][:], call["ubx"][:] = self.unknowns.lower, self.unknowns.upper
        call["lbg"][:], call["ubg"][:] = self.constraints.lower, self.constraints.upper

    @abstractmethod
    def formulate(self) -> tuple[ca.MX, ca.MX]:
        """Add this form's unknowns and constraints, and return the cost without the g term, and that term."""

    def formulation(self) -> Formulation:
        places = {"unknowns": self.unknowns.places, "constraints": self.constraints.places}
        return Formulation(self.name, self.method, self.condensed, **places, nlpsol=self.nlpsol)

    def direct_column(self) -> ca.MX:
        """Return k(ζ) of the direct form, which must have a kernel."""
        dictionary, variables = self.condensed.dictionary, self.variables
        assert dictionary.kernel is not None
        base = product(variables.from_data, self.data)
        return dictionary.kernel.symbolic(dictionary.centres, base, variables.directions, self.x)

    def evaluate(self, rows: Rows) -> ca.MX:
        """Return the rows as a CasADi column."""
        affine = product(rows.on_x, self.x) + product(rows.on_data, self.data)
        return affine + self.padded(product(rows.on_column, self.column), rows) if rows.on_column.size else affine

    @staticmethod
    def padded(from_column: ca.MX, rows: Rows) -> ca.MX:
        """Add zeros for the rows that do not use the column."""
        return ca.vertcat(from_column, ca.MX(len(rows) - len(rows.on_column), from_column.shape[1]))

    def soft_limits(self, limited: ca.MX) -> ca.MX:
        """Give the weighted outputs a slack on their limits, and return its cost."""
        root = np.sqrt(self.cost_unit)
        excess = self.unknowns.add("excess", ca.MX.sym("excess", limited.numel()))
        low, high = self.limit_bounds / root
        self.constraints.add("output_limit", limited / root - excess, low, high)
        return self.cost_unit * ca.sumsqr(excess)

    @abstractmethod
    def output_symbols(self) -> dict[str, ca.MX]:
        """Return the columns behind the `Symbols` that depend on the form: y, and perhaps y_bar, h and g."""

    @cached_property
    def symbols(self) -> Symbols:
        """The NLP's expressions in the user's units. They are built on first use, to keep online rebuilds short."""
        variables, layout, unit = self.variables, self.variables.layout, self.condensed.scaling.target_unit
        with CASADI_LOCK:
            own = {
                name: column if name == "g" else by_sample(column * unit, layout.outputs)
                for name, column in self.output_symbols().items()
            }
            centre, spread = (np.tile(each, layout.horizon) for each in (variables.centre, variables.unit))
            plan = centre + spread * self.x[variables.spread.tolist()]
            return Symbols(
                u=by_sample(plan, layout.inputs),
                **{name: self._data_block(name) for name in ("u_past", "y_past", "reference")},
                **own,
            )

    def _data_block(self, name: str) -> ca.MX:
        places = self.parameters[name]
        return by_sample(self.data[places.ravel().tolist()], places.shape[1])

    def casadi_options(self) -> dict[str, Any]:
        """Return further options of `casadi.nlpsol`, such as hand-built derivatives."""
        return {}

    def _nlpsol(self) -> ca.Function:
        if not isinstance(self.options["ipopt"], Mapping):
            raise SettingError(f"The option 'ipopt' must be a dict of IPOPT's options, not {self.options['ipopt']!r}.")
        ipopt = SILENT | (WARM_START if self.options["warm_start"] else {})
        ipopt |= {"tol": self.tolerance, "max_iter": self.max_iterations, "bound_relax_factor": 0.0}
        # Rounding in the kernel's large weights can keep the last digits out of reach.
        ipopt |= {"acceptable_tol": 1e3 * self.tolerance, "acceptable_iter": 4}
        ipopt |= {"nlp_scaling_method": "none", "mumps_mem_percent": 50}
        if self.time_limit < np.inf:
            ipopt["max_wall_time"] = self.time_limit
        options: dict[str, Any] = {"print_time": False, "show_eval_warnings": False}
        options |= {"calc_lam_p": False, "no_nlp_grad": True}
        options |= self.casadi_options() | {"error_on_fail": False, "ipopt": ipopt | dict(self.options["ipopt"])}
        refuse_missing_parts(self.options["ipopt"])
        with blaming("CasADi refused the problem or one of IPOPT's options"):
            return ca.nlpsol("ddkpc", "ipopt", self.nlp, options)

    def start_others(self, data: Array, start: Array, unknowns: Array, multipliers: Array) -> None:
        """Fill in the start of the unknowns beyond x, and of the multipliers that follow from it."""
        if "excess" in self.unknowns.places:
            condensed = self.condensed
            limited = condensed.limited.at(condensed.column(start, data), start, data)
            excess = (limited - limited.clip(*self.limit_bounds)) / np.sqrt(self.cost_unit)
            unknowns[self.unknowns.places["excess"]] = excess
            multipliers[self.constraints.places["output_limit"]] = 2 * excess

    def _recall_multipliers(self, of_bounds: Array, of_constraints: Array) -> None:
        """Start the multipliers at their last values, shifted in time if the plan is."""
        memory = dict(self.warm_start.learned)
        if "bounds" in memory and not self.warm_start.keep_shape:
            memory["bounds"] = self.variables.shifted(memory["bounds"])
            if "rate" in memory:
                channels = np.isfinite(self.variables.du_max).sum()
                memory["rate"] = np.append(memory["rate"][channels:], np.zeros(channels))
        of_bounds[:], of_constraints[:] = memory.get("bounds", 0.0), 0.0
        for name, place in self.constraints.places.items():
            if len(memory.get(name, ())) == place.stop - place.start:
                of_constraints[place] = memory[name]

    def solve(self, data: Array, start: Array) -> Result:
        return self.solve_from(data, start, None)

    def solve_from(self, data: Array, start: Array, bound_multipliers: Array | None) -> Result:
        """Run IPOPT. Unless they are given, the multipliers of the bounds on x start at their last values."""
        call, found, size = self._call.inputs, self._call.outputs, self.variables.size
        warm = self.options["warm_start"]
        call["p"][:], call["x0"][:size] = data, start
        call["lbx"][:size], call["ubx"][:size] = self.variables.bounds(data, start)
        if place := self.constraints.places.get("output_limit"):
            call["lbg"][place], call["ubg"][place] = self.limit_bounds / np.sqrt(self.cost_unit)
        if warm:
            self._recall_multipliers(call["lam_x0"][:size], call["lam_g0"])
            if bound_multipliers is not None:
                call["lam_x0"][:size] = bound_multipliers
            self.start_others(data, call["x0"][:size], call["x0"], call["lam_g0"])
        with CASADI_LOCK, deferred_signals():
            self._call.run()
            stats = self._stats = self._call.stats()
        status = STATUSES.get(stats["return_status"], stats["return_status"].replace("_", " ").lower())
        history = self.cost_unit * np.array(stats.get("iterations", {}).get("obj", []))
        result = Result(found["x"][:size].copy(), found["f"][0] * self.cost_unit, status, stats["iter_count"], history)
        if len(history):
            result.ipopt = IpoptReport(found["g"].copy(), stats["iterations"])
        if status != CONVERGED:
            return self._salvaged(result, data, start)
        multipliers = {name: found["lam_g"][place] for name, place in self.constraints.places.items()}
        multipliers["bounds"] = found["lam_x"][:size]
        result.multipliers = {name: self.cost_unit * values for name, values in multipliers.items()}
        result.learned = {name: each.copy() for name, each in multipliers.items() if name not in ("kernel", "chain")}
        return self.completed(result, found["x"], data)

    def evaluations(self) -> Array:
        # CasADi's counts run on from one buffered call to the next.
        return super().evaluations() + np.array([self._stats.get(name, 0) for name in EVALUATED])

    def lowest(self, data: Array, starts: list[Array], best: Result, margin: float) -> Result:
        """Newton's method tries the starts, in a fraction of the time. IPOPT then solves from a lower minimum."""
        assert best.x is not None
        local = Result(best.x, self.objective.value(best.x), CONVERGED, 0)
        tried = (self.newton_minimum(start, self.variables.bounds(data, start)) for start in starts)
        found = lowest_of(tried, local, margin)
        # IPOPT's own clock would start afresh, so it needs ample time in hand.
        if found is local or found.x is None or self.deadline - perf_counter() < self.time_limit / 2:
            return best
        return super().lowest(data, [found.x], best, margin)

    def completed(self, result: Result, unknowns: Array, data: Array) -> Result:
        """Add what else this form has solved for."""
        return result

    def _salvaged(self, result: Result, data: Array, start: Array) -> Result:
        """Keep IPOPT's last iterate only if it meets the user's constraints and beats the start."""
        assert result.x is not None
        x, result.x = self.variables.feasible(result.x, data), None
        values, slack = self._call.outputs["g"], 1e-6 * (1 + np.abs(self._call.outputs["g"]))
        met = (values >= self.constraints.lower - slack) & (values <= self.constraints.upper + slack)
        if all(met[place].all() for name, place in self.constraints.places.items() if name.startswith("extra")):
            self.objective.load(data)
            result.cost = self.objective.value(x)
            if result.cost < self.objective.value(start):
                result.x = x
        return result
