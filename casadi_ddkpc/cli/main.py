"""The entry point: parsing, output, and turning users' mistakes into one line."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence

from .. import __version__
from ..support.errors import DDKPCError, DDKPCWarning
from ..support.files import to_json
from . import logs, models, pipe, rigs, scenarios
from .options import Parser

# Keyword arguments that the library's messages name, and that are flags here.
_KEYWORDS = re.compile(
    r"\b(dt|time|time_unit|resample|decimate|shift|delimiter|decimal|encoding|header|sheet|dayfirst|worker_wait)=([^\s,;]*[^\s,;.])?"
)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    parser = Parser(
        prog="ddkpc",
        description="From a logged experiment to a nonlinear predictive controller.",
        epilog="Start with: ddkpc demo. Every command has --help with examples, and --json.",
    )
    parser.add_argument("--version", action="version", version=f"ddkpc {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (logs, models, pipe, rigs, scenarios):
        module.add_commands(commands)
    return parser


def _with_flags(message: object) -> str:
    return _KEYWORDS.sub(lambda found: f"--{found[1].replace('_', '-')} {found[2] or ''}".strip(), str(message))


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0, 2 for a mistake of the user's, or 130 after Ctrl-C.

    Another signal that a command has handled leaves as a `SystemExit` of 128 plus its number.
    """
    arguments = build_parser().parse_args(argv)
    arguments.warnings = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        arguments.warnings.append(_with_flags(message))
        print(f"ddkpc: warning: {arguments.warnings[-1]}", file=sys.stderr)

    # Column names may hold characters that the terminal's code page lacks.
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="replace")
    try:
        with warnings.catch_warnings(action="default", category=DDKPCWarning):
            warnings.showwarning = show
            outcome = arguments.run(arguments)
        if outcome:
            print(to_json(outcome.data) if arguments.json else outcome.text, flush=True)
    except DDKPCError as error:
        print(f"ddkpc: error: {_with_flags(error)}", file=sys.stderr)
        return 2
    except MemoryError:
        print("ddkpc: error: Out of memory. Use fewer samples, or a smaller budget, past or horizon.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("ddkpc: stopped", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has left. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
