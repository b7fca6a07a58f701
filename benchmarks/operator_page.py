"""What the operator's page costs a loop at 50 Hz, and the memory over a long run. It needs Linux and Chromium."""

import argparse
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch
from urllib.parse import urlsplit

from common import show

import casadi_ddkpc as ddkpc
from casadi_ddkpc import rig
from casadi_ddkpc.rig.pace import Pace
from casadi_ddkpc.rig.simulated import RIG_FILE

sys.path.append(str(Path(__file__).parent.parent / "tests" / "rig"))
from browser import chromium

SECONDS = 30
# In seconds: time for the pages to load before the overruns count.
LOADING = 12
SAMPLES = 1_000_000


def child_of(pid: int) -> int:
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return next(int(each) for task in tasks for each in (task / "children").read_text().split())


def megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


@contextmanager
def pages(address: str, count: int) -> Iterator[None]:
    with chromium() as browser:
        for _ in range(count):
            browser.new_page().goto(address)
        yield


@contextmanager
def stalled(address: str, loop: int) -> Iterator[None]:
    """One page stops half way through a request, and then the whole server stops."""
    with socket.create_connection(("127.0.0.1", urlsplit(address).port)) as page:
        page.sendall(b"GET / HTTP/1.1\r\n")
        stopping = threading.Timer(LOADING + 5, os.kill, [child_of(loop), signal.SIGSTOP])
        stopping.start()
        yield


@contextmanager
def crashing(address: str, loop: int) -> Iterator[None]:
    for delay in (5, 15):
        threading.Timer(LOADING + delay, lambda: os.kill(child_of(loop), signal.SIGKILL)).start()
    yield


CASES: dict[str, Callable] = {
    "no page": lambda *_: ExitStack(),
    "five pages": lambda address, _: pages(address, 5),
    "a stalled page and server": stalled,
    "two crashes of the server": crashing,
}


def missed_samples(folder: Path, case: str) -> list[int]:
    """Return the samples that were due once the pages had loaded, those that were left out, and all overruns."""
    flags = f"--reference 60 --solver native --duration {LOADING + SECONDS} --log run.csv" + " --web" * (
        case != "no page"
    )
    (folder / "run.csv").unlink(missing_ok=True)
    command = [sys.executable, "-m", "casadi_ddkpc", "operate", "rig.toml", "model.ddkpc", *flags.split()]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=folder, text=True, **pipes) as loop:
        address = "" if case == "no page" else re.search(r"http://\S+", loop.stderr.readline())[0]
        with CASES[case](address, loop.pid):
            summary = loop.communicate()[0]
    times = ddkpc.read_table(folder / "run.csv").columns[0].values
    due = round(SECONDS / 0.02)
    return [due, due - int((times >= LOADING - 1e-6).sum()), int(re.search(r"(\d+) overruns,", summary)[1])]


def memory(folder: Path) -> list[list[float]]:
    """Run without waiting for the clock, with one page open."""
    rows, address = [], []

    def reference(seconds: float) -> float:
        if round(seconds / 0.02) in (SAMPLES // 10, SAMPLES // 2, SAMPLES - 1):
            rows.append([round(seconds / 0.02), megabytes(os.getpid()), megabytes(server)])
        return 40 + 20 * (seconds // 200 % 2)

    def next_sample(pace: Pace) -> int:
        pace.sample += 1
        return 0

    settings = {"duration": SAMPLES * 0.02, "log": folder / "long.csv", "web": True, "solver": "native"}
    run = threading.Thread(
        target=rig.operate, args=[folder / "rig.toml", folder / "model.ddkpc", reference], kwargs=settings
    )
    with (
        patch.object(Pace, "wait", next_sample),
        patch("casadi_ddkpc.rig.console.Console.say", lambda _, line: address.append(line)),
    ):
        run.start()
        while not address:
            time.sleep(0.1)
        server = child_of(os.getpid())
        with pages(re.search(r"http://\S+", address[0])[0], 1):
            run.join()
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", action="store_true", help="measure that, and not the overruns")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "rig.toml").write_text(RIG_FILE)
        rig.experiment(folder / "rig.toml", 600, progress=False).model.save(folder / "model.ddkpc")
        if parser.parse_args().memory:
            show("Memory in MB", ["samples", "the loop", "the page's server"], memory(folder))
        else:
            rows = [[case, *missed_samples(folder, case)] for case in CASES]
            show("At 50 Hz", ["case", "samples due", "left out", "overruns, with the loading"], rows)
