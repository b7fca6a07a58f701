"""Time and memory of `fit`, and the memory of online learning. Each measurement has a process of its own."""

import resource
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from common import alone, scenario, show

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Pendulum


def fit_cost(plant: str, samples: int) -> list[Any]:
    chosen = scenario(plant, {"excitation.samples": samples, "noise": {"std": 0.01}})
    if plant == "pendulum":  # A long log would otherwise go over the top now and then.
        chosen = chosen.changed({"excitation.low": -5, "excitation.high": 5})
    log, started = chosen.log, perf_counter()
    model = ddkpc.fit(log)
    return [
        plant,
        samples,
        perf_counter() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        len(model.dictionary),
    ]


def memory_growth(solver: str, period: int, steps: int) -> list[Any]:
    model = ddkpc.fit(scenario("pendulum").log, 3, 10, budget=265)
    controller = ddkpc.Controller(model, 10, u_min=-10, u_max=10, solver=solver, online=ddkpc.Online(265, period, nu=0))
    controller.reset(np.zeros(3), np.zeros(3))
    plant, rng, sizes = Pendulum(), np.random.default_rng(0), []
    y = plant.reset()
    for step in range(steps):
        y = plant.step(controller.step(y + 0.005 * rng.normal(), 0.5 * np.sin(step / 15)))
        if step + 1 in (steps // 10, steps // 2, steps):
            sizes.append(int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20)
    return [solver, steps, controller.adaptation.counts["rebuilt"], *sizes]


if __name__ == "__main__":
    cases = [(plant, samples) for samples in (1000, 100_000) for plant in ("pendulum", "quadruple_tank")]
    show("fit", ["plant", "samples", "seconds", "peak MB", "entries"], [alone(fit_cost, *case) for case in cases])
    rows = [alone(memory_growth, *case) for case in [("ipopt", 1, 2010), ("native", 10, 100_000)]]
    show("Resident memory in MB", ["solver", "steps", "rebuilds", "at 10 %", "at 50 %", "at the end"], rows)
