"""A million steps with faults in the library, and a minute at 50 Hz on a Modbus server on loopback."""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import show

import casadi_ddkpc as ddkpc
from casadi_ddkpc import rig

sys.path.append(str(Path(__file__).parent.parent / "tests/rig"))
from devices import Device

FAULTS = (np.nan, np.inf, -127.0, 1e300, 200.01)
LOW, HIGH, RATE, SAFE = 0.0, 90.0, 25.0, 0.0


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


def heater_model() -> ddkpc.Predictor:
    heater, u, y = rig.SimulatedHeater(), ddkpc.excitation.levels(800, LOW, HIGH, hold=(2, 25)), []
    for value in u[:, 0]:
        y.append(heater.read()["temp"])
        heater.write({"heater": value})
    return ddkpc.fit(ddkpc.Log(u, y), 4, 15)


def faulted(model: ddkpc.Predictor, steps: int, **settings: object) -> list[object]:
    """One reading in 50 starts a burst of up to 40 lost ones, and one in 200 is a wrong but valid number."""
    guards = {"u_min": LOW, "u_max": HIGH, "du_max": RATE, "u_safe": SAFE, "y_valid": (-20, 200)}
    controller, heater, rng = ddkpc.design(model, **guards, **settings), rig.SimulatedHeater(), np.random.default_rng(0)
    controller.reset(0, 20)
    goal, burst, outside, failed, memory = 50.0, 0, 0, 0, []
    for step in range(1, steps + 1):
        chance, y = rng.random(), heater.read()["temp"]
        burst = rng.integers(1, 40) if chance < 0.02 else max(burst - 1, 0)
        goal = rng.uniform(30, 80) if chance > 0.99 else goal
        y = FAULTS[step % len(FAULTS)] if burst else rng.uniform(-20, 200) if chance < 0.025 else y
        u = controller.step(y, goal)[0]
        outside += not (LOW <= u <= HIGH and (abs(u - heater.heater) <= RATE * (1 + 1e-12) or u == SAFE))
        failed += bool(controller.failures)
        heater.write({"heater": u})
        if step in (steps // 10, steps // 2, steps):
            memory.append(resident_mb())
    return [", ".join(f"{each}" for each in settings.values())[:24], steps, failed, outside, *memory]


if __name__ == "__main__":
    model = heater_model()
    rows = [
        faulted(model, 1_000_000, solver="native"),
        faulted(model, 50_000, solver="native", online=ddkpc.Online(60)),
        faulted(model, 5_000, solver="ipopt"),
    ]
    show("Steps with faults", ["controller", "steps", "failed", "outside limits", "MB at 10 %", "50 %", "end"], rows)

    rows = []
    with tempfile.TemporaryDirectory() as folder, Device("modbus", Path(folder)) as device:
        fitted = ddkpc.fit(rig.experiment(device.rig, 500, check=False).log, horizon=10)
        for solver in ("ipopt", "native"):
            files = {"log": Path(folder, f"{solver}.csv"), "save": Path(folder, "saved"), "save_every": 5}
            run = rig.operate(device.rig, fitted, lambda t: 50 + 15 * (t // 5 % 2), duration=60, solver=solver, **files)
            rows.append([solver, run.samples, run.overruns, run.missed, *run.jitter_ms.values()])
    show("50 Hz for a minute", ["solver", "samples", "overruns", "missed", "jitter (ms): median", "p99", "worst"], rows)
