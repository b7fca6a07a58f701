"""What one step did."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..problem.condensed import Condensed
from ..problem.problem import Problem
from ..solvers.result import CONVERGED, IpoptReport, Result
from ..support.checks import Array
from ..support.display import Displayed, plots
from .references import out_of_reach, seldom_visited

# As a share of a channel's logged range: how far beyond it a plan may go unflagged. The trend holds that far.
RANGE_MARGIN = 0.1
# In usual novelties: how unlike the entries a plan may be. The log's own windows stay below 1.
NOVELTY_MARGIN = 2.0


class Solution(Displayed):
    """The outcome of one `step`, in the user's units. All but the plain attributes are computed on first use.

    Attributes:
        status: "converged", or why not: "iteration limit", "time limit", "lost measurement", ...
        fallback: None, or where the input came from after a failure: "best iterate", "shifted plan", "hold",
            "prediction" (a solve with the predicted output in place of a lost one) or "safe input".
        iterations: The solver's iterations.
        seconds: The wall time of the whole step.
        calming: 0, or the level from 1 to 3 to which the guard against hunting has calmed the loop. The input that
            the step returned then moves less than `plan`, and `prediction` is that for the plan.
    """

    def __init__(
        self,
        condensed: Condensed,
        data: Array,
        x: Array,
        result: Result,
        fallback: str | None,
        seconds: float,
        calming: int = 0,
        limits: Array | None = None,
    ) -> None:
        self._condensed = condensed
        self._x = x
        self._result = result
        self._data = data
        self.status = result.status
        self.fallback = fallback
        self.iterations = result.iterations
        self.seconds = seconds
        self.calming = calming
        self._limits = condensed.costs.limits.constant if limits is None else limits

    def __repr__(self) -> str:
        return (
            f"Solution(status={self.status!r}, fallback={self.fallback!r}, cost={self.cost:.6g}, "
            f"iterations={self.iterations}, seconds={self.seconds:.3g})"
        )

    @property
    def data(self) -> Array:
        """The step's numbers as the solver took them: the `p` of the IPOPT solvers' NLP."""
        return self._data.copy()

    @property
    def limits(self) -> Array:
        """The step's y_min and y_max, shape (2, horizon, outputs), without their margins."""
        return self._limits.copy()

    @property
    def success(self) -> bool:
        """Whether the solver converged on a valid measurement."""
        return self.status == CONVERGED

    @property
    def switched(self) -> bool:
        """Whether the search found a lower minimum than the one next to the warm start, and the plan is that one."""
        return self._result.switched

    @property
    def cost(self) -> float:
        """The plan's cost J*, with any terms in h and g and a relaxed solver's penalty. NaN if it was not solved."""
        return float(self._result.cost) if self._x is self._result.x else np.nan

    @property
    def history(self) -> Array:
        """The cost at the start and after each iteration."""
        return np.array(self._result.history)

    @property
    def multipliers(self) -> Mapping[str, Array] | None:
        """The IPOPT solvers' multipliers by constraint: the change in cost per scaled unit. Otherwise None."""
        return self._result.multipliers

    @property
    def ipopt(self) -> IpoptReport | None:
        """What an IPOPT solver reports beyond the plan. Otherwise None."""
        return self._result.ipopt

    def is_of(self, problem: Problem) -> bool:
        """Tell whether it was found for this problem, and not for one with other settings or entries."""
        return self._condensed.problem is problem

    @cached_property
    def plan(self) -> Array:
        """The planned inputs u[t..t+L-1], shape (horizon, inputs): the paper's ū."""
        return self._condensed.variables.plan(self._x)

    @cached_property
    def regressor(self) -> Array:
        """The scaled regressor ζ of the plan."""
        return self._condensed.variables.scaled_regressor(self._data, self._x)

    @cached_property
    def prediction(self) -> Array:
        """What the predictor expects under the plan, with the offset correction, shape (horizon, outputs)."""
        return self._outputs(self._condensed.dictionary.predict(self._queries).ravel())

    @cached_property
    def _queries(self) -> Array:
        return self._condensed.queries(self._x, self._data)

    def _outputs(self, targets: Array) -> Array:
        scaling = self._condensed.scaling
        correction = self._data[self._condensed.variables.correction] / scaling.target_unit
        return scaling.raw_targets(targets + correction).reshape(len(self.plan), -1)

    @property
    def estimate(self) -> Array:
        """The newest outputs that the plan starts from: the readings, or estimates of intermittent ones."""
        return self._data[self._condensed.variables.data_blocks["y_past"][-1]]

    @property
    def reference(self) -> Array:
        """The reference, shape (horizon, outputs)."""
        return self._data[self._condensed.variables.reference].reshape(len(self.plan), -1).copy()

    @cached_property
    def g_per_step(self) -> Array:
        """The weights of the dictionary's entries: a row for each step of a chain, or the direct form's one row."""
        solved = self._result.unknowns
        return self._condensed.combinations(self._x, self._data) if solved is None else solved[0]

    @property
    def g(self) -> Array:
        """The weights of the dictionary's entries, shape (entries,). In the chained form they are the first step's."""
        return self.g_per_step[0]

    @cached_property
    def _combined_outputs(self) -> Array:
        """Y_F g. It differs from `prediction` only under a relaxed solver."""
        return self._outputs((self.g_per_step @ self._condensed.dictionary.targets).ravel())

    @cached_property
    def h(self) -> Array:
        """The slack on the predicted outputs, shape (horizon, outputs)."""
        unit = self._condensed.scaling.target_unit
        if self._result.unknowns is None:
            slack = self._condensed.costs.slack(self._combined_outputs.ravel() / unit, self._data)
        else:
            _, slack = self._result.unknowns
        return (slack * unit).reshape(len(self.plan), -1)

    @property
    def y_bar(self) -> Array:
        """ȳ = Y_F g - h, the outputs that the cost is taken on, shape (horizon, outputs)."""
        return self._combined_outputs - self.h

    @property
    def h_past(self) -> Array:
        """The robust form's slack on the past outputs, shape (past, outputs). It has no rows otherwise."""
        variables = self._condensed.variables
        return (self._x[variables.planned :] * variables.slack_unit).reshape(-1, variables.layout.outputs)

    @cached_property
    def residual(self) -> float:
        """How far the kernel equality is from being met: δ_K = ‖(K + γI) g + Hμ - k(ζ)‖².

        It is rounding error, except under a relaxed solver.
        """
        residuals = map(self._condensed.dictionary.constraint_residual, self._queries, self.g_per_step)
        return float(sum(each.dot(each) for each in residuals))

    @property
    def violation(self) -> Array:
        """The most by which the prediction exceeds y_min or y_max, shape (outputs,)."""
        return np.abs(self.prediction - self.prediction.clip(*self._limits)).max(axis=0)

    @cached_property
    def novelty(self) -> float:
        """`Predictor.novelty` at the plan."""
        return float(self._condensed.dictionary.novelty(self._queries).max())

    @property
    def extrapolating(self) -> bool:
        """Whether the plan leaves a channel's logged range or is unlike every entry, or the reference is unfamiliar."""
        return (
            self._leaves_logged_range()
            or self.novelty > NOVELTY_MARGIN * self._condensed.dictionary.usual_novelty
            or self.reference_unfamiliar
        )

    def _leaves_logged_range(self) -> bool:
        scaling, variables = self._condensed.scaling, self._condensed.variables
        margin = RANGE_MARGIN * (scaling.high - scaling.low)
        low, high = scaling.low - margin, scaling.high + margin
        regressor = self._data[variables.regressor].copy()
        regressor[variables.layout.planned] = self.plan.ravel()
        outputs = slice(variables.layout.drivers, None)
        regressor_outside = (regressor < scaling.per_entry(low)) | (regressor > scaling.per_entry(high))
        prediction_outside = (self.prediction < low[outputs]) | (self.prediction > high[outputs])
        return bool(regressor_outside.any() or prediction_outside.any())

    @cached_property
    def _tracked(self) -> np.ndarray:
        outputs = self._condensed.variables.layout.outputs
        return np.diag(self._condensed.costs.tracking)[-outputs:] > 0

    @cached_property
    def reference_unfamiliar(self) -> bool:
        """Whether the log has hardly visited the reference at the start or the end of the horizon."""
        ends = np.unique(self.reference[[0, -1]], axis=0)
        return any(seldom_visited(self._condensed.problem.model, each, self._tracked) for each in ends)

    @cached_property
    def reference_unreachable(self) -> bool:
        """Whether the predictor cannot rest at the last reference within the limits. This takes milliseconds."""
        return out_of_reach(self._condensed.problem, self._data, self._tracked, self._limits[:, -1])

    @property
    def reference_concern(self) -> str | None:
        """Those two flags in words, with their cures, or None."""
        found = []
        if self.reference_unreachable:
            found.append("cannot be reached within the limits: change it or them")
        if self.reference_unfamiliar:
            found.append("lies where the log has hardly been: log there before you trust it")
        values = " ".join(f"{each:.6g}" for each in self.reference[-1, self._condensed.problem.tracked_outputs])
        return f"The reference {values} {'. It also '.join(found)}." if found else None

    def columns(self) -> list[tuple[str, Array]]:
        """Return the plan, and the prediction that follows each of its rows."""
        model = self._condensed.problem.model
        names = [*model.input_names, *model.output_names]
        values = np.hstack([self.plan, self.prediction])
        return [("step", np.arange(float(model.horizon))), *zip(names, values.T, strict=True)]

    def plot(self, axes: Any = None) -> Any:
        """Draw the prediction, then the plan, with their limits, on one axes per channel. Return the axes."""
        return plots().solution(self, self._condensed.problem, axes)
