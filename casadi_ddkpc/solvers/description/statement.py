"""The variables, parameters, cost terms and constraints of a problem, in symbols. The index i runs over the horizon."""

from typing import Any

import numpy as np

from ...support.display import cell
from . import user_terms
from .notation import AND
from .parts import Formulation, Item, Situation

PARAMETERS = {
    "u_past": ("u_ini", "the past inputs"),
    "y_past": ("y_ini", "the past outputs"),
    "d_past": ("d_ini", "the past disturbances"),
    "d_future": ("d", "the disturbances to come"),
    "reference": ("r", "the reference"),
    "correction": ("c", "the offset correction"),
    "u_ref": ("v", "the inputs' reference"),
    "held": ("n", "the samples for which each input has kept its level"),
}


class Statement:
    """States only what the problem has.

    Attributes:
        variables, parameters, costs, constraints: By name. Those that an NLP has go by their names there.
    """

    def __init__(self, formulation: Formulation, situation: Situation) -> None:
        self._formulation = formulation
        self._situation = situation
        self._problem = problem = formulation.condensed.problem
        self._model = problem.model
        self._layout = layout = problem.model.layout
        self._chained = problem.model.form == "chained"
        self._relaxed = formulation.condensed.lambda_k < np.inf
        self._has_slack = problem.h_weight is not None or "h" in formulation.unknowns
        self._predicted = layout.horizon * layout.outputs
        self._weights_size = len(problem.model.dictionary) * (layout.horizon if self._chained else 1)
        self._limited = len(formulation.condensed.limited)
        own_costs, own_constraints = user_terms.stated(formulation)
        self.variables = self._variables()
        self.parameters = self._parameters()
        self.costs = self._output_costs() | self._input_costs() | self._regularisers() | own_costs
        self.constraints = self._equalities() | self._limits() | own_constraints

    @property
    def title(self) -> str:
        """The predictor, the sizes and the solver, in words."""
        model, formulation = self._model, self._formulation
        title = (
            f"The {model.form} form with {model.structure}: {len(model.dictionary)} entries, past {model.past}, "
            f"horizon {model.horizon}. The solver is '{formulation.solver}': {formulation.method}."
        )
        if self._situation.period:
            title += f" The entries are renewed every T₀ = {self._situation.period} steps."
        return title

    @property
    def regressor(self) -> tuple[str, str]:
        """The formula of ζ, and what else there is to say of it."""
        model, layout = self._model, self._layout
        if self._chained:
            parts = ["u", *["d"] * bool(layout.disturbances), "y"]
            if model.curves:
                parts = [f"ψ({each})" if each == "y" else f"φ({each})" for each in parts]
            formula = f"ζ_i = col({', '.join(parts)})"
            remark = f"over the {model.lags} lags before step i: logged values, then planned and predicted ones"
            remark += ". The logged outputs are less their slack" * self._problem.robust
            remark += ". φ and ψ are the static curves" * bool(model.curves)
        else:
            past_outputs = "y_ini - h_ini" if self._problem.robust else "y_ini"
            parts = ["u_ini", past_outputs, "ū", *["d_ini", "d"] * bool(layout.disturbances)]
            formula = f"ζ = col({', '.join(parts)})"
            remark = "is the regressor" if layout.output_lead else "is the regressor, which ends at y[t-1]"
        remark += ". The kernel sees it standardised" * model.scaling.standardize
        remark += ". Each input is taken its dead time earlier" * any(model.delays)
        return formula, f"{remark}."

    def _variable(self, name: str, symbol: str, meaning: str, size: int) -> dict[str, Item]:
        place = self._formulation.unknowns.get(name)
        if place is None:
            return {name: Item(symbol, meaning, size, "eliminated")}
        return {name: Item(symbol, meaning, place.stop - place.start, "solved for")}

    def _variables(self) -> dict[str, Item]:
        variables = self._problem.variables
        plan = f"the planned inputs, held in {variables.blocks} blocks" if self._problem.moves else "the planned inputs"
        found = {"u": Item("ū", plan, variables.planned, "solved for")}
        if self._problem.robust:
            slacks = variables.size - variables.planned
            found["h_past"] = Item("h_ini", "the slack on the past outputs", slacks, "solved for")
        if self._chained or not self._has_slack:
            found |= self._variable("y", "ŷ", "the predicted outputs", self._predicted)
        if self._has_slack:
            slack = "the slack, which its bounds hold at 0" if self._problem.h_weight is None else "the slack"
            found |= self._variable("y_bar", "ȳ", "the outputs that the cost sees", self._predicted)
            found |= self._variable("h", "h", slack, self._predicted)
        weights = "the entries' weights, for each step" if self._chained else "the entries' weights"
        found |= self._variable("g", "g", weights, self._weights_size)
        if self._limited:
            found |= self._variable("excess", "s", "the excess over the output limits", self._limited)
        return found

    def _parameters(self) -> dict[str, Item]:
        found = {}
        for name, places in self._problem.variables.data_blocks.items():
            first, last = places.min(), places.max()
            where = f"p[{first}:{last + 1}]" if last - first + 1 == places.size else f"within p[{first}:{last + 1}]"
            found[name] = Item(*PARAMETERS[name], places.size, where)
        return found

    def _output_costs(self) -> dict[str, Item]:
        problem = self._problem
        seen = "ȳ" if self._has_slack else "ŷ"
        found = {}
        if problem.Q.any():
            found["tracking"] = Item(f"Σ ‖{seen}_i - r_i‖²_Q", "tracking", self._predicted, _weight("Q", problem.Q))
        if problem.terminal_weight is not None:
            weight = _weight("P = terminal_weight", problem.terminal_weight)
            found["terminal"] = Item(f"‖{seen}_last - r_last‖²_P", "the last error", self._layout.outputs, weight)
        if self._limited:
            weight = _weight("S = y_limit_weight", problem.costs.limits.weights.max(axis=0))
            found["output_limit"] = Item("Σ ‖s_i‖²_S", "the output limits", self._limited, weight)
        return found

    def _input_costs(self) -> dict[str, Item]:
        problem, inputs = self._problem, self._layout.inputs
        planned = self._layout.horizon * inputs
        found = {}
        if problem.R.any():
            found["input"] = Item("Σ ‖ū_i - v_i‖²_R", "the inputs", planned, _weight("R", problem.R))
        if problem.R_delta.any():
            meaning = "the moves" if problem.penalize_first_move else "the moves after the first"
            size = planned if problem.penalize_first_move else planned - inputs
            found["moves"] = Item("Σ ‖Δū_i‖²_D", meaning, size, _weight("D = R_delta", problem.R_delta))
        if problem.price is not None:
            found["price"] = Item("Σ b_i · ū_i", "the inputs' price", planned, _weight("b = price", problem.price[0]))
        return found

    def _regularisers(self) -> dict[str, Item]:
        problem, layout = self._problem, self._layout
        found = {}
        if problem.h_weight is not None:
            weight = _weight("W = h_weight", problem.h_weight)
            found["slack"] = Item("Σ ‖h_i‖²_W", "the slack", self._predicted, weight)
            if problem.robust:
                found["past_slack"] = Item("‖h_ini‖²_W", "the past slack", layout.past * layout.outputs, weight)
        if problem.g_weight:
            weight = _weight("w = g_weight", problem.g_weight)
            found["g"] = Item("w ‖g‖²", "the entries' weights", self._weights_size, weight)
        if self._relaxed:
            formula = "λ_k ‖{} - {}‖²".format(*self._kernel_sides)
            weight = _weight("lambda_k", self._formulation.condensed.lambda_k)
            found["relaxation"] = Item(formula, "the relaxed kernel equality", self._weights_size, weight)
        return found

    @property
    def _at_step(self) -> str:
        return "_i" if self._chained else ""

    @property
    def _kernel_sides(self) -> tuple[str, str]:
        i, dictionary = self._at_step, self._model.dictionary
        trend = f" + H μ{i}" if dictionary.trend else ""
        if dictionary.kernel is None:
            return f"γ g{i}{trend}", "0"
        return f"(K + γI) g{i}{trend}", f"k(ζ{i})"

    def _constraint(self, name: str, formula: str, meaning: str, size: int) -> dict[str, Item]:
        place = self._formulation.constraints.get(name)
        if place is None:
            return {name: Item(formula, meaning, size, "substituted")}
        return {name: Item(formula, meaning, place.stop - place.start, "imposed")}

    def _equalities(self) -> dict[str, Item]:
        i, model = self._at_step, self._model
        trend = [f"Hᵀ g{i} = col(ζ{i}, 1)"] * model.dictionary.trend
        found: dict[str, Item] = {}
        if not self._relaxed:
            formula = AND.join([" = ".join(self._kernel_sides), *trend])
            found |= self._constraint("kernel", formula, "the kernel equality", self._weights_size)
        elif trend:
            found |= self._constraint("trend", trend[0], "the trend's equality", model.dictionary.trend_map.shape[1])
        combined = self._combined
        if self._chained:
            output = "ψ(ŷ_i)" if model.curves else "ŷ_i"
            found |= self._constraint("chain", f"{combined} = {output}", "each step's prediction", self._predicted)
        if self._has_slack:
            formula = "ŷ_i = ȳ_i + h_i" if self._chained else f"{combined} = ȳ + h"
            found |= self._constraint("output", formula, "the outputs and their slack", self._predicted)
        elif not self._chained:
            found |= self._constraint("output", f"{combined} = ŷ", "the prediction", self._predicted)
        return found

    @property
    def _combined(self) -> str:
        return f"Y_F g{self._at_step}" + f" + c{self._at_step}" * self._situation.corrected

    @property
    def _levels(self) -> str:
        discrete = self._problem.variables.discrete
        assert discrete
        sets = [
            f"{_listed(each.levels)} for input {each.channel + 1}"
            + f", each kept for at least {each.min_hold} samples" * (each.min_hold > 1)
            for each in discrete.inputs
        ]
        return f"the levels U, {' and '.join(sets)}. The solve keeps those that the search chose"

    def _limits(self) -> dict[str, Item]:
        problem, variables = self._problem, self._problem.variables
        found = {}
        if np.isfinite([problem.u_min, problem.u_max]).any():
            meaning = f"the input bounds, {_listed(problem.u_min)} to {_listed(problem.u_max)}"
            found["bounds"] = Item("u_min ≤ ū_i ≤ u_max", meaning, variables.planned, "as bounds")
        if variables.rate_limited:
            meaning = f"the rate limit, {_listed(problem.du_max)}. That of the first move is among the bounds"
            found["rate"] = Item("-Δ_max ≤ Δū_i ≤ Δ_max", meaning, len(variables.moves), "imposed")
        if variables.discrete:
            found["levels"] = Item("ū_i ∈ U", self._levels, len(variables.discrete.entries), "by a search")
        if self._limited:
            output = "ŷ_i" if "y" in self.variables else "ȳ_i + h_i"
            meaning = f"the soft output limits, {_listed(problem.y_min)} to {_listed(problem.y_max)}"
            formula = f"y_min ≤ {output} - s_i ≤ y_max"
            if problem.step_limited:
                meaning += ", unless the step brings others"
            if (margins := problem.costs.limits.margins).any():
                formula = f"y_min + m_i ≤ {output} - s_i ≤ y_max - m_i"
                meaning += f". The margins m reach {_listed(margins.max(axis=0))}"
            found |= self._constraint("output_limit", formula, meaning, self._limited)
        return found


def _weight(name: str, weight: Any) -> str:
    if np.ndim(weight) < 2:
        return f"{name} = {_listed(weight)}"
    diagonal = np.diag(weight)
    return f"{name} = {_listed(diagonal)}" + " on its diagonal" * bool((weight != np.diag(diagonal)).any())


def _listed(values: Any) -> str:
    cells = [cell(float(each)) for each in np.ravel(values)]
    return cells[0] if len(set(cells)) == 1 else f"({', '.join(cells)})"
