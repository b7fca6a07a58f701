"""The commands that make or use a saved model: `fit`, `predict`, `simulate` and `export`."""

import argparse
import itertools
import tempfile
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..control.controller import Controller
from ..control.goals import reference_rows
from ..export.c import Export
from ..export.fmu import export_fmu
from ..fitting.fit import fit as fit_predictor
from ..fitting.identification.recipe import DEFAULT_BUDGET, FORMS
from ..model.kernels import BASIC_KERNELS
from ..plants import ModelPlant
from ..studies import simulation
from ..studies.report import error_table, next_command, write_report
from ..studies.trial import time_to_settle, trial_set_points, usual_gaps
from ..support.checks import Array, whole_number
from ..support.display import plots, text_table
from ..support.errors import DataError, DDKPCWarning, SettingError
from ..support.files import atomic_write, write_csv
from .options import (
    JOINED,
    NamedNumbers,
    Numbers,
    Outcome,
    add_controller_flags,
    add_log_flags,
    command,
    controller_for,
    experiments_from,
    log_from,
    predictor_from,
    refuse_overwriting,
    table_from,
)

AGAINST_THE_MODEL = "Closed loop against the model itself, not against the real plant"


def add_commands(commands: Any) -> None:
    """Add this module's commands."""
    parser = command(
        commands,
        fit,
        "run.csv --inputs heater --outputs temperature -o model.ddkpc",
        "monday.xlsx tuesday.xlsx --inputs 1 2 --outputs 3 4 --past 5 --horizon 20 -o model.ddkpc",
        "valve.csv level.csv --inputs valve --outputs level -o model.ddkpc",
    )
    parser.add_argument("logs", nargs="+", metavar="LOG", help="an experiment each, or a signal each")
    parser.add_argument("-o", "--out", default="model.ddkpc", metavar="MODEL")
    parser.add_argument("--report", metavar="FILE", help="default: MODEL with .html")
    parser.add_argument("--past", type=int, help="default: chosen on held-out blocks")
    parser.add_argument("--horizon", type=int, help="default: from the speed of the response")
    parser.add_argument("--budget", type=int, default=DEFAULT_BUDGET, help="most dictionary entries")
    parser.add_argument("--form", choices=FORMS, default="auto", help="direct is the paper's; chained is causal")
    parser.add_argument("--kernel", choices=["auto", *BASIC_KERNELS, "none"], default="auto")
    parser.add_argument("--curves", choices=["auto", "none"], default="auto", help="static curves on single channels")
    add_log_flags(parser, required=True)

    parser = command(
        commands, predict, "model.ddkpc test.csv", "model.ddkpc test.csv --inputs u2 --outputs y2 -o predicted.csv"
    )
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("logs", nargs="+", metavar="LOG", help=f"{JOINED}; the model's names find the columns")
    parser.add_argument("-o", "--out", metavar="FILE", help="write the predictions as CSV")
    parser.add_argument("--plot", metavar="FILE", help="write a picture of them")
    add_log_flags(parser, required=False)

    parser = command(
        commands, simulate, "model.ddkpc", "model.ddkpc --reference 40 55 --R-delta 0.1 --save controller.ddkpc"
    )
    add_controller_flags(parser)
    parser.add_argument(
        "--reference", action=NamedNumbers, help="set points in turn, each for all outputs; or NAME=X,X"
    )
    parser.add_argument("--hold", type=int, metavar="N", help="samples per set point (default: enough to settle)")
    parser.add_argument("--noise", action=Numbers, default=0.0, help="standard deviation of measurement noise")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", default="simulation.png", metavar="FILE")
    parser.add_argument("-o", "--out", metavar="FILE", help="write the run as CSV")
    parser.add_argument("--save", metavar="FILE", help="write the controller, for `control` or `export`")

    parser = command(
        commands,
        export,
        "controller.ddkpc --c firmware --float32",
        "controller.ddkpc --fmu controller.fmu",
        "model.ddkpc --casadi predictor.casadi",
    )
    add_controller_flags(parser)
    parser.add_argument("--c", metavar="DIR", help="write the controller as C99 source")
    parser.add_argument("--fmu", metavar="FILE", help="write it as an FMI 2.0 co-simulation unit")
    parser.add_argument("--float32", action="store_true", help="compute in single precision, for small processors")
    parser.add_argument("--prefix", default="ddkpc", metavar="NAME", help="of the C names and files")
    parser.add_argument("--casadi", metavar="FILE", help="write the predictor for casadi.Function.load")


def fit(arguments: argparse.Namespace) -> Outcome:
    """Fit a predictor to logs, and write it with an HTML report."""
    report = arguments.report or Path(arguments.out).parent / f"{Path(arguments.out).stem}.html"
    refuse_overwriting([arguments.out, report], arguments.logs)
    log = experiments_from(arguments.logs, arguments)
    settings = {name: getattr(arguments, name) for name in ("past", "horizon", "form", "budget", "kernel")}
    settings["curves"] = "auto" if arguments.curves == "auto" else False
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Verdict")  # It is printed below.
        model = fit_predictor(log, **settings)
    model.save(arguments.out)
    title = f"Fit to {', '.join(Path(path).name for path in arguments.logs)}"
    write_report(report, model, log, title, arguments.warnings, arguments.out)
    found = [each.text for each in model.concerns if each.severity != "note"]
    lines = [
        f"{model.structure}, {model.form} form, {len(model.dictionary)} entries",
        f"past {model.past}" + ("" if arguments.past else " (chosen)"),
        f"horizon {model.horizon}" + ("" if arguments.horizon else " (suggested)"),
        *(["Held-out RMSE:", text_table(*error_table(model))] if model.validation else []),
        model.verdict_text(),
        f"Model: {arguments.out}\nReport: {report}",
        *([f"Next: {next_command(arguments.out)}"] if model.verdict != "unusable" else []),
    ]
    data = {
        "model": arguments.out,
        "report": str(report),
        "verdict": model.verdict,
        "concerns": [asdict(each) for each in model.concerns],
        "form": model.form,
        "structure": model.structure,
        "entries": len(model.dictionary),
    }
    data |= {"past": model.past, "horizon": model.horizon, "dt": model.dt, "warnings": [*arguments.warnings, *found]}
    data |= {name: getattr(model.validation, name, None) for name in ("rmse", "linear_rmse", "hold_rmse")}
    return Outcome("\n".join(lines), data)


def predict(arguments: argparse.Namespace) -> Outcome:
    """Predict a log L steps ahead and in free run, and give the errors.

    The free run sees the first few logged outputs of each record, and after that only the inputs.
    """
    refuse_overwriting([arguments.out, arguments.plot], [arguments.model, *arguments.logs])
    model = predictor_from(arguments.model)
    for role in ("input", "output", "disturbance"):
        setattr(arguments, f"{role}s", getattr(arguments, f"{role}s") or getattr(model, f"{role}_names"))
    if arguments.intermittent is None and len(arguments.outputs) == model.layout.outputs:
        pairs = zip(arguments.outputs, model.output_names, strict=True)
        arguments.intermittent = [column for column, name in pairs if name in model.intermittent]
    log = log_from(table_from(arguments.logs, arguments), arguments)
    if model.dt and log.dt and not np.isclose(model.dt, log.dt, rtol=0.05):
        raise DataError(
            f"The model's sample time is {model.dt:g} s, and the log's {log.dt:g} s. Pass resample={model.dt:g}."
        )
    predicted, logged = model.predict_windows(log)
    per_step, ahead, free = (
        _rmse(predicted, logged),
        np.full(log.y.shape, np.nan),
        model.free_run(log),
    )
    ahead[model.layout.starts(log) + model.layout.span - 1] = predicted[:, -1]
    simulated = model.layout.simulated_rows(log)
    free_rmse = _rmse(free[simulated], log.y[simulated])
    diverged = bool(np.isnan(free_rmse).any())
    curves = {"logged": log.y, f"{model.horizon} steps ahead": ahead, "free run": free}
    time_name, time = log.columns()[0]
    if arguments.out:
        header = [f"{name} {kind}" for kind in curves for name in log.output_names]
        write_csv(arguments.out, [time_name, *header], np.column_stack([time, *curves.values()]))
    if arguments.plot:
        axes = plots().figure(len(log.output_names))
        for number, each in enumerate(axes):
            for (kind, values), color in zip(curves.items(), ("black", "C0", "C1"), strict=True):
                marker = "." if kind == "logged" and number in log.intermittent_outputs else None
                each.plot(time, values[:, number], color=color, marker=marker, linewidth=1, label=kind)
            shown = log.filled().y[:, number]
            if span := np.ptp(shown):  # A prediction that runs away must not flatten the data.
                each.set_ylim(np.clip(each.get_ylim(), shown.min() - span / 2, shown.max() + span / 2))
        axes[0].legend(title="the free run diverges" if diverged else None)
        plots().label(axes, log.output_names, time_name)
        plots().save(axes, arguments.plot)
    endings = ["diverges"] * len(free_rmse) if diverged else free_rmse
    rows = list(zip(log.output_names, per_step[0], per_step[-1], endings, strict=True))
    text = text_table(["RMSE of", "1 step ahead", *list(curves)[1:]], rows)
    data = {
        "outputs": log.output_names,
        "rmse_per_step": per_step,
        "horizon_rmse": per_step[-1],
        "free_run_rmse": free_rmse,
        "free_run_diverged": diverged,
    }
    return Outcome(text, data | {"warnings": arguments.warnings})


def _rmse(predicted: Array, logged: Array) -> Array:
    """Return that over the first axis, of the values that were measured."""
    measured = ~np.isnan(logged)
    return np.sqrt(np.sum((predicted - logged) ** 2, axis=0, where=measured) / measured.sum(axis=0).clip(1))


def _set_points(controller: Controller, given: Any) -> Array:
    """Return those of --reference in rows, with a value for every output, or else some to try."""
    problem = controller.problem
    if not given:
        return trial_set_points(controller.model)
    if isinstance(given, dict):
        count = max(map(len, given.values()))
        if any(len(each) not in (1, count) for each in given.values()):
            raise SettingError(f"--reference needs one value or {count} for each name, but got {given}.")
        points = [{name: values[turn % len(values)] for name, values in given.items()} for turn in range(count)]
    else:
        width = len(problem.tracked_outputs)
        if not width or len(given) % width:
            raise SettingError(f"--reference needs {width} values per set point, one for each tracked output.")
        points = [dict(zip(problem.tracked_outputs, each, strict=True)) for each in np.reshape(given, (-1, width))]
    return np.array([reference_rows(problem, each)[0] for each in points])


def simulate(arguments: argparse.Namespace) -> Outcome:
    """Close the loop against the model itself, to try weights and limits.

    The model is then perfect by construction, so the real plant will track less well.
    """
    refuse_overwriting([arguments.plot, arguments.out], [arguments.model])
    controller = controller_for(arguments)
    model, goals = controller.model, _set_points(controller, arguments.reference)
    hold = (
        time_to_settle(model, goals)
        if arguments.hold is None
        else whole_number("--hold", arguments.hold, most=simulation.MAX_STEPS // len(goals))
    )
    if arguments.save:
        controller.save(arguments.save)
    steps = itertools.count(1)

    def check_reference() -> None:
        if next(steps) % hold == 0 and (concern := controller.last.reference_concern):
            warnings.warn(concern, DDKPCWarning, stacklevel=1)

    reference = np.repeat(goals, hold, axis=0)
    noise = simulation.Noise(arguments.noise, every=usual_gaps(controller))
    run = simulation.simulate(
        ModelPlant(model), controller, reference, noise=noise, seed=arguments.seed, watchers=[check_reference]
    )
    axes = run.plot(plots().figure(model.layout.inputs + model.layout.outputs), "simulated")
    axes[0].figure.suptitle(AGAINST_THE_MODEL)
    plots().save(axes, arguments.plot)
    if arguments.out:
        run.write_csv(arguments.out)
    figures = {"rmse": run.rmse(), "settled_rmse": run.settled_rmse(), "median_ms": 1e3 * float(np.median(run.seconds))}
    figures["failures"] = int(len(run) - run.success.sum())
    weights = {name: np.diag(getattr(controller, name)) for name in ("Q", "R", "R_delta")}
    lines = [
        AGAINST_THE_MODEL,
        model.verdict_text(),
        ", ".join(f"{name} = {' '.join(f'{value:.4g}' for value in each)}" for name, each in weights.items()),
    ]
    lines += [
        text_table(list(figures), [list(figures.values())]),
        *([f"Ended early: {run.error}"] if run.error else []),
    ]
    data = {"against": "model", **figures, **weights, "error": run.error, "plot": arguments.plot}
    data |= {"verdict": model.verdict, "warnings": arguments.warnings}
    return Outcome("\n".join([*lines, f"Plot: {arguments.plot}"]), data)


def export(arguments: argparse.Namespace) -> Outcome:
    """Write a controller as C source or as an FMU, or its predictor as a CasADi function."""
    if not (arguments.c or arguments.fmu or arguments.casadi):
        raise SettingError("Say what to write: --c DIR, --fmu FILE, --casadi FILE, or several.")
    refuse_overwriting([arguments.casadi, arguments.fmu], [arguments.model])
    written, lines, sizes = [], [], {}
    if arguments.c:
        sources = Export(controller_for(arguments), arguments.float32, arguments.prefix)
        written, sizes = sources.write(arguments.c), sources.footprint._asdict()
        lines.append(f"Wrote {len(written)} files to {arguments.c}. Build and check them with: make -C {arguments.c}")
        lines.append(f"{sources.footprint}, on a Cortex-M4F.")
    if arguments.fmu:
        written.append(export_fmu(controller_for(arguments), arguments.fmu, float32=arguments.float32))
        lines.append(f"Wrote {arguments.fmu}")
    if arguments.casadi:
        with tempfile.TemporaryDirectory() as folder, atomic_write(arguments.casadi) as file:
            predictor_from(arguments.model).to_casadi().save(f"{folder}/function")
            file.write(Path(folder, "function").read_bytes())
        written.append(arguments.casadi)
        lines.append(f"Wrote {arguments.casadi}")
    return Outcome("\n".join(lines), {"files": [str(path) for path in written], **sizes})
