"""The controllers that are scored on a case. Those that do not depend on `fit` are cached on disk."""

import hashlib
import json
from collections.abc import Callable
from functools import wraps
from pathlib import Path

import numpy as np
from tuned_pid import best_pid

import casadi_ddkpc as ddkpc
from casadi_ddkpc.studies import PID
from casadi_ddkpc.support.files import write_text

from .case import Case, Policy, Record
from .scoring import FAILED, Score, costs, score
from .true_mpc import TrueMPC

BENCHMARKS = Path(__file__).parent.parent
CACHE = BENCHMARKS.parent / "build" / "quality"
SOURCES = [*sorted(Path(__file__).parent.glob("*.py")), BENCHMARKS / "hard_plants.py", BENCHMARKS / "tuned_pid.py"]


def cached(contender: Callable[..., Score]) -> Callable[..., Score]:
    """Keep each score until the case, or the code that makes and runs it, changes."""

    @wraps(contender)
    def lookup(case: Case, *arguments: float) -> Score:
        content = [path.read_bytes() for path in SOURCES] + [case.log.values.tobytes(), repr(arguments).encode()]
        digest = hashlib.sha256(b"".join(content)).hexdigest()[:16]
        path = CACHE / f"{contender.__name__}-{case.seed}-{digest}.json"
        if not path.exists():
            write_text(path, json.dumps(contender(case, *arguments)))
        return Score(*json.loads(path.read_text()))

    return lookup


@cached
def true_mpc(case: Case, aim: float = 1.0) -> Score:
    """Score the yardstick, which aims at `aim` times the set points."""
    return score(case, case.run(TrueMPC(case, aim)))


@cached
def tuned_pid(case: Case) -> Score:
    """Score the PID that is optimised on this very run. The plant must have one input."""

    def run(pid: PID) -> Record:
        copies = len(pid.kp)
        pid.reset(np.zeros(copies), np.zeros(copies))
        return case.run(lambda row, reading, _: pid.step(reading, case.reference[row])[None], copies)

    scale = np.copysign(case.log.u.std() / case.log.y.std(), case.plant.mixing[0, 0])
    pid = best_pid(lambda pids: costs(case, run(pids)), scale, case.log.u.min(), case.log.u.max())
    return score(case, run(pid))


def policy_of(case: Case, controller: ddkpc.Controller) -> Policy:
    """Start a controller at rest, and return it as a policy that sees the readings alone."""
    measured = case.conditions.disturbance if case.has_disturbance else [None] * len(case.reference)
    controller.reset(np.zeros(case.plant.inputs), np.zeros(case.plant.outputs), measured[0])

    def policy(row: int, reading: np.ndarray, _: object) -> np.ndarray:
        return controller.step(reading[:, 0], case.reference[row], disturbance=measured[row])[:, None]

    return policy


def closed_loop(case: Case, controller: ddkpc.Controller) -> Score:
    """Score one of our controllers. One that gives up has failed."""
    try:
        return score(case, case.run(policy_of(case, controller)))
    except ddkpc.ControlFailure:
        return FAILED
