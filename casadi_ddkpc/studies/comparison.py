"""IPOPT against the other solvers: on the same problems from the same starts, and then in closed loop."""

from collections.abc import Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from ..control.controller import Controller
from ..control.solution import Solution
from ..solvers import SOLVERS
from ..solvers.base import Solver
from ..solvers.result import WarmStart
from ..support.checks import Array, whole_number
from ..support.display import html_table, plots, text_table
from ..support.errors import MissingPackage, SettingError
from ..support.files import PathLike, to_json, write_text
from ..support.tables import choice
from ..support.threads import single_threaded
from .scenario import Scenario
from .study import Study

COLUMNS = ("median_ms", "p99_ms", "iterations", "delta_J", "delta_K", "failures", "rmse", "cost")
PENALTY_FACTORS = 10.0 ** np.arange(-6, 4)


class Comparison:
    """Solvers compared on one controller of a scenario.

    The problems come from a closed loop under `ipopt`. Each solver gets each of them with IPOPT's last plan as its
    warm start. δ_J is the exact cost of the solver's plan above IPOPT's, as a share of IPOPT's mean cost.
    δ_J and δ_K are the largest over the problems. The solvers run with search="local", and on the direct form, for
    which the relaxation is defined, unless the scenario names the other.

    Args:
        scenario: A `Scenario` or its file.
        controller: The controller whose settings are used; by default the first that is of type "ddkpc".
        solvers: Which to compare; by default all that are installed and can take the settings.
        steps: How many steps to replay and to run; by default the whole reference.

    Attributes:
        metrics: Per solver, the replay's figures and the closed loop's `rmse` and `cost`.
        skipped: Why a solver is missing.
        study: The closed-loop runs.
    """

    def __init__(
        self,
        scenario: Scenario | PathLike,
        controller: str | None = None,
        solvers: Sequence[str] | None = None,
        steps: int | None = None,
    ) -> None:
        scenario = scenario.changed({}) if isinstance(scenario, Scenario) else Scenario.load(scenario)
        usable = {name: name for name, recipe in scenario.controllers.items() if recipe.type == "ddkpc"}
        self.controller = choice("DDKPC controller", controller or next(iter(usable), None), usable)
        scenario.controllers[self.controller].fit.setdefault("form", "direct")
        self._steps = None if steps is None else whole_number("steps", steps, scenario.skip + 1)
        self.study, self.skipped = Study(scenario), {}
        self.metrics: dict[str, dict[str, float]] = {}
        self.convergence: dict[str, Array] = {}
        for name in solvers or ():
            choice("solver", name, SOLVERS)
        self._problems: list[tuple[Solver, Array, WarmStart, float]] = []
        self._close_loop("ipopt")
        for name in dict.fromkeys(["ipopt", *(solvers or SOLVERS)]):
            try:
                if name != "ipopt":
                    self._close_loop(name)
            except (SettingError, MissingPackage) as refusal:
                self.skipped[name] = str(refusal)
                continue
            with single_threaded():
                self.metrics[name] = self._replay(name)
            self.metrics[name] |= {key: self.study.metrics[name][key] for key in ("rmse", "cost")}

    def _options(self, name: str) -> dict[str, Any]:
        """The scenario's solver options hold only for the solver that they were written for."""
        control = self.study.scenario.controllers[self.controller].control
        return control.get("solver_options", {}) if control.get("solver", "ipopt") == name else {}

    def _close_loop(self, name: str) -> None:
        plant = self.study.scenario.test_plant()
        settings = {"solver": name, "solver_options": self._options(name), "search": "local"}
        controller = self.study.build(self.controller, plant, **settings)
        assert isinstance(controller, Controller)
        warm_start = WarmStart()

        def keep_problem() -> None:
            nonlocal warm_start
            if controller.last.success:
                self._problems.append((controller.solver, controller.last.data, warm_start, controller.last.cost))
            warm_start = controller.solver.warm_start

        self.study.close_loop(name, plant, controller, *[keep_problem] * (name == "ipopt"), steps=self._steps)
        if not self._problems:
            raise SettingError("IPOPT solved none of the problems, so there is nothing to compare with.")

    def _replay(self, name: str) -> dict[str, float]:
        solver: Solver | None = None
        rows: list[tuple[float, ...]] = []
        own = WarmStart()
        usual_cost = float(np.mean([cost for *_, cost in self._problems]))
        for exact, data, warm_start, best in self._problems:
            if solver is None or solver.problem is not exact.problem:
                solver = SOLVERS[name](exact.problem, self._options(name))
            solver.start_from(warm_start._replace(learned=own.learned))
            started = perf_counter()
            result = solver.step(data)
            seconds, own = perf_counter() - started, solver.warm_start
            if not rows:
                self.convergence[name] = np.abs(np.array(result.history) - result.cost) / max(best, 1e-300)
            gap = residual = np.nan
            if result.x is not None:
                gap = self._gap(exact, data, result.x, best) / usual_cost
                # δ_K takes the whole Gram matrix, so it is sampled.
                if len(rows) % 10 == 0:
                    residual = Solution(solver.condensed, data, result.x, result, None, seconds).residual
            rows.append((1e3 * seconds, result.iterations, gap, residual, result.status != "converged"))
        times, iterations, gaps, residuals, failures = np.array(rows).T
        worst = [np.fmax.reduce(each) for each in (gaps, residuals)]
        figures = (np.median(times), np.quantile(times, 0.99), iterations.mean(), *worst)
        return dict(zip(COLUMNS, [*map(float, figures), int(failures.sum())], strict=False))

    @staticmethod
    def _gap(exact: Solver, data: Array, x: Array, best: float) -> float:
        exact.objective.load(data)
        return exact.objective.value(x) - best

    def penalty_path(self) -> tuple[Array, Array, Array]:
        """Return λ_k around its default, and on the first problem the relaxed plan's distance to IPOPT's, and δ_K.

        The distance is in standard deviations of the logged inputs.
        """
        exact, data, _, _ = self._problems[0]
        if exact.problem.model.form != "direct":
            raise SettingError('λ_k is defined for the direct form. Set form = "direct" under [fit].')
        exact.start_from(WarmStart())
        target, points = exact.step(data).x, []
        penalties = SOLVERS["fastgd"](exact.problem, {}).condensed.lambda_k * PENALTY_FACTORS
        for penalty in penalties:
            solver = SOLVERS["fastgd"](exact.problem, {"lambda_k": penalty, "tolerance": 1e-8})
            result = solver.step(data)
            assert result.x is not None
            assert target is not None
            residual = Solution(solver.condensed, data, result.x, result, None, 0.0).residual
            points.append((np.abs(result.x - target).max(), residual))
        distances, residuals = np.array(points).T
        return penalties, distances, residuals

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        return ["solver", *COLUMNS], [[name, *(each[key] for key in COLUMNS)] for name, each in self.metrics.items()]

    def __repr__(self) -> str:
        title = f"{self.study.scenario.title}: controller {self.controller!r}, {len(self._problems)} problems"
        return "\n".join([title, text_table(*self._table()), *(f"Skipped: {why}" for why in self.skipped.values())])

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def plot(self, axes: Any = None) -> Any:
        """Draw step times, cost gaps, the cold start's convergence and the path in λ_k, on four axes. Return them."""
        drawing, names = plots(), list(self.metrics)
        axes = drawing.grid(axes, 2, 2)
        for key, marker in (("median_ms", "o"), ("p99_ms", "x")):
            axes[0].semilogx([each[key] for each in self.metrics.values()], names, marker, label=key[:-3])
        for key, label, marker in (("delta_J", "|δ_J|", "o"), ("delta_K", "δ_K", "x")):
            axes[1].semilogx([max(abs(each[key]), 1e-16) for each in self.metrics.values()], names, marker, label=label)
        for name, gaps in self.convergence.items():
            axes[2].semilogy(np.maximum(gaps, 1e-14), ".-", label=name)
        if "fastgd" in self.metrics and self._problems[0][0].problem.model.form == "direct":
            penalties, distances, residuals = self.penalty_path()
            axes[3].loglog(penalties, distances, "o-", label="distance to IPOPT's plan")
            axes[3].loglog(penalties, residuals, "x-", label="δ_K")
            axes[3].axvline(penalties[PENALTY_FACTORS == 1], label="default", **drawing.GUIDE)
        x_names = ("time per step (ms)", "worst over the problems (floor 1e-16)", "iteration, from a cold start", "λ_k")
        for each, x_name, y_name in zip(
            axes, x_names, ("", "", "relative distance to the final cost", ""), strict=True
        ):
            drawing.label([each], [y_name], x_name)
            if each.lines:
                each.legend(fontsize="small")
        return axes

    def write(self, folder: PathLike) -> None:
        """Write the closed-loop runs as `Study.write` does, with comparison.json and comparison.png."""
        self.study.write(folder)
        write_text(Path(folder) / "comparison.json", to_json(self.metrics) + "\n")
        plots().save(self.plot(plots().figure(2, 2, share_x=False)), Path(folder) / "comparison.png")
