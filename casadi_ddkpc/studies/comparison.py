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
from ..support.checks import Array, positive, whole_number
from ..support.display import html_table, plots, text_table
from ..support.errors import MissingPackage, SettingError
from ..support.files import PathLike, to_json, write_text
from ..support.tables import choice
from ..support.threads import single_threaded
from .contenders import CONTENDERS
from .scenario import Scenario
from .study import Study

COUNTS = ("iterations", "costs", "gradients", "hessians")
COLUMNS = ("median_ms", "p99_ms", *COUNTS, "delta_J", "delta_K", "failures", "rmse", "cost")
TOLERANCE = 1e-5
PENALTY_FACTORS = 10.0 ** np.arange(-6, 4)


class Comparison:
    """Solvers compared on one controller of a scenario.

    The problems come from a closed loop under `ipopt`. Each solver gets each of them with IPOPT's last plan as its
    warm start, and the same tolerance. δ_J is the exact cost of the solver's plan above that in the closed loop, as a
    share of the mean cost. δ_K is the residual of the kernel equality. Both are the largest over the problems.
    `iterations` and the evaluations of `costs`, `gradients` and `hessians` are means per problem. The solvers run with
    search="local", and on the direct form, for which the relaxation is defined, unless the scenario names the other.

    Args:
        scenario: A `Scenario` or its file.
        controller: The controller whose settings are used; by default the first that is of type "ddkpc".
        solvers: Which to compare; by default all that are installed and can take the settings. Beside the solvers'
            names, "ipopt-plain" is `ipopt` without its Newton guess, and "fastgd-scalar" is `fastgd` with a scalar M.
        steps: How many steps to replay and to run; by default the whole reference.
        tolerance: On the projected gradient, scaled to standard deviations of the logged inputs.

    Attributes:
        metrics: Per solver, the replay's figures and the closed loop's `rmse` and `cost`.
        skipped: Why a solver is missing.
        study: The closed-loop runs.

    Raises:
        SettingError: If the scenario has no such controller, a solver is unknown, or IPOPT solves no problem.
    """

    def __init__(
        self,
        scenario: Scenario | PathLike,
        controller: str | None = None,
        solvers: Sequence[str] | None = None,
        steps: int | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.tolerance = positive("tolerance", tolerance)
        scenario = scenario.changed({}) if isinstance(scenario, Scenario) else Scenario.load(scenario)
        usable = {name: name for name, recipe in scenario.controllers.items() if recipe.type == "ddkpc"}
        self.controller = choice("DDKPC controller", controller or next(iter(usable), None), usable)
        scenario.controllers[self.controller].fit.setdefault("form", "direct")
        self._steps = None if steps is None else whole_number("steps", steps, scenario.skip + 1)
        self.study, self.skipped = Study(scenario), {}
        self.metrics: dict[str, dict[str, float]] = {}
        self.convergence: dict[str, Array] = {}
        for name in solvers or ():
            choice("solver", name, CONTENDERS)
        self._problems: list[tuple[Solver, Array, WarmStart, float]] = []
        # This loop sets the problems and the costs to beat, so it keeps IPOPT's own, tighter tolerance.
        self._close_loop("ipopt", self._written_options("ipopt"))
        for name in dict.fromkeys(["ipopt", *(solvers or CONTENDERS)]):
            try:
                if name != "ipopt":
                    self._close_loop(name, self._options(name))
            except (SettingError, MissingPackage) as refusal:
                self.skipped[name] = str(refusal)
                continue
            with single_threaded():
                self.metrics[name] = self._replay(name)
            self.metrics[name] |= {key: self.study.metrics[name][key] for key in ("rmse", "cost")}

    def _options(self, name: str) -> dict[str, Any]:
        contender = CONTENDERS[name]
        ours, written = contender.stopping_at(self.tolerance), self._written_options(contender.solver)
        merged = {"ipopt": ours["ipopt"] | dict(written["ipopt"])} if "ipopt" in ours and "ipopt" in written else {}
        return ours | written | merged | dict(contender.options)

    def _written_options(self, solver: str) -> dict[str, Any]:
        """The scenario's solver options hold only for the solver that they were written for."""
        control = self.study.scenario.controllers[self.controller].control
        return control.get("solver_options", {}) if control.get("solver", "ipopt") == solver else {}

    def _close_loop(self, name: str, options: dict[str, Any]) -> None:
        plant = self.study.scenario.test_plant()
        settings = {"solver": CONTENDERS[name].solver, "solver_options": options, "search": "local"}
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
                solver = SOLVERS[CONTENDERS[name].solver](exact.problem, self._options(name))
            solver.start_from(warm_start._replace(learned=own.learned))
            before, started = solver.evaluations(), perf_counter()
            result = solver.step(data)
            seconds, own = perf_counter() - started, solver.warm_start
            counts = (result.iterations, *(solver.evaluations() - before))
            if not rows:
                self.convergence[name] = np.abs(np.array(result.history) - result.cost) / max(best, 1e-300)
            gap = residual = np.nan
            if result.x is not None:
                gap = self._gap(exact, data, result.x, best) / usual_cost
                # δ_K takes the whole Gram matrix, so it is sampled.
                if len(rows) % 10 == 0:
                    residual = Solution(solver.condensed, data, result.x, result, None, seconds).residual
            rows.append((1e3 * seconds, gap, residual, result.status != "converged", *counts))
        times, gaps, residuals, failures, *counted = np.array(rows).T
        worst = [np.fmax.reduce(each) for each in (gaps, residuals)]
        figures = (np.median(times), np.quantile(times, 0.99), *np.mean(counted, axis=1), *worst)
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
        rows = [[name, *(each[key] for key in COLUMNS), CONTENDERS[name].method] for name, each in self.metrics.items()]
        return ["solver", *COLUMNS, "method"], rows

    def __repr__(self) -> str:
        title = f"{self.study.scenario.title}: controller {self.controller!r}, {len(self._problems)} problems"
        title += f", tolerance {self.tolerance:g}"
        return "\n".join([title, text_table(*self._table()), *(f"Skipped: {why}" for why in self.skipped.values())])

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def plot(self, axes: Any = None) -> Any:
        """Draw step times, evaluations, the cold start's convergence and the path in λ_k, on four axes. Return them."""
        drawing, names = plots(), list(self.metrics)
        axes = drawing.grid(axes, 2, 2)
        for key, label, marker in (("median_ms", "median", "o"), ("p99_ms", "99th percentile", "x")):
            axes[0].semilogx([each[key] for each in self.metrics.values()], names, marker, label=label)
        for key, marker in zip(COUNTS[1:], "ox^", strict=True):
            axes[1].plot([each[key] for each in self.metrics.values()], names, marker, label=key)
        for name, gaps in self.convergence.items():
            axes[2].semilogy(np.maximum(gaps, 1e-14), ".-", label=name)
        if "fastgd" in self.metrics and self._problems[0][0].problem.model.form == "direct":
            penalties, distances, residuals = self.penalty_path()
            axes[3].loglog(penalties, distances, "o-", label="distance to IPOPT's plan")
            axes[3].loglog(penalties, residuals, "x-", label="δ_K")
            axes[3].axvline(penalties[PENALTY_FACTORS == 1].item(), label="default", **drawing.GUIDE)
        x_names = ("time per step (ms)", "evaluations per step", "iteration, from a cold start", "λ_k")
        for each, x_name, y_name in zip(axes, x_names, ("", "", "distance to the final cost", ""), strict=False):
            drawing.label([each], [y_name], x_name)
            # Over less than two decades matplotlib labels the minor ticks too, and they overprint.
            each.tick_params(axis="x", which="minor", labelbottom=False)
            if each.lines:
                each.legend(fontsize="x-small")
        low, high = np.log10(axes[0].get_xlim())
        axes[0].set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
        for each in axes[:2]:
            each.set_ylim(len(names) - 0.5, -0.5)
        return axes

    def write(self, folder: PathLike) -> None:
        """Write the closed-loop runs as `Study.write` does, with comparison.json and comparison.png."""
        self.study.write(folder)
        write_text(Path(folder) / "comparison.json", to_json(self.metrics) + "\n")
        plots().save(self.plot(plots().figure(2, 2, share_x=False)), Path(folder) / "comparison.png")
