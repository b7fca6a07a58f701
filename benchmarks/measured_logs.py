"""Public logs through the commands, with no options. docs/performance.md says where to get the files."""

import argparse
import contextlib
import io
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import in_parallel, show
from grey_tanks import GreyTanks

import casadi_ddkpc as ddkpc
from casadi_ddkpc.cli.main import main
from casadi_ddkpc.studies import simulate
from casadi_ddkpc.support.display import cell

# The official split: the rows to fit, the multisine, the whole arrowhead, and that without its extrapolating end.
SILVERBOX_ROWS = (slice(40650, 105712), slice(105712, 127400), slice(100, 40575), slice(100, 32100))
# The file, its input and output, and its rows: for the fit, and for any tests.
LOGS: dict[str, list[tuple[Any, ...]]] = {
    "EMPS": [(f"emps_{part}.mat", "vir", "qm", slice(None)) for part in ("train", "test")],
    "Silverbox": [("silverbox.mat", "V1", "V2", rows) for rows in SILVERBOX_ROWS],
    "Cascaded Tanks": [("cascaded_tanks.csv", f"u{part}", f"y{part}", slice(None)) for part in ("Est", "Val")],
    "Cascaded Tanks, second record": [
        ("cascaded_tanks.csv", f"u{part}", f"y{part}", slice(None)) for part in ("Val", "Est")
    ],
    "robot arm": [("robot_arm.dat", 0, 1, slice(None))],
    "ball and beam": [("ballbeam.dat", 0, 1, slice(None))],
}
VARIANTS = {"default": [], "linear": ["--kernel", "none"], "direct": ["--form", "direct"]}
TANK_LEVELS = np.repeat([7, 4, 5.5], 200)


def command(*words: Any) -> Any:
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
        status = main([*map(str, words), "--json"])
    return None if status else json.loads(printed.getvalue())


def settling(run: Any, log: ddkpc.Log, stretches: int = 3) -> list[float]:
    """Return the error and the input's spread in the last fifth at each set point, in % of the log's deviations."""
    _, u, y, reference = (np.reshape(each, (stretches, -1)) for each in run.T[:4])
    late = slice(-u.shape[1] // 5, None)
    return [
        100 * np.sqrt(np.mean((y - reference)[:, late] ** 2)) / log.y.std(),
        100 * u[:, late].std(1).max() / log.u.std(),
    ]


def records(folder: Path, name: str) -> list[ddkpc.Log]:
    """Return the record to fit, and then those to test on."""
    return [ddkpc.read_log(folder / file, u, y)[rows] for file, u, y, rows in LOGS[name]]


def figures(folder: Path, name: str, variant: str) -> list[Any]:
    logs = records(folder, name)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        paths = [f"record{number}.csv" for number in range(len(logs))]
        for path, log in zip(paths, logs, strict=True):
            np.savetxt(path, log.values, delimiter=",", header="u,y", comments="")
        fitted = command("fit", paths[0], "--inputs", "u", "--outputs", "y", *VARIANTS[variant])
        row = [name, variant, fitted["form"], fitted["past"], fitted["horizon"]]
        errors = [command("predict", "model.ddkpc", path)["free_run_rmse"][0] for path in paths[1:]]
        row.append(", ".join(map(cell, errors)) or None)
        on_grey_box = []
        for flag in ("--no-offset-free", "--offset-free"):
            command("simulate", "model.ddkpc", flag, "--solver", "native", "-o", "run.csv", "--save", "saved.ddkpc")
            row += settling(np.loadtxt("run.csv", delimiter=",", skiprows=1), logs[0])
            if name.startswith("Cascaded Tanks"):
                run = simulate(GreyTanks.fitted(logs[0]), ddkpc.load("saved.ddkpc"), TANK_LEVELS, rest=100)
                on_grey_box += [run.settled_rmse(), run.u.reshape(3, -1)[:, -50:].std(axis=1).max()]
    return [row, on_grey_box]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--logs", nargs="+", choices=list(LOGS), default=list(LOGS))
    parser.add_argument("--fits", nargs="+", choices=list(VARIANTS), default=list(VARIANTS))
    given = parser.parse_args()
    results = in_parallel(figures, [(given.folder.resolve(), name, each) for name in given.logs for each in given.fits])
    loops = ["error", "spread of u", "offset-free: error", "spread of u"]
    header = ["log", "fit", "form", "past", "horizon", "free-run RMSE", *loops]
    show(
        "Free runs, and settling against the model itself in % of the log's deviations", header, [r for r, _ in results]
    )
    rows = [[*row[:2], *grey] for row, grey in results if grey]
    show("The tanks' controllers on the grey-box model (V)", ["log", "fit", *loops], rows)
