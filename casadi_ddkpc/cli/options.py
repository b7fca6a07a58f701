"""What several commands share: their form, and the flags for reading logs and for building controllers."""

import argparse
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..control.controller import Controller
from ..control.forecast import FORECASTS
from ..control.storage import load
from ..data.log import Log
from ..data.readers import Table, read_table
from ..data.readers.joining import joined, signals_of
from ..data.readers.matching import select
from ..fitting.design import design
from ..model.predictor import Predictor
from ..online.settings import Online
from ..solvers import SOLVERS
from ..solvers.result import WarmStart
from ..solvers.search import MODES
from ..support.checks import positive
from ..support.errors import SettingError

FORMAT_FLAGS = ("delimiter", "decimal", "encoding", "header", "sheet", "time_unit", "dayfirst")
JOINED = "several files are joined by time"
PER_CHANNEL_FLAGS = {
    "Q": "weight on the tracking error (default: 1 / the output's variance in the log)",
    "R": "weight on the input (default: 0)",
    "R_delta": "weight on the input's moves (default: chosen in rehearsal, in proportion to Q)",
    "u_min": "least input (default: the log's)",
    "u_max": "greatest input (default: the log's)",
    "du_max": "largest move per sample",
    "terminal_weight": "extra weight on the last predicted error",
    "price": "cost per unit of input and sample",
}
# These also take NAME=VALUE for some of the outputs.
PER_OUTPUT_FLAGS = {
    "y_min": "soft lower limit on the outputs",
    "y_max": "soft upper limit on the outputs",
    "limit_margin": "how far to keep from those limits (default: auto, as the held-out errors call for)",
}
# These too go to the controller as they are.
OTHER_FLAGS = (
    "u_safe",
    "solver",
    "offset_free",
    "offset_speed",
    "offset_adaptive",
    "search",
    "time_limit",
    "hunting_guard",
    "forecast",
    "limit_horizon",
)


class Outcome(NamedTuple):
    """What a command prints: as text, or with --json."""

    text: str
    data: Any


class Parser(argparse.ArgumentParser):
    """A parser that takes -1e-3, -inf and -1,2 for numbers and not for flags."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **settings)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")


class Numbers(argparse.Action):
    """Collects numbers that are separated by spaces or commas."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        settings = {"nargs": "+", "metavar": "X", **settings}
        super().__init__(*arguments, **settings)

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        try:
            setattr(namespace, self.dest, [float(part) for value in values for part in value.split(",")])
        except ValueError as error:
            raise argparse.ArgumentError(self, f"expected numbers, but got {' '.join(values)!r}") from error


class NamedNumbers(Numbers):
    """Collects numbers, or else a list of them for each name from words such as temp=40 or temp=40,55."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        if values == ["auto"] and self.dest == "limit_margin":
            namespace.limit_margin = "auto"
            return
        if not any("=" in each for each in values):
            super().__call__(parser, namespace, values)
            return
        named: dict[str, list[float]] = {}
        for word in values:
            name, _, numbers = word.rpartition("=")
            if not name:
                raise argparse.ArgumentError(self, f"expected NAME=VALUE for all values or for none, but got {word!r}")
            super().__call__(parser, namespace, [numbers])
            named.setdefault(name, []).extend(getattr(namespace, self.dest))
        setattr(namespace, self.dest, named)


def one_each(flag: str, given: Any) -> Any:
    """Return what `NamedNumbers` has collected, with a single number for each name."""
    if not isinstance(given, dict):
        return given
    for name, values in given.items():
        if len(values) > 1:
            raise SettingError(f"--{flag.replace('_', '-')} takes one value for {name!r}, but got {values}.")
    return {name: value for name, (value,) in given.items()}


def command(
    commands: Any, run: Callable[[argparse.Namespace], Outcome | None], *examples: str
) -> argparse.ArgumentParser:
    """Add the command that is named after a function and described by its docstring."""
    name, description = run.__name__, re.sub(r"\n +", "\n", run.__doc__ or "")
    epilog = "examples:\n" + "\n".join(f"  ddkpc {name} {example}".rstrip() for example in examples)
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=description.split("\n")[0], description=description, epilog=epilog
    )
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")
    parser.set_defaults(run=run)
    return parser


def refuse_overwriting(written: Sequence[Any], read: Sequence[str]) -> None:
    """Keep an output from replacing an input or another output."""
    taken = [Path(path).expanduser() for path in read]
    for path in (Path(each) for each in written if each):
        for other in taken:
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and os.path.samefile(path, other)
            ):
                raise SettingError(
                    f"{path} would overwrite {other}, which this command also uses. Choose another name."
                )
        taken.append(path)


def add_log_flags(parser: argparse.ArgumentParser, *, required: bool) -> None:
    """Add the flags that choose columns, and those for files whose form is ambiguous."""
    for role in ("inputs", "outputs", "disturbances"):
        needed = required and role != "disturbances"
        parser.add_argument(f"--{role}", nargs="+", metavar="COLUMN", required=needed, help="names, or indexes from 0")
    parser.add_argument("--intermittent", nargs="+", metavar="COLUMN", help="outputs that are measured now and then")
    group = parser.add_argument_group("time and file form (detected unless given)")
    group.add_argument("--time", default="auto", metavar="COLUMN", help="the time column, or 'none'")
    group.add_argument("--dt", type=float, help="sample time in seconds, for a file that has none")
    group.add_argument("--resample", type=float, metavar="SECONDS", help="a new sample time")
    group.add_argument("--decimate", type=int, default=1, metavar="N", help="keep every N-th sample")
    group.add_argument("--shift", type=int, default=0, metavar="N", help="move the outputs down by N rows")
    group.add_argument(
        "--delimiter", type=lambda text: "\t" if text in ("tab", r"\t") else text, help="such as ';' or tab"
    )
    group.add_argument("--decimal", help="'.' or ','")
    group.add_argument("--encoding", help="such as cp1251")
    group.add_argument("--header", type=int, metavar="LINE", help="line of the column names, or 0 for none")
    group.add_argument("--sheet", type=lambda text: int(text) if text.isdecimal() else text, help="name or index")
    group.add_argument("--time-unit", metavar="UNIT", help="ns, us, ms, s, min, h or d")
    group.add_argument(
        "--dayfirst",
        nargs="?",
        const=True,
        type=lambda text: text.lower() not in ("false", "no", "0"),
        metavar="true|false",
        help="whether 03/04 is the third of April",
    )


def table_from(paths: Sequence[str], arguments: argparse.Namespace) -> Table:
    """Read a file's columns, or those of several files joined by time."""
    return read_table(paths, **{name: getattr(arguments, name) for name in FORMAT_FLAGS})


def experiments_from(paths: Sequence[str], arguments: argparse.Namespace) -> Log:
    """Read files that are an experiment each, or else the signals of one."""
    tables = [table_from([path], arguments) for path in paths]
    if len(tables) > 1 and not _holds_the_chosen(tables[0], arguments):
        first, second = ({each.name for each in signals_of(table)} for table in tables[:2])
        if len(first) == 1 or first != second:
            tables = [joined(tables)]
    return Log.join([log_from(table, arguments) for table in tables])


def _holds_the_chosen(table: Table, arguments: argparse.Namespace) -> bool:
    words = [*arguments.inputs, *arguments.outputs, *(arguments.disturbances or ())]
    try:
        select(table.columns, columns_from(table, words), table.source)
    except SettingError:
        return False
    return True


def columns_from(table: Table, words: Sequence[str] | None) -> list[str | int]:
    """Turn words into names and indexes. A word that is no column's name may list several, with commas."""
    names = [column.name for column in table.columns]
    parts = [part for word in words or () for part in ([word] if word in names else word.split(","))]
    return [int(part) if part.isdecimal() and part not in names else part for part in parts]


def time_from(table: Table, arguments: argparse.Namespace) -> str | int | None:
    """Return the `time` argument of the readers."""
    return None if arguments.time.lower() == "none" else columns_from(table, [arguments.time])[0]


def log_from(table: Table, arguments: argparse.Namespace) -> Log:
    """Give a file's columns the roles that the flags name."""
    roles = ("inputs", "outputs", "disturbances", "intermittent")
    columns: dict[str, Any] = {role: columns_from(table, getattr(arguments, role)) for role in roles}
    sampling = {name: getattr(arguments, name) for name in ("dt", "resample", "decimate", "shift")}
    return table.to_log(**columns, time=time_from(table, arguments), **sampling)


def add_level_flags(parser: Any) -> None:
    """Add the flags for discrete inputs."""
    parser.add_argument("--u-levels", action=NamedNumbers, help="an input's only values, as NAME=0,1; or those of all")
    parser.add_argument(
        "--min-hold", action=NamedNumbers, metavar="N", help="least samples between switches; or NAME=N"
    )


def level_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return `u_levels` and `min_hold`, as far as those flags were given."""
    settings = {} if arguments.u_levels is None else {"u_levels": arguments.u_levels}
    if isinstance(holds := one_each("min_hold", arguments.min_hold), dict):
        settings["min_hold"] = {name: _whole(each) for name, each in holds.items()}
    elif holds:
        settings["min_hold"] = _one_or_all(holds)
    return settings


def _whole(number: float) -> float:
    """Return an int if it is one. The argument's own check refuses any other number."""
    return int(number) if number.is_integer() else number


def _one_or_all(numbers: list[float]) -> Any:
    return [_whole(each) for each in numbers] if len(numbers) > 1 else _whole(numbers[0])


def _outputs_in(words: Sequence[str], names: Sequence[str]) -> list[str | int]:
    return [int(each) if each.isdecimal() and each not in names else each for each in words]


def _intermittent_in(words: Sequence[str], names: Sequence[str]) -> Any:
    """Return the argument `intermittent` for words such as NO, or NO=90."""
    if all(each in names or "=" not in each for each in words):
        return _outputs_in(words, names)
    parts = [each.rpartition("=") for each in words]
    if not all(name and most.isdecimal() for name, _, most in parts):
        raise SettingError(f"--intermittent takes names, or NAME=SAMPLES for each, but got {' '.join(words)!r}.")
    return {name: int(most) for name, _, most in parts}


def add_controller_flags(parser: argparse.ArgumentParser, *, guards: bool = True) -> None:
    """Add MODEL and the flags that make a controller of it. Without `guards`, a rig file holds those."""
    parser.add_argument(
        "model", metavar="MODEL", help="a saved predictor, or a saved controller whose settings then hold"
    )
    group = parser.add_argument_group("controller (one value, or one per channel, in your units)")
    for name, meaning in PER_CHANNEL_FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", action=Numbers, help=meaning)
    for name, meaning in PER_OUTPUT_FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", action=NamedNumbers, help=f"{meaning}; also NAME=X")
    group.add_argument(
        "--tracked", nargs="*", metavar="OUTPUT", help="those with a set point (default: all, or as --reference names)"
    )
    group.add_argument(
        "--intermittent",
        nargs="*",
        metavar="OUTPUT",
        help="those measured now and then (default: as in the log); NAME=N allows N samples between readings",
    )
    add_level_flags(group)
    group.add_argument("--limit-horizon", type=int, metavar="N", help="the steps for which output limits act")
    parser.set_defaults(y_valid=None, u_safe=None)
    if guards:
        group.add_argument("--y-valid", action=Numbers, help="LOW HIGH, for all outputs or each: others are lost")
        group.add_argument("--u-safe", action=Numbers, help="the input to give after too many failed steps")
    group.add_argument("--pace", type=float, metavar="X", help="above 1 is faster, and below 1 calmer")
    group.add_argument("--solver", choices=list(SOLVERS), help="default: ipopt")
    group.add_argument("--offset-free", action=argparse.BooleanOptionalAction, help="reject loads (default: on)")
    group.add_argument("--offset-speed", type=float, metavar="X", help="how fast, up to 2 (default: chosen by fit)")
    group.add_argument(
        "--offset-adaptive",
        action=argparse.BooleanOptionalAction,
        help="more slowly while only noise is seen (default: on)",
    )
    group.add_argument("--hunting-guard", action=argparse.BooleanOptionalAction, help="calm hunting (default: on)")
    group.add_argument("--forecast", choices=FORECASTS, help="what measured disturbances do next (default: fade)")
    group.add_argument("--search", choices=MODES, help="whether to look beyond the warm start (default: auto)")
    group.add_argument(
        "--moves", action=Numbers, metavar="N", help="the number of free moves, or the samples of each, such as 1 1 2 6"
    )
    group.add_argument("--online", type=int, nargs=2, metavar=("BUDGET", "PERIOD"), help="keep learning")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="per solve")


def predictor_from(path: str) -> Predictor:
    """Open a saved predictor, or the one in a saved controller."""
    stored = load(path)
    return stored.predictor if isinstance(stored, Controller) else stored


def controller_for(arguments: argparse.Namespace, **given: Any) -> Controller:
    """Open MODEL, and lay the flags and `given` over its settings, or over those of `design`."""
    flags = (*PER_CHANNEL_FLAGS, *OTHER_FLAGS)
    given |= {name: value for name in flags if (value := getattr(arguments, name)) is not None}
    given |= {name: one_each(name, value) for name in PER_OUTPUT_FLAGS if (value := getattr(arguments, name))}
    if arguments.y_valid:
        if len(arguments.y_valid) % 2:
            raise SettingError("--y-valid takes pairs of a low and a high value, such as --y-valid -20 200.")
        given["y_valid"] = arguments.y_valid[::2], arguments.y_valid[1::2]
    if arguments.moves:
        given["moves"] = _one_or_all(arguments.moves)
    given |= level_settings(arguments)
    online = arguments.online and Online(*arguments.online)
    stored = load(arguments.model)
    names = (stored.model if isinstance(stored, Controller) else stored).output_names
    if arguments.tracked is not None:
        given["tracked"] = _outputs_in(arguments.tracked, names)
    elif isinstance(reference := getattr(arguments, "reference", None), dict):
        given["tracked"] = list(reference)
    if arguments.intermittent is not None:
        given["intermittent"] = _intermittent_in(arguments.intermittent, names)
    if isinstance(stored, Controller):
        state = stored.state()
        if arguments.pace is not None and "R_delta" not in given:
            given["R_delta"] = stored.R_delta / positive("--pace", arguments.pace) ** 2
        if given.get("solver", stored.solver.name) != stored.solver.name:
            given["solver_options"] = None
        if "u_levels" in given:
            given.setdefault("hunting_guard", False)
        if {"moves", "u_levels"} & set(given) and state["running"]:  # The stored plan, or its data, has another length.
            state["running"] |= {"previous": None, "warm_start": WarmStart().state()}
        if online and online != stored.online:
            given["online"], state["running"] = vars(online), None
        return Controller.from_state(state | {"settings": state["settings"] | given}, stored.model)
    return design(stored, pace=1.0 if arguments.pace is None else arguments.pace, online=online, **given)
