"""Monte Carlo and parameter studies: one scenario, run over settings and seeds."""

import hashlib
import itertools
import json
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import __version__
from ..support.checks import positive, whole_number
from ..support.display import html_table, plots, text_table
from ..support.errors import DDKPCWarning, SettingError, optional_import
from ..support.files import PathLike, to_json, write_csv, write_text
from ..support.threads import single_threaded
from .scenario import Scenario
from .study import run_scenario

Metrics = dict[str, dict[str, Any]]
Outcomes = Iterator[tuple[str, Metrics]]
ATTEMPTS = 3
WORKER_WAIT = 20.0
SUMMARISED = ("rmse", "settled_rmse", "cost")


class Sweep:
    """The results of `sweep`.

    Attributes:
        rows: One dict per setting, seed and controller, with the metrics of `Study`. A failed run has an `error`.
    """

    def __init__(self, keys: Sequence[str], rows: list[dict[str, Any]]) -> None:
        self.keys, self.rows = list(keys), rows

    def _groups(self) -> dict[tuple[str, str], list[dict[str, Any]]]:
        groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
        for row in self.rows:
            groups.setdefault((", ".join(str(row[key]) for key in self.keys), row["controller"]), []).append(row)
        return groups

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        header = [", ".join(self.keys), "controller", "runs", "failed"]
        header += [f"{key} {statistic}" for key in SUMMARISED for statistic in ("mean", "max")]
        lines = []
        for names, rows in self._groups().items():
            good = [row for row in rows if not row["error"]]
            figures = [
                float(f([row[key] for row in good])) if good else None for key in SUMMARISED for f in (np.mean, np.max)
            ]
            lines.append([*names, len(rows), len(rows) - len(good), *figures])
        return header, lines

    def __repr__(self) -> str:
        errors = dict.fromkeys(f"Failed: {row['error']}" for row in self.rows if row["error"])
        return "\n".join([text_table(*self._table()), *list(errors)[:5]])

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def to_pandas(self) -> Any:
        """Return `rows` as a `pandas.DataFrame`."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    def plot(self, axes: Any = None, metric: str = "rmse") -> Any:
        """Draw a metric against the setting, with a dot per seed and a line through the means. Return the axes."""
        drawing, groups = plots(), self._groups()
        axes = drawing.stack(axes, 1)
        settings, controllers = (list(dict.fromkeys(names)) for names in zip(*groups, strict=True))
        for number, controller in enumerate(controllers):
            values = [
                [row[metric] for row in groups.get((each, controller), []) if not row["error"]] for each in settings
            ]
            places = np.arange(len(settings)) + 0.3 * ((number + 0.5) / len(controllers) - 0.5)
            means = [np.mean(each) if each else np.nan for each in values]
            (line,) = axes[0].plot(places, means, "_-", markersize=12, label=drawing.literal(controller))
            axes[0].plot(
                np.repeat(places, [*map(len, values)]), np.concatenate(values), ".", color=line.get_color(), alpha=0.5
            )
        axes[0].set_xticks(range(len(settings)), map(drawing.literal, settings))
        axes[0].legend(fontsize="small")
        drawing.label(axes, [metric], drawing.literal(", ".join(self.keys)))
        return axes

    def write(self, folder: PathLike) -> None:
        """Write sweep.csv and sweep.png."""
        header = list(dict.fromkeys(key for row in self.rows for key in row))
        write_csv(Path(folder) / "sweep.csv", header, ([row.get(key) for key in header] for row in self.rows))
        plots().save(self.plot(plots().figure(1, share_x=False)), Path(folder) / "sweep.png")


def sweep(
    scenario: Scenario | PathLike,
    vary: Mapping[str, Sequence[Any]] | None = None,
    seeds: int = 1,
    *,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    worker_wait: float = WORKER_WAIT,
) -> Sweep:
    """Run a scenario for every combination of settings and seeds.

    In a script, call this under `if __name__ == "__main__":`, as Python's worker processes require.

    Args:
        vary: For each dotted key of the scenario, such as "control.R_delta", the values to try.
        seeds: How many seeds, counted from the scenario's own.
        out: A folder in which each run is kept as it finishes. Runs that are already there are not repeated.
        workers: The number of local processes, by default one per core. With 1, all runs in this process.
        scheduler: The address of a Dask scheduler to use in place of local processes.
        worker_wait: The seconds for which that scheduler may have no worker, before it is an error.
    """
    scenario, vary = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario), dict(vary or {})
    workers = whole_number("workers", os.cpu_count() or 1 if workers is None else workers)
    for key, values in vary.items():
        if key == "seed" or isinstance(values, str) or not np.iterable(values) or not len(values):
            raise SettingError(f"vary[{key!r}] must be a list of values of a key other than the seed, not {values!r}.")
    cases = []
    for *values, seed in itertools.product(
        *vary.values(), range(scenario.seed, scenario.seed + whole_number("seeds", seeds))
    ):
        setting = json.loads(json.dumps(dict(zip(vary, values, strict=True)), default=lambda each: each.tolist()))
        case = scenario.changed(setting | {"seed": seed})
        name = hashlib.sha256(repr((__version__, case.content)).encode()).hexdigest()[:20]
        cases.append((name, setting | {"seed": seed}, case))
    kept = None if out is None else Path(out) / "runs"
    done = {name: metrics for name, _, _ in cases if kept and (metrics := _read(kept / f"{name}.json"))}
    pending = {name: case for name, _, case in cases if name not in done}

    if scheduler:
        outcomes = _on_dask(pending, scheduler, positive("worker_wait", worker_wait, or_infinite=True))
    else:
        outcomes = (
            _in_processes(pending, workers) if workers > 1 else ((name, _run(case)) for name, case in pending.items())
        )
    with closing(outcomes):  # type: ignore[type-var]
        for name, metrics in tqdm(
            outcomes, "Sweep", len(done) + len(pending), initial=len(done), unit=" runs", disable=None
        ):
            done[name] = json.loads(to_json(metrics))
            if kept:
                write_text(kept / f"{name}.json", to_json({"version": 1, "metrics": metrics}))
    rows = [setting | {"controller": key} | each for name, setting, _ in cases for key, each in done[name].items()]
    result = Sweep(list(vary), rows)
    if out is not None:
        result.write(out)
    return result


def _read(path: Path) -> Metrics | None:
    """Return a kept run, unless it is missing, damaged, or failed as a whole and so deserves another try."""
    try:
        metrics: Metrics = json.loads(path.read_text())["metrics"]
        return metrics if all("steps" in each for each in metrics.values()) else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def _failed(scenario: Scenario, reason: str) -> Metrics:
    return {name: {"error": reason} for name in scenario.controllers}


def _run(scenario: Scenario) -> Metrics:
    try:
        with single_threaded(), warnings.catch_warnings(action="ignore", category=DDKPCWarning):
            return run_scenario(scenario).metrics
    except Exception as error:  # A user's plant may raise anything, and one run must not end the sweep.
        return _failed(scenario, f"{type(error).__name__}: {error}")


def _in_processes(pending: Mapping[str, Scenario], workers: int) -> Outcomes:
    """Give each worker a pool of its own, so that the loss of one spoils no other's run."""
    queue, attempts = list(pending)[::-1], dict.fromkeys(pending, 0)
    running: dict[Future[Metrics], tuple[str, ProcessPoolExecutor]] = {}
    idle: list[ProcessPoolExecutor] = []
    try:
        while queue or running:
            while queue and len(running) < workers:
                pool = (
                    idle.pop() if idle else ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)
                )
                try:
                    running[pool.submit(_run, pending[queue[-1]])] = (queue[-1], pool)
                    queue.pop()
                except BrokenProcessPool:
                    pool.shutdown()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, pool = running.pop(future)
                idle.append(pool)
                attempts[name] += 1
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield name, future.result()
                elif attempts[name] < ATTEMPTS:
                    queue.append(name)
                else:
                    yield name, _failed(pending[name], f"The worker process died {ATTEMPTS} times in this run.")
    finally:
        for _, pool in running.values():
            for process in pool._processes.values():
                process.terminate()
        for pool in [*idle, *(pool for _, pool in running.values())]:
            pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, which ends the workers, and end with it however it dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def _on_dask(pending: Mapping[str, Scenario], address: str, patience: float) -> Outcomes:
    distributed = optional_import("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingError(
            f"No Dask scheduler answers at {address!r}: {error}. Start one, or check the address."
        ) from error
    with client:
        names = {client.submit(_run, case, pure=False): name for name, case in pending.items()}
        finished = distributed.as_completed(names, loop=client.loop)
        for _ in names:
            _await_result(client, finished, address, patience)
            future = next(finished)
            try:
                metrics = future.result()
            except Exception as error:  # Dask has already retried it on other workers.
                metrics = _failed(pending[names[future]], f"{type(error).__name__}: {error}")
            yield names[future], metrics


def _await_result(client: Any, finished: Any, address: str, patience: float) -> None:
    """Wait for as long as the scheduler has a worker. The runs are already submitted, so that a cluster can grow."""
    since: float | None = None
    while not finished.has_ready():
        if client.nthreads():
            since = None
        elif since is None:
            since = time.monotonic()
            print(f"The Dask scheduler at {address} has no workers. Waiting {patience:g} s for one.", file=sys.stderr)
        elif time.monotonic() - since > patience:
            raise SettingError(
                f"The Dask scheduler at {address} has no workers. Start one with: dask worker {address}. "
                "If they are slow to come, pass worker_wait= with more seconds."
            )
        time.sleep(0.1)
