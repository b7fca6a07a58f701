"""Running a scenario, and writing what came of it."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..model.predictor import Predictor
from ..support.checks import Array
from ..support.display import html_table, plots, text_table
from ..support.errors import DDKPCWarning, UsageError
from ..support.files import PathLike, to_json, write_text
from ..support.tables import Table, within
from ..support.threads import single_threaded
from .runs import Run
from .scenario import Scenario
from .simulation import Loop, simulate

SHOWN = ("rmse", "settled_rmse", "cost", "median_ms", "p99_ms", "failures")
TIMINGS = ("median_ms", "mean_ms", "p99_ms")


class Study:
    """The closed-loop runs of a scenario's controllers, all on the same log, noise and reference.

    Attributes:
        runs, controllers: By the controllers' names.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.runs: dict[str, Run] = {}
        self.controllers: dict[str, Loop] = {}
        self._models: dict[str, Predictor] = {}

    def build(self, name: str, plant: Any, **changes: Any) -> Loop:
        """Return a new controller from the recipe `name`, with `changes` to its arguments."""
        recipe = self.scenario.controllers[name]
        with _warnings_name(name):
            return recipe.build(plant, lambda: self.scenario.log, self._models, self._trial_cost, **changes)

    @cached_property
    def _trial_plant(self) -> Any:
        return self.scenario.test_plant()

    def _trial_cost(self, controller: Loop) -> float:
        trial = Study(self.scenario)
        trial.close_loop("trial", self._trial_plant, controller)
        return float(trial.metrics["trial"]["cost"])

    def close_loop(
        self, label: str, plant: Any, controller: Loop, *watchers: Callable[[], Any], steps: int | None = None
    ) -> Run:
        """Run a controller on a plant, and keep the result under `label`."""
        scenario = self.scenario
        settings: dict[str, Any] = {"noise": scenario.noise, "seed": scenario.seed, "preview": scenario.preview}
        settings |= {"rest": scenario.rest, "feedback": scenario.starting_feedback(plant, controller.past)}
        settings |= {name: rows[:steps] for name, rows in scenario.limits.items()}
        with single_threaded(), within(scenario.name), _warnings_name(label):
            run = simulate(plant, controller, scenario.reference[:steps], watchers=watchers, **settings)
        self.runs[label], self.controllers[label] = run, controller
        return run

    @property
    def metrics(self) -> dict[str, dict[str, Any]]:
        """The figures of each run. All costs use the weights in [control]. A run that ended early has none."""
        scenario, shared = self.scenario, self.scenario.content.get("control", {})
        weights = {"Q": 1.0, "R": 0.0, "R_delta": 0.01}
        weights |= {name: shared[name] for name in weights if name in shared}
        price = shared.get("price", 0.0)
        metrics = {}
        for name, run in self.runs.items():
            tracking = {
                "rmse": run.rmse(scenario.skip),
                "settled_rmse": run.settled_rmse(scenario.skip),
                "cost": run.cost(**weights, start=scenario.skip) + _paid(run.u[scenario.skip :], price),
                "final_error": float(np.abs(run.errors[-1]).max(initial=0.0)),
                **{f"rmse_{label}": run.rmse(*ends) for label, ends in scenario.intervals.items()},
            }
            milliseconds = 1e3 * run.seconds
            times = (np.median(milliseconds), milliseconds.mean(), np.quantile(milliseconds, 0.99))
            metrics[name] = {
                **(dict.fromkeys(tracking, np.nan) if run.error else tracking),
                **dict(zip(TIMINGS, map(float, times), strict=True)),
                "iterations": float(run.iterations.mean()),
                "failures": int(len(run) - run.success.sum()),
                "steps": len(run),
                "error": run.error,
            }
        return metrics

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        keys = [*SHOWN, *(f"rmse_{label}" for label in self.scenario.intervals)]
        return ["controller", *keys], [[name, *(each[key] for key in keys)] for name, each in self.metrics.items()]

    def __repr__(self) -> str:
        endings = [f"{name} ended after {len(run)} steps: {run.error}" for name, run in self.runs.items() if run.error]
        return "\n".join([self.scenario.title, text_table(*self._table()), *endings])

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def to_pandas(self) -> Any:
        """Return `metrics` with one row per controller."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.metrics, orient="index")

    @property
    def channels(self) -> int:
        """The number of axes that `plot` needs."""
        run = next(iter(self.runs.values()))
        return len(run.input_names) + len(run.output_names)

    def plot(self, axes: Any = None) -> Any:
        """Draw all runs over each other, on one axes per channel. Return the axes."""
        for name, run in sorted(self.runs.items(), key=lambda item: item[1].error is not None):
            axes = run.plot(axes, name)
        axes[0].figure.suptitle(plots().literal(self.scenario.title))
        return axes

    def write(self, folder: PathLike) -> None:
        """Write metrics.json, a CSV file per controller, and the plots."""
        folder, drawing = Path(folder), plots()
        write_text(folder / "metrics.json", to_json(self.metrics) + "\n")
        for (name, run), stem in zip(self.runs.items(), file_stems(list(self.runs)), strict=True):
            run.write_csv(folder / f"{stem}.csv")
            if adaptation := getattr(self.controllers[name], "adaptation", None):
                drawing.save(adaptation.plot(drawing.figure(3)), folder / f"{stem}_dictionary.png")
        drawing.save(self.plot(drawing.figure(self.channels)), folder / "trajectories.png")
        if any(np.isfinite(run.optimal_cost).any() for run in self.runs.values()):
            drawing.save(self._plot_optimal_cost(drawing.figure(1, share_x=False)), folder / "optimal_cost.png")
        if self.scenario.drift:
            drawing.save(self.plot_drift(drawing.figure(len(self.scenario.drift))), folder / "drift.png")

    def _plot_optimal_cost(self, axes: Any) -> Any:
        for name, run in self.runs.items():
            plots().compared(axes[0], run.time, run.optimal_cost, label=plots().literal(name))
        axes[0].set_yscale("log")
        axes[0].legend(fontsize="small")
        plots().label(axes, ["optimal cost J*"], plots().time_name(run.dt))
        return axes

    def plot_drift(self, axes: Any = None) -> Any:
        """Draw each drifting parameter in the loop and in the log, on one axes each. Return the axes."""
        if not self.scenario.drift:
            raise UsageError(f"{self.scenario.name} has no table [drift], so there is nothing to draw.")
        axes = plots().stack(axes, len(self.scenario.drift))
        plant: Any = self.scenario.test_plant()
        dt, samples = getattr(plant, "dt", None), np.arange(len(self.scenario.reference))
        for each, name in zip(axes, plant.schedules, strict=False):
            each.plot(samples * (dt or 1), [plant.values_at(sample)[name] for sample in samples], label="in the loop")
            each.axhline(plant.nominal[name], label="in the log", **plots().GUIDE)
        axes[0].legend()
        plots().label(axes, list(plant.schedules), plots().time_name(dt))
        return axes


@contextmanager
def _warnings_name(controller: str) -> Iterator[None]:
    """Say which controller each of our warnings is about. That ends its first line, since filters match the start."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always", category=DDKPCWarning) as caught:
            yield
    finally:
        for each in caught:
            message = each.message
            if issubclass(each.category, DDKPCWarning):
                first_line, newline, rest = str(message).partition("\n")
                message = f"{first_line} (controller {controller!r}){newline}{rest}"
            warnings.warn_explicit(message, each.category, each.filename, each.lineno)


def _paid(u: Array, price: Any) -> float:
    """Return the cost of the inputs. Of prices for each step of the horizon, the first is the one that is paid."""
    prices = np.asarray(price, float)
    first = prices if prices.size in (1, u.shape[1]) else prices.reshape(-1, u.shape[1])[0]
    return float(np.sum(u * first))


def file_stems(names: list[str]) -> list[str]:
    """Return distinct file names, without suffix, that cannot leave their folder."""
    stems = [re.sub(r"[^\w-]", "_", name)[:80] or "_" for name in names]
    lowered = [stem.lower() for stem in stems]
    return [stem if lowered.count(stem.lower()) == 1 else f"{stem}.{number}" for number, stem in enumerate(stems)]


def run_scenario(scenario: Scenario | PathLike, seed: int | None = None, plant_changes: Table | None = None) -> Study:
    """Log the experiment, fit, and close the loop with each controller of a scenario, or of a scenario file.

    `plant_changes` are arguments of the plant that hold in the closed loop only.

    Raises:
        DataError: If the file cannot be read, or the log allows no fit.
        SettingError: If a key is unknown or missing, or has a bad value.
    """
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    study = Study(scenario if seed is None else scenario.changed({"seed": seed}))
    # All are built first, so that a mistake in the last one shows before the long part.
    plants = {name: study.scenario.test_plant(plant_changes) for name in scenario.controllers}
    controllers = {name: study.build(name, plant) for name, plant in plants.items()}
    for name, controller in controllers.items():
        study.close_loop(name, plants.pop(name), controller)
    return study
