"""The paper's problem as a CasADi NLP, with its equality constraint."""

import casadi as ca
import numpy as np

from ..problem.costs import square_root
from ..support.checks import Array
from .base import Result
from .nlp import NLPSolver
from .nlp_parts import product


class IpoptExact(NLPSolver):
    """IPOPT on (ū, ȳ, h, g), subject to the kernel equality and Y_F g = ȳ + h.

    g is held in the eigenbasis of K + γI, where the equality's matrix is diagonal and not dense. Each coordinate is
    multiplied by the root of its eigenvalue, and each row divided by it, which keeps both near 1 when γ is small.
    """

    name = "ipopt-exact"

    def formulate(self) -> tuple[ca.MX, ca.MX]:
        condensed, problem = self.condensed, self.problem
        dictionary, unit = condensed.dictionary, condensed.scaling.target_unit
        basis, rank = dictionary.eigenbasis, dictionary.trend_map.shape[1]
        roots = np.sqrt(basis.values)
        # g = self._to_g @ coordinates, and the equality is coordinates = self._right_side.
        self._to_g = np.hstack([basis.vectors / roots, dictionary.trend_basis])
        affine = np.vstack([basis.affine / roots[:, None], dictionary.trend_map.T])
        self._right_side = condensed.rows_of(basis.vectors.T / roots[:, None], affine)
        self._g_weights = problem.g_weight * np.append(1 / basis.values, np.ones(rank))
        self._to_outputs = dictionary.targets.T @ self._to_g
        self._shift = condensed.as_outputs(condensed.rows_of(np.zeros((0, 0)), np.zeros((len(unit), affine.shape[1]))))

        y_bar = self.unknowns.add("y_bar", ca.MX.sym("y_bar", len(unit)))
        freedom = 0.0 if problem.h_weight is None else np.inf
        h = self.unknowns.add("h", ca.MX.sym("h", len(unit)), -freedom, freedom)
        coordinates = self.unknowns.add("g", ca.MX.sym("g", len(affine)))
        outputs = product(self._to_outputs, coordinates) + product(self._shift.on_data, self.data)
        self.constraints.add("kernel", coordinates - self.evaluate(self._right_side), 0.0, 0.0)
        self.constraints.add("output", outputs - y_bar - h, 0.0, 0.0)
        self._columns = {"y": outputs, "y_bar": y_bar, "h": h, "g": coordinates}

        error = y_bar - self.data[self.variables.reference] / unit
        cost = ca.sumsqr(product(condensed.costs.tracking_root, error))
        cost += ca.sumsqr(self.evaluate(condensed.costs.inputs))
        if condensed.costs.slack_weight is not None:
            cost += ca.sumsqr(product(square_root(condensed.costs.slack_weight), h))
        cost += self.soft_limits(product(condensed.costs.limit_roots, outputs))
        return cost, ca.dot(self._g_weights * coordinates, coordinates) if problem.g_weight else ca.MX(0)

    def output_symbols(self) -> dict[str, ca.MX]:
        return self._columns | {"g": product(self._to_g, self._columns["g"])}

    def start_others(self, data: Array, start: Array, unknowns: Array, multipliers: Array) -> None:
        """Start g, h, ȳ and their multipliers at their optimum for the shifted plan, whatever the dictionary now is."""
        super().start_others(data, start, unknowns, multipliers)
        condensed, place, row = self.condensed, self.unknowns.places, self.constraints.places
        coordinates = self._right_side.at(condensed.column(start, data), start, data)
        outputs = self._to_outputs @ coordinates + self._shift.on_data @ data
        h = condensed.costs.slack(outputs, data)
        unknowns[place["g"]], unknowns[place["h"]], unknowns[place["y_bar"]] = coordinates, h, outputs - h
        error = outputs - h - data[self.variables.reference] / condensed.scaling.target_unit
        pull = multipliers[row["output"]] = 2 * condensed.costs.tracking @ error / self.cost_unit
        if "output_limit" in row:
            pull = pull + multipliers[row["output_limit"]] @ condensed.costs.limit_roots / np.sqrt(self.cost_unit)
        multipliers[row["kernel"]] = -pull @ self._to_outputs - 2 * self._g_weights * coordinates / self.cost_unit

    def completed(self, result: Result, unknowns: Array, data: Array) -> Result:
        places = self.unknowns.places
        result.unknowns = (self._to_g @ unknowns[places["g"]], unknowns[places["h"]].copy())
        return result
