"""Modbus RTU on a pseudo-terminal, with answers that are delayed, dropped, doubled or garbled at random."""

import sys
from pathlib import Path

from common import in_parallel, show

sys.path.append(str(Path(__file__).parent.parent / "tests" / "rig"))
from rtu_noise import noisy_run

# Whether the loop writes too, and the share of the answers that are spoilt.
CASES = [(writes, share) for writes in (True, False) for share in (0.05, 0.2)]
REQUESTS = 25_000
COUNTS = ["requests", "faults", "right", "lost", "wrong"]


def counted(writes: bool, share: float) -> list[int]:
    counts = noisy_run(REQUESTS, share, writes=writes, seed=1)
    return [counts[each] for each in COUNTS]


if __name__ == "__main__":
    rows = [[*case, *counts] for case, counts in zip(CASES, in_parallel(counted, CASES), strict=True)]
    show("Readings", ["writes", "spoilt share", *COUNTS], rows)
