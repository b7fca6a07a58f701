"""The commands that run a rig: `experiment` and `operate`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from ..control.controller import Controller
from ..control.storage import load
from ..rig import Rig, Summary
from ..rig.operation import Operation
from ..rig.session import Session
from ..rig.simulated import RIG_FILE
from ..rig.step_test import StepTest
from ..rig.suitability import controller_on, matched, settings_from
from ..support.checks import whole_number
from ..support.errors import DataError, optional_import
from ..support.files import to_json, write_text
from ..support.windows import command_line
from .options import (
    NamedNumbers,
    Numbers,
    Outcome,
    add_controller_flags,
    command,
    controller_for,
    one_each,
    refuse_overwriting,
)
from .set_points import SetPoints

GOOD_ENOUGH = {
    "good": "The log is good enough.",
    "caution": "The log may be good enough. Read the concerns first.",
    "unusable": "The log is not good enough.",
}
DEMO_FOLDER = Path("ddkpc-rig-demo")
DEMO = (
    "experiment {0}/rig.toml --samples 1000 --no-check -o {0}/log.csv",
    "fit {0}/log.csv --inputs heater --outputs temp -o {0}/model.ddkpc",
    "operate {0}/rig.toml {0}/model.ddkpc --reference 60 --solver newton --moves 1 2 4 8",
)


def add_commands(commands: Any) -> None:
    """Add this module's commands."""
    parser = command(commands, experiment, "rig.toml --samples 600 -o log.csv", "rig.toml --high 60 --hold 5 80")
    parser.add_argument("rig", metavar="RIG", help="a TOML file")
    parser.add_argument("--samples", type=int, default=1000, metavar="N")
    parser.add_argument("-o", "--out", default="log.csv", metavar="FILE", help="one with the same columns is continued")
    parser.add_argument("--low", action=Numbers, help="least input (default: the rig's)")
    parser.add_argument("--high", action=Numbers, help="greatest input (default: the rig's)")
    parser.add_argument("--hold", type=int, nargs=2, metavar=("LEAST", "MOST"), help="samples per level")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-check", action="store_true", help="do not fit a predictor to judge the log")

    parser = command(
        commands, operate, "rig.toml model.ddkpc --reference 65 --log run.csv", "rig.toml controller.ddkpc --shadow"
    )
    parser.add_argument("rig", metavar="RIG", help="a TOML file")
    add_controller_flags(parser, guards=False)
    parser.add_argument(
        "--reference", action=NamedNumbers, help="the first set point, or NAME=X (default: as at the start)"
    )
    parser.add_argument("--reference-file", metavar="FILE", help="a file that is watched for a new set point")
    parser.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',' in new set points")
    ending = parser.add_mutually_exclusive_group()
    ending.add_argument("--duration", type=float, metavar="SECONDS", help="default: until Ctrl-C")
    ending.add_argument("--samples", "--steps", type=int, metavar="N", help="the same in samples")
    parser.add_argument("--log", metavar="FILE", help="write each row as CSV; one with the same columns is continued")
    parser.add_argument("--save", metavar="FILE", help="write the controller now and then, and at the end")
    parser.add_argument("--save-every", type=float, default=60.0, metavar="SECONDS", help="default: 60")
    add_web_flag(parser, "serve the operator's page on this computer, and print its address")
    parser.add_argument("--shadow", action="store_true", help="write nothing to the plant")
    parser.add_argument(
        "--max-failures", type=int, metavar="N", help="bad samples before the safe inputs (default: 20)"
    )
    parser.add_argument(
        "--no-resume", action="store_true", help="end the run then, and do not wait for the fault to pass"
    )


def add_web_flag(parser: argparse.ArgumentParser, meaning: str) -> None:
    """Add --web, with or without a port."""
    parser.add_argument("--web", nargs="?", type=int, const=True, default=False, metavar="PORT", help=meaning)


def _figures(summary: Summary) -> dict[str, Any]:
    return {name: value for name, value in vars(summary).items() if name not in ("log", "model")}


def _run(session: Session, arguments: argparse.Namespace) -> Summary:
    """Run, and print the summary also if a signal or a fault ends that."""
    try:
        return session.run()
    except BaseException:
        if session.summary.jitter_ms:
            try:
                print(to_json(_figures(session.summary)) if arguments.json else session.summary, flush=True)
            except OSError:  # The terminal may be gone.
                sys.stdout = None
        raise


def experiment(arguments: argparse.Namespace) -> Outcome:
    """Run an automatic step test on a rig, log it, and say whether the log is good enough.

    It backs off where an output nears the end of its range, and ends with the safe inputs.
    """
    refuse_overwriting([arguments.out], [arguments.rig])
    rig = Rig.load(arguments.rig)
    test = StepTest(
        rig,
        arguments.samples,
        arguments.out,
        low=arguments.low,
        high=arguments.high,
        hold=arguments.hold,
        seed=arguments.seed,
        check=not arguments.no_check,
        progress=None,
    )
    summary = _run(test, arguments)
    model, lines = summary.model, [str(summary), f"Log: {arguments.out}"]
    verdict = None if arguments.no_check else model.verdict if model else "unusable"
    if verdict:
        lines += [model.verdict_text() if model else "It is too short to fit. Log for longer.", GOOD_ENOUGH[verdict]]
    if verdict != "unusable":
        words = ["ddkpc", "fit", arguments.out]
        for role in ("inputs", "disturbances", "outputs"):
            words += [f"--{role}", *(each.name for each in getattr(rig, role))] if getattr(rig, role) else []
        if intermittent := [each.name for each in rig.outputs if each.intermittent]:
            words += ["--intermittent", *intermittent]
        lines.append(f"Next: {command_line(words)}")
    concerns = [vars(each) for each in model.concerns] if model else []
    return Outcome(
        "\n".join(lines), _figures(summary) | {"log": arguments.out, "verdict": verdict, "concerns": concerns}
    )


def operate(arguments: argparse.Namespace) -> Outcome:
    """Control a rig at its fixed rate, and end with the safe inputs.

    To change the set point while it runs, type the new one and press Enter, or write it to --reference-file. Words
    such as temp=60 and temp.max=70 change one set point or limit.
    """
    refuse_overwriting([arguments.log], [arguments.rig, arguments.model])
    refuse_overwriting([arguments.log, arguments.save], [arguments.rig])
    stored = load(arguments.model)
    rig = matched(Rig.load(arguments.rig), stored.model if isinstance(stored, Controller) else stored)
    given: dict[str, Any] = {} if arguments.max_failures is None else {"max_failures": arguments.max_failures}
    if not (isinstance(stored, Controller) or arguments.u_min or arguments.u_max):
        given["u_safe"] = rig.safe
    if not isinstance(stored, Controller):
        given |= settings_from(rig, stored)
    rig, controller = controller_on(rig, controller_for(arguments, **given))
    duration = (
        arguments.duration if arguments.samples is None else whole_number("--samples", arguments.samples) * rig.dt
    )
    same = {name: getattr(arguments, name) for name in ("log", "save", "save_every", "shadow", "web")}
    reference = one_each("reference", arguments.reference)
    run = Operation(rig, controller, reference, duration, **same, resume=not arguments.no_resume, progress=None)
    run.source = SetPoints(arguments.reference_file, arguments.decimal, skip_file=arguments.reference is not None)
    summary = _run(run, arguments)
    return Outcome(f"{run.status()}\n{summary}", _figures(summary) | {"warnings": arguments.warnings})


def _demo_ending(web: int | bool) -> list[str]:
    """With the page, the demo runs until it is stopped, and its log has a column more."""
    if web is False:
        return ["--duration", "3", "--log", f"{DEMO_FOLDER}/run.csv"]
    return ["--log", f"{DEMO_FOLDER}/run-with-page.csv", "--web", *[str(web)] * (web is not True)]


def demonstrate(arguments: argparse.Namespace) -> Outcome:
    """Write a simulated rig's file, and run the commands from a step test to control on it."""
    if arguments.web is not False:
        optional_import("dash", "web")
    rig_file, results = DEMO_FOLDER / "rig.toml", {}
    if rig_file.exists() and rig_file.read_bytes() != RIG_FILE.encode():
        raise DataError(f"{rig_file} has been changed, and may now name a real device. Move that folder away first.")
    write_text(rig_file, RIG_FILE)
    for line in DEMO:
        name, *words = line.format(DEMO_FOLDER).split()
        if name == "operate":
            words += _demo_ending(arguments.web)
        own = arguments.commands[name].parse_args(words, argparse.Namespace(warnings=arguments.warnings))
        print(f"\n$ ddkpc {name} {' '.join(words)}", file=sys.stderr, flush=True)
        text, results[name] = own.run(own)
        print(text, file=sys.stderr, flush=True)
    return Outcome(f"The rig file, the logs and the model are in {DEMO_FOLDER}.", results)
