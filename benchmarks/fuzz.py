"""Damaged logs and stored files, which must give a result or one of the library's own errors, quickly.

Run: python benchmarks/fuzz.py [--minutes 10] [--first-seed 0]
"""

import argparse
import io
import json
import random
import re
import resource
import signal
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import scipy.io
from random_exports import random_export

import casadi_ddkpc as ddkpc

MEMORY_CAP = 3_000_000_000
HANG_SECONDS = 20
STORED = sorted((Path(__file__).parent.parent / "tests/stored").glob("*.ddkpc"))
PIECES = [
    b"",
    b"\n",
    b'"',
    b",",
    b";",
    b"\0",
    b"\xff",
    b"-",
    b"1e308",
    b"9" * 20,
    b"1e-300",
    b"Bad",
    b" EDT",
    b":",
    b" ",
]
ODD_VALUES = [None, True, -1, 0, 1, 3, 10**9, 1e308, float("nan"), "", "auto", [], [[]], {}, [1, 2, 3]]


class Hang(BaseException):
    """Not an `Exception`, so that no reader can turn it into a message."""


def damaged(content: bytes, chance: random.Random) -> bytes:
    """Replace, repeat, move or cut some stretches."""
    for _ in range(chance.choice([1, 1, 3, 20])):
        start = chance.randrange(min(len(content), chance.choice([200, 10**9])) + 1)
        end = start + chance.choice([0, 1, 1, 4, 40, 400])
        elsewhere = chance.randrange(len(content) + 1)
        choices = [*PIECES, chance.randbytes(1), content[start:end] * 3, content[elsewhere : elsewhere + 60]]
        content = content[:start] + chance.choice([*choices, *[str(chance.randrange(10)).encode()] * 8]) + content[end:]
    return content[: chance.randrange(len(content) + 1)] if chance.random() < 0.1 else content


def container(chance: random.Random) -> dict[str, bytes]:
    columns = {name: np.arange(30.0) for name in ("time", "valve", "temp", "flow")}
    writers: dict[str, Callable[[io.BytesIO], Any]] = {
        "log.npz": lambda file: np.savez(file, **columns),
        "log.mat": lambda file: scipy.io.savemat(file, columns),
        "log.xlsx": lambda file: pandas.DataFrame(columns).to_excel(file),
    }
    name, file = chance.choice(sorted(writers)), io.BytesIO()
    writers[name](file)
    return {name: file.getvalue()}


def read_damaged_log(seed: int, folder: Path) -> None:
    chance = random.Random(seed)
    files = container(chance) if chance.random() < 0.1 else random_export(seed).files
    victim = chance.choice(sorted(files))
    for name, content in files.items():
        (folder / name).write_bytes(damaged(content, chance) if name == victim else content)
    options = chance.choice([{}, {}, {"resample": 120.0}, {"intermittent": "flow"}, {"shift": 1}, {"time": None}])
    table = ddkpc.read_table([folder / name for name in files])
    table.to_log("valve", ["temp", "flow"], **options)
    table.time_base()


def with_odd_value(tree: Any, chance: random.Random) -> Any:
    if not isinstance(tree, dict | list) or not tree or chance.random() < 0.05:
        return chance.choice(ODD_VALUES)
    key = chance.choice(list(tree) if isinstance(tree, dict) else range(len(tree)))
    tree[key] = with_odd_value(tree[key], chance)
    return tree


def load_damaged_file(seed: int, folder: Path) -> None:
    """Damage what is inside the archive, as its checksums would catch all else."""
    chance, path = random.Random(seed), folder / "damaged.ddkpc"
    with zipfile.ZipFile(chance.choice(STORED)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    victim = chance.choice(["header.json", chance.choice(sorted(members))])
    if victim == "header.json" and chance.random() < 0.8:
        members[victim] = json.dumps(with_odd_value(json.loads(members[victim]), chance)).encode()
    else:
        members[victim] = damaged(members[victim], chance)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    loaded = ddkpc.load(path)
    if isinstance(loaded, ddkpc.Controller):
        at_rest = np.zeros(loaded.model.layout.outputs)
        loaded.step(at_rest, at_rest)


def outcome_of(case: Callable[[int, Path], None], seed: int, folder: Path) -> str:
    signal.alarm(HANG_SECONDS)
    try:
        case(seed, folder)
    except ddkpc.DDKPCError as error:
        # The readers wrap what they did not foresee. In text, that is a fault of ours.
        if re.search(r"\.csv: It cannot be read \((?!Unicode)", str(error)):
            print(f"{case.__name__}, seed {seed}: {error}", flush=True)
            return "refused without a cause"
        return "refused"
    except (Exception, Hang):
        print(f"{case.__name__}, seed {seed}:\n{traceback.format_exc(-2, chain=False)}", flush=True)
        return "FAILED"
    finally:
        signal.alarm(0)
    return "read"


def give_up(*_: object) -> None:
    raise Hang


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    signal.signal(signal.SIGALRM, give_up)
    warnings.simplefilter("ignore")
    counts: Counter[tuple[str, str]] = Counter()
    seed, end = arguments.first_seed, time.monotonic() + 60 * arguments.minutes
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < end:
            for case in (read_damaged_log, load_damaged_file):
                counts[case.__name__, outcome_of(case, seed, Path(folder))] += 1
            seed += 1
    for (case, outcome), count in sorted(counts.items()):
        print(f"{case:<20}{outcome:<26}{count:>7,}")


if __name__ == "__main__":
    main()
