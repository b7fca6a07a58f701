"""The commands before a fit: `excite` and `inspect`."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from ..data.concerns import gravest_first
from ..data.diagnosis import DEEPEST_ORDER, effective_moves, excitation_order, saturated_share
from ..data.excitation import SIGNALS, on_levels
from ..data.readers import Column, Table, TimeBase
from ..fitting.diagnostics.log_concerns import log_concerns
from ..fitting.preparation import prepared
from ..support.checks import positive
from ..support.display import plots, text_table
from ..support.errors import SettingError
from ..support.files import write_csv
from ..support.tables import parameters
from .options import (
    JOINED,
    Numbers,
    Outcome,
    add_level_flags,
    add_log_flags,
    command,
    level_settings,
    log_from,
    refuse_overwriting,
    table_from,
    time_from,
)

MOST_PLOTTED = 12
SIGNAL_FLAGS = ("hold", "width", "amplitude", "noise", "bandwidth")


def add_commands(commands: Any) -> None:
    """Add this module's commands."""
    parser = command(
        commands, excite, "--low 0 --high 100 --hold 5 40 --dt 1 -o plan.csv", "--signal prbs --low 0 0 --high 5 8"
    )
    parser.add_argument("--signal", choices=list(SIGNALS), default="levels")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--low", action=Numbers, default=[-1.0], help="least value, one per input")
    parser.add_argument("--high", action=Numbers, default=[1.0], help="greatest value, one per input")
    parser.add_argument(
        "--hold", type=int, nargs="+", metavar="N", help="levels, prbs: samples per value; levels takes a range"
    )
    parser.add_argument("--width", type=int, help="pulses: samples per pulse")
    parser.add_argument("--amplitude", type=float, help="pulses: height, as a share of half the range")
    parser.add_argument("--noise", type=float, help="pulses: deviation of the noise, likewise")
    parser.add_argument("--bandwidth", type=float, help="multisine: share of the Nyquist frequency")
    add_level_flags(parser)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--dt", type=float, help="sample time in seconds, for a time column")
    parser.add_argument("--names", nargs="+", metavar="NAME", help="the inputs' names")
    parser.add_argument("-o", "--out", default="excitation.csv", metavar="FILE")

    parser = command(commands, inspect, "run.csv", "run.csv --inputs heater --outputs temperature")
    parser.add_argument("logs", nargs="+", metavar="LOG", help=JOINED)
    parser.add_argument("--plot", metavar="FILE", help="default: LOG's name with .png, in the current folder")
    add_log_flags(parser, required=False)


def excite(arguments: argparse.Namespace) -> Outcome:
    """Write an excitation signal to run on the plant."""
    signal = SIGNALS[arguments.signal]
    settings = {name: value for name in SIGNAL_FLAGS if (value := getattr(arguments, name)) is not None}
    if unused := [name for name in settings if name not in parameters(signal)]:
        raise SettingError(f"--{unused[0]} does not apply to --signal {arguments.signal}. Leave it out.")
    if len(settings.get("hold", ())) == 1:
        settings["hold"] = settings["hold"][0]
    u = signal(arguments.samples, arguments.low, arguments.high, seed=arguments.seed, **settings)
    names = arguments.names or [f"u{number + 1}" for number in range(u.shape[1])]
    if len(names) != u.shape[1]:
        raise SettingError(
            f"--names has {len(names)} name(s) for {u.shape[1]} input(s). Give --low and --high one value each."
        )
    if discrete := level_settings(arguments):
        u = on_levels(u, discrete.get("u_levels"), discrete.get("min_hold"), names=names)
    if arguments.dt is not None:
        names, u = (
            ["time (s)", *names],
            np.column_stack([(np.arange(len(u)) * positive("dt", arguments.dt)).round(12), u]),
        )
    write_csv(arguments.out, names, u)
    data = {"file": arguments.out, "signal": arguments.signal, "samples": len(u), "columns": names}
    return Outcome(f"Wrote {len(u)} samples of {arguments.signal} to {arguments.out}", data)


def inspect(arguments: argparse.Namespace) -> Outcome:
    """Show a log's columns, sample time, gaps, saturation and excitation, and plot it.

    With --inputs and --outputs it also says whether the log is good enough to fit.
    """
    picture = arguments.plot or f"{Path(arguments.logs[0]).stem}.png"
    refuse_overwriting([picture], arguments.logs)
    table = table_from(arguments.logs, arguments)
    base = table.time_base(time_from(table, arguments), arguments.dt)
    columns, gaps = [_describe(column, base) for column in table.columns], [table.place(row) for row in base.gaps]
    data: dict[str, Any] = {
        "rows": len(table),
        "dt": base.dt,
        "time_column": base.column,
        "jitter": base.jitter,
        "gaps": gaps,
    }
    header = ["name", "kind", "missing", "min", "max", "saturated", "moves", "excitation_order"]
    lines = [
        f"{table.name}: {len(table)} rows",
        f"Sample time: {base.dt:.6g} s, jitter {base.jitter:.1%}" if base.dt else "Sample time: not given; pass --dt",
        f"Gaps: {len(gaps)}" + (f", before {', '.join(gaps[:5])}" if gaps else ""),
        text_table(["#", *header], [[number, *map(each.get, header)] for number, each in enumerate(columns)]),
    ]
    for each, column in zip(columns, table.columns, strict=True):
        if column.fault and column.kind != "text":
            each["fault"] = f"{table.place(column.fault[0])}: {column.fault[1]}"
            lines.append(f"Column '{column.name}', {each['fault']}")
    drawing = plots()
    if arguments.inputs or arguments.outputs:
        log = log_from(table, arguments)
        clean, mended = prepared(log)
        data |= {
            "records": len(log.spans),
            "excitation_order": excitation_order(log.u, log.spans),
            "concerns": list(map(str, gravest_first([*log_concerns(clean), *mended]))),
        }
        lines += [f"- {each}" for each in data["concerns"]] or [
            "Nothing in the log itself stands out. ddkpc fit checks the predictor too."
        ]
        axes = log.plot(drawing.figure(len(log.names)))
    else:
        lines.append(
            "An input should have many moves, and an excitation order above past + horizon "
            f"(tested to {DEEPEST_ORDER}). For more checks, add --inputs and --outputs."
        )
        axes = _plot_columns(table, base)
    if axes is not None:
        drawing.save(axes, picture)
        lines.append(f"Plot: {picture}")
    return Outcome(
        "\n".join(lines),
        data | {"columns": columns, "plot": None if axes is None else picture, "warnings": arguments.warnings},
    )


def _describe(column: Column, base: TimeBase) -> dict[str, Any]:
    values = column.values[np.isfinite(column.values)]
    facts: dict[str, Any] = {"name": column.name, "kind": "time" if column.name == base.column else column.kind}
    if facts["kind"] == "numeric" and len(values):
        facts |= {"missing": len(column.values) - len(values), "min": values.min(), "max": values.max()}
        facts |= {"saturated": round(saturated_share(values), 3), "moves": round(effective_moves(values[:, None])[0])}
        facts["excitation_order"] = excitation_order(values[:, None], [(0, len(values))])
    return facts


def _plot_columns(table: Table, base: TimeBase) -> Any:
    numeric = [each for each in table.columns if each.kind == "numeric" and each.name != base.column]
    shown = [each for each in numeric if np.isfinite(each.values).sum() > 1][:MOST_PLOTTED]
    if not shown:
        return None
    axes = plots().figure(len(shown))
    for each, column in zip(axes, shown, strict=True):
        timed = base.dt and base.times is not None and len(base.times) == len(column.values)
        each.plot(base.times if timed else np.arange(len(column.values)) * (base.dt or 1), column.values, linewidth=1)
    plots().label(axes, [column.name for column in shown], plots().time_name(base.dt))
    return axes
