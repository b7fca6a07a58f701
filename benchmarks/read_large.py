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

from casadi_ddkpc.data.readers import read_log

ROWS = (100_000, 300_000, 1_000_000)
START = datetime(2025, 3, 20)
FORMS = {
    "plain": lambda row, signals: f"{row / 10:.1f},{signals}",
    "decimal commas": lambda row, signals: f"{row / 10:.1f},{signals}".replace(",", ";").replace(".", ","),
    "space-padded": lambda row, signals: f"{row / 10:10.1f},{signals}".replace(",", "   "),
    "ISO dates": lambda row, signals: f"{START + timedelta(seconds=row)},{signals}",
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


def main() -> None:
    print(f"{'form':<16}{'rows':>10} {'seconds':>8} {'µs/row':>8} {'peak MB':>8}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.csv")
        for form in FORMS:
            for rows in ROWS:
                write(path, form, rows)
                print(f"{form:<16}", end="", flush=True)
                subprocess.run([sys.executable, __file__, path], check=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        main()
