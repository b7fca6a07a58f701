"""The commands that run scenario files: `demo`, `run`, `compare` and `sweep`."""

import argparse
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any

from ..plants.quadruped import write_gif
from ..studies import Comparison, Scenario, Study, run_scenario, sweeps
from ..studies.comparison import TOLERANCE
from ..studies.contenders import CONTENDERS
from ..support.display import plots
from ..support.errors import SettingError
from . import rigs
from .options import Outcome, command

DEMO_PICTURE = "ddkpc-demo.png"


def add_commands(commands: Any) -> None:
    """Add this module's commands."""
    demonstrating = command(commands, demo, "", "--rig", "--rig --web")
    demonstrating.add_argument("--rig", action="store_true", help="log, fit and operate a simulated heater instead")
    rigs.add_web_flag(demonstrating, "then go on operating that heater from the operator's page")
    demonstrating.set_defaults(commands=commands.choices)
    running = command(
        commands, run, "scenarios/pendulum.toml --seed 3", "scenarios/quadruped_forward.toml --only default --gui"
    )
    comparing = command(
        commands, compare, "scenarios/vehicle_nominal.toml --steps 200", "scenarios/cstr.toml --solvers gd fastgd"
    )
    sweeping = command(
        commands,
        sweep,
        "scenarios/pendulum.toml --seeds 20",
        "scenarios/cstr_drifting.toml --only online --vary controllers.online.online.period=1,10,50 --seeds 5",
    )
    for parser in (running, comparing, sweeping):
        parser.add_argument("scenario", metavar="SCENARIO", help="a TOML file")
        parser.add_argument("--out", metavar="DIR", help="default: a folder under results/")
        parser.add_argument("--seed", type=int, help="default: the scenario's")
    for parser in (running, sweeping):
        parser.add_argument("--only", nargs="+", metavar="NAME", help="run only these controllers")
    running.add_argument("--gui", action="store_true", help="watch the quadruped in a window")
    running.add_argument("--gif", metavar="FILE", help="film the quadruped under the last controller; needs no screen")
    running.add_argument("--gif-steps", type=int, default=100, metavar="N", help="how many steps to film")
    comparing.add_argument("--controller", metavar="NAME", help="whose settings to use (default: the first DDKPC)")
    comparing.add_argument(
        "--solvers",
        nargs="+",
        choices=list(CONTENDERS),
        metavar="SOLVER",
        help=f"default: all of {', '.join(CONTENDERS)}",
    )
    comparing.add_argument("--tolerance", type=float, default=TOLERANCE, help="for all of them (default: %(default)g)")
    comparing.add_argument("--steps", type=int, help="default: the whole reference")
    sweeping.add_argument(
        "--vary", action="append", default=[], metavar="KEY=A,B,C", help="a dotted key and its values; may be repeated"
    )
    sweeping.add_argument("--seeds", type=int, default=1, metavar="N")
    sweeping.add_argument("--workers", type=int, metavar="N", help="local processes (default: one per core)")
    sweeping.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")
    sweeping.add_argument(
        "--worker-wait", type=float, default=sweeps.WORKER_WAIT, metavar="SECONDS", help="for that to have a worker"
    )


def _scenario(arguments: argparse.Namespace, suffix: str = "") -> tuple[Scenario, Path]:
    scenario = Scenario.load(arguments.scenario)
    if arguments.seed is not None:
        scenario = scenario.changed({"seed": arguments.seed})
    if getattr(arguments, "only", None):
        scenario = scenario.only(arguments.only)
    return scenario, Path(arguments.out or f"results/{scenario.name}{suffix}")


def demo(arguments: argparse.Namespace) -> Outcome:
    """Learn to control a pendulum from one log, beside a linear predictor and an MPC with the true model."""
    if arguments.rig or arguments.web is not False:
        return rigs.demonstrate(arguments)
    study = run_scenario(Scenario(tomllib.loads((files("casadi_ddkpc.studies") / "demo.toml").read_text()), "demo"))
    plots().save(study.plot(plots().figure(study.channels)), DEMO_PICTURE)
    return Outcome(f"{study}\nPicture: {DEMO_PICTURE}", study.metrics)


def run(arguments: argparse.Namespace) -> Outcome:
    """Run a scenario: print a table, and write plots, trajectories and metrics.json."""
    scenario, folder = _scenario(arguments)
    if (arguments.gui or arguments.gif) and not hasattr(scenario.plant(), "frame"):
        raise SettingError("--gui and --gif need a plant that can be drawn, such as the quadruped. Leave them out.")
    study = run_scenario(scenario, plant_changes={"gui": True} if arguments.gui else None)
    study.write(folder)
    if arguments.gif:
        _film(study, arguments.gif, arguments.gif_steps)
    return Outcome(f"{study}\nResults: {folder}", study.metrics)


def _film(study: Study, path: str, steps: int) -> None:
    plant: Any = study.scenario.test_plant()
    frames: list[Any] = []
    *_, controller = study.controllers.values()
    Study(study.scenario).close_loop(
        "film", plant, controller, lambda: frames.append(plant.frame()), steps=max(steps, 1)
    )
    write_gif(path, frames, plant.dt)


def compare(arguments: argparse.Namespace) -> Outcome:
    """Replay a scenario's problems through each solver, then close the loop with each."""
    scenario, folder = _scenario(arguments, "_compare")
    comparison = Comparison(scenario, arguments.controller, arguments.solvers, arguments.steps, arguments.tolerance)
    comparison.write(folder)
    return Outcome(f"{comparison}\nResults: {folder}", comparison.metrics)


def sweep(arguments: argparse.Namespace) -> Outcome:
    """Run a scenario over seeds and settings. Run it again to resume."""
    scenario, folder = _scenario(arguments, "_sweep")
    vary = dict(map(_variation, arguments.vary))
    result = sweeps.sweep(
        scenario,
        vary,
        arguments.seeds,
        out=folder,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        worker_wait=arguments.worker_wait,
    )
    return Outcome(f"{result}\nResults: {folder}", result.rows)


def _variation(text: str) -> tuple[str, list[Any]]:
    """Read KEY=A,B,C. The values are TOML, or else bare words."""
    key, _, values = text.partition("=")
    if not (key and values):
        raise SettingError(f"--vary takes KEY=A,B,C, such as control.R_delta=0.01,0.1, not {text!r}.")
    try:
        return key.strip(), tomllib.loads(f"values = [{values}]")["values"]
    except tomllib.TOMLDecodeError:
        return key.strip(), [word.strip() for word in values.split(",")]
