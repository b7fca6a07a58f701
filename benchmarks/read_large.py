"""Time and peak memory of `read_log` on large CSV files, each read in a fresh process.

Run: python benchmarks/read_large.py
"""

import resource
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from casadi_ddkpc.data.readers import read_log, read_table
from casadi_ddkpc.studies import Scenario
from casadi_ddkpc.support.errors import DDKPCError

ROWS = (100_000, 1_000_000)
WIDTHS = (10_000, 40_000)
MEMORY_CAP = 2_000_000_000
START = datetime(2025, 3, 20)
FORMS = {
    "plain": lambda row, signals: f"{row / 10:.1f},{signals}",
    "decimal commas": lambda row, signals: f"{row / 10:.1f},{signals}".replace(",", ";").replace(".", ","),
    "space-padded": lambda row, signals: f"{row / 10:10.1f},{signals}".replace(",", "   "),
    "ISO dates": lambda row, signals: f"{START + timedelta(seconds=row)},{signals}",
    "zone names": lambda row, signals: f"{START + timedelta(seconds=row):%d-%b-%y %I:%M:%S %p} EST,{signals}",
    "day-first dates": lambda row, signals: f"{START + timedelta(seconds=row):%d.%m.%Y %H:%M:%S},{signals}",
}


def write(path: Path, form: str, rows: int) -> None:
    """Write a time and four signals."""
    signals = [",".join(f"{value:.6f}" for value in row) for row in np.random.default_rng(0).normal(size=(1000, 4))]
    delimiter = {"decimal commas": ";", "space-padded": " "}.get(form, ",")
    with path.open("w") as file:
        print("time", "u1", "u2", "y1", "y2", sep=delimiter, file=file)
        file.writelines(FORMS[form](row, signals[row % 1000]) + "\n" for row in range(rows))


def measure(path: str) -> None:
    start = time.perf_counter()
    log = read_log(path, ["u1", "u2"], ["y1", "y2"])
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{len(log):>10,} {seconds:8.2f} {1e6 * seconds / len(log):8.2f} {peak / 1e6:8.0f}")


def attempt(path: str) -> None:
    """Time a wide table, or the refusal of what lies beyond a limit."""
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    start = time.perf_counter()
    try:
        outcome = f"{len((Scenario.load if path.endswith('toml') else read_table)(path).columns):,} columns"
    except DDKPCError as error:
        outcome = str(error).rpartition(": ")[2]
    print(f"{time.perf_counter() - start:6.2f} s  {outcome}")


def limits(folder: str) -> None:
    texts = {f"{width} wide.csv": (",".join(["1.25"] * width) + "\n") * 30 for width in (*WIDTHS, 60_000)}
    texts["60 MB line.csv"] = "1.25," * 12_000_000
    texts["endless.toml"] = (
        (Path(__file__).parent.parent / "scenarios/pendulum.toml").read_text().replace("hold = 50", "hold = 1e12")
    )
    for name, text in texts.items():
        (path := Path(folder, name)).write_text(text)
        print(f"{name:<16}", end="", flush=True)
        subprocess.run([sys.executable, __file__, "attempt", path], check=True)


def main() -> None:
    print(f"{'form':<16}{'rows':>10} {'seconds':>8} {'µs/row':>8} {'peak MB':>8}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.csv")
        for form in FORMS:
            for rows in ROWS:
                write(path, form, rows)
                print(f"{form:<16}", end="", flush=True)
                subprocess.run([sys.executable, __file__, "measure", path], check=True)
        limits(folder)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        {"measure": measure, "attempt": attempt}[sys.argv[1]](sys.argv[2])
    else:
        main()
