"""The quadruped's locomotion stack alone: does it stay up, repeat exactly, and run fast enough?

Run with: python benchmarks/quadruped_stack.py
"""

import sys
import time
from typing import Any

import numpy as np

from casadi_ddkpc.plants.quadruped import Quadruped
from casadi_ddkpc.support.checks import Array

SETTLING_SECONDS = 3
WALL_SECONDS_ALLOWED = 0.2

# Each case is its simulated seconds and the plant's arguments.
CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "(1.0, 0), no payload": (90, {"axes": "xy", "velocity": [1.0, 0], "payload": 0}),
    "(1.0, 0), 2 kg": (90, {"axes": "xy", "velocity": [1.0, 0], "payload": 2}),
    "(1.0, 0.3), no payload": (90, {"axes": "xy", "velocity": [1.0, 0.3], "payload": 0}),
    "(1.0, 0.3), 2 kg": (90, {"axes": "xy", "velocity": [1.0, 0.3], "payload": 2}),
    "paper: forward": (40, {}),
    "paper: switching": (40, {"velocity": [0.8, 0], "payload": [[0, 0], [10, 2], [30, 0]]}),
    "paper: planar": (40, {"axes": "xy", "velocity": [[0, 0.45, 0.15], [12, 0.6, 0.3], [28, 0.45, 0.15]]}),
}


def nominal_errors(plant: Quadruped, seconds: int) -> Array:
    """Walk without a residual command. A fall raises an error."""
    return np.array([plant.reset(), *(plant.step(plant.rest_input) for _ in range(round(seconds / plant.dt)))])


def main() -> int:
    """Run every case twice, print a table, and return 1 if a case is too slow or does not repeat."""
    print("| Case | Walked (s) | RMSE (m/s) | Repeats exactly | Wall s per simulated s |\n|---|---|---|---|---|")
    passed = True
    for name, (seconds, arguments) in CASES.items():
        started = time.perf_counter()
        errors, again = (nominal_errors(Quadruped(**arguments), seconds) for _ in range(2))
        pace = (time.perf_counter() - started) / (2 * seconds)
        repeats = np.array_equal(errors, again)
        rmse = np.sqrt(np.mean(errors[round(SETTLING_SECONDS / Quadruped.dt) :] ** 2, axis=0))
        rmse_text = ", ".join(f"{each:.4f}" for each in rmse)
        print(f"| {name} | {seconds} | {rmse_text} | {'yes' if repeats else 'no'} | {pace:.3f} |", flush=True)
        passed &= repeats and pace < WALL_SECONDS_ALLOWED
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
