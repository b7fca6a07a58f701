"""The paper's problem as a CasADi NLP, with its equality constraint."""

import casadi as ca
import numpy as np

from ..model.trend import with_one
from ..problem.chained import ChainedCondensed
from ..problem.costs import square_root
from ..support.checks import Array
from .chain_nlp import SymbolicChain
from .nlp import NLPSolver
from .nlp_parts import product
from .result import Result


class IpoptExact(NLPSolver):
    """IPOPT on (ū, ȳ, h, g), subject to the kernel equality and Y_F g = ȳ + h.

    g is held in the eigenbasis of K + γI, where the equality's matrix is diagonal and not dense. Each coordinate is
    multiplied by the root of its eigenvalue, and each row divided by it, which keeps both near 1 when γ is small.
    The chained form has a g and an equality for every step, and feeds Y_F g on to the next.
    """

    name = "ipopt-exact"
    method = "IPOPT on the NLP with the kernel equality"

    def formulate(self) -> tuple[ca.MX, ca.MX]:
        condensed, problem = self.condensed, self.problem
        dictionary, unit = condensed.dictionary, condensed.scaling.target_unit
        basis, rank = dictionary.eigenbasis, dictionary.trend_map.shape[1]
        roots = np.sqrt(basis.values)
        # g = self._to_g @ coordinates, and the equality is coordinates = self._from_column @ k + self._affine @ [ζ; 1].
        self._to_g = np.hstack([basis.vectors / roots, dictionary.trend_basis])
        self._from_column = np.vstack([basis.vectors.T / roots[:, None], np.zeros((rank, len(dictionary)))])
        self._affine = np.vstack([basis.affine / roots[:, None], dictionary.trend_map.T])
        self._g_weights = problem.g_weight * np.append(1 / basis.values, np.ones(rank))
        self._to_outputs = dictionary.targets.T @ self._to_g
        self._offset = condensed.scaling.target_offset / unit

        if isinstance(condensed, ChainedCondensed):
            chain = SymbolicChain(condensed, self.x, self.data, self.unknowns)
            queries, columns = chain.queries(), chain.columns
        else:
            queries = product(condensed.point_on_data, self.data) + product(condensed.point_on_x, self.x)
            chain, columns = None, self.direct_column
        right_side = product(self._affine, ca.vertcat(queries, ca.DM.ones(1, queries.shape[1])))
        if dictionary.kernel is not None:
            right_side += product(self._from_column, columns())

        y_bar = self.unknowns.add("y_bar", ca.MX.sym("y_bar", len(unit)))
        freedom = 0.0 if problem.h_weight is None else np.inf
        h = self.unknowns.add("h", ca.MX.sym("h", len(unit)), -freedom, freedom)
        stacked = self.unknowns.add("g", ca.MX.sym("g", right_side.numel()))
        coordinates = ca.reshape(stacked, right_side.shape)
        combined = ca.vec(product(self._to_outputs, coordinates)) + self.data[self.variables.correction] / unit
        outputs = (chain.predicted if chain else combined) + self._offset
        self.constraints.add("kernel", ca.vec(coordinates - right_side), 0.0, 0.0)
        if chain:
            self.constraints.add("chain", chain.straightened - combined, 0.0, 0.0)
        self.constraints.add("output", outputs - y_bar - h, 0.0, 0.0)
        self._columns = {"y": outputs, "y_bar": y_bar, "h": h, "g": coordinates}

        error = y_bar - self.data[self.variables.reference] / unit
        cost = ca.sumsqr(product(condensed.costs.tracking_root, error))
        cost += ca.sumsqr(self.evaluate(condensed.costs.inputs))
        if condensed.costs.slack_weight is not None:
            cost += ca.sumsqr(product(square_root(condensed.costs.slack_weight), h))
        cost += self.soft_limits(product(condensed.costs.limits.roots, outputs))
        return cost, ca.dot(self._g_weights * coordinates, coordinates) if problem.g_weight else ca.MX(0)

    def output_symbols(self) -> dict[str, ca.MX]:
        return self._columns | {"g": product(self._to_g, self._columns["g"])}

    def start_others(self, data: Array, start: Array, unknowns: Array, multipliers: Array) -> None:
        """Start g, h, ȳ and their multipliers at their optimum for the shifted plan, whatever the dictionary now is."""
        super().start_others(data, start, unknowns, multipliers)
        condensed, place, row = self.condensed, self.unknowns.places, self.constraints.places
        queries, unit = condensed.queries(start, data), condensed.scaling.target_unit
        coordinates = condensed.dictionary.columns(queries) @ self._from_column.T + with_one(queries) @ self._affine.T
        combined = (coordinates @ self._to_outputs.T).ravel() + data[self.variables.correction] / unit
        if curves := condensed.scaling.curves:
            combined = curves.restored(combined, condensed.scaling.target_channels)
        outputs = combined + self._offset
        h = condensed.costs.slack(outputs, data)
        unknowns[place["g"]], unknowns[place["h"]], unknowns[place["y_bar"]] = coordinates.ravel(), h, outputs - h
        error = outputs - h - data[self.variables.reference] / unit
        pull: Array = 2 * condensed.costs.tracking @ error / self.cost_unit
        multipliers[row["output"]] = pull
        if "output_limit" in row:
            pull = pull + multipliers[row["output_limit"]] @ condensed.costs.limits.roots / np.sqrt(self.cost_unit)
        if isinstance(condensed, ChainedCondensed):
            pull = condensed.adjoint(start, data, pull)
            unknowns[place["y"]], multipliers[row["chain"]] = combined, -pull
        through_outputs = pull.reshape(len(queries), -1) @ self._to_outputs
        multipliers[row["kernel"]] = -(through_outputs + 2 * self._g_weights * coordinates / self.cost_unit).ravel()

    def completed(self, result: Result, unknowns: Array, data: Array) -> Result:
        places = self.unknowns.places
        g = unknowns[places["g"]].reshape(-1, self._to_g.shape[1]) @ self._to_g.T
        result.unknowns = (g, unknowns[places["h"]].copy())
        return result
