"""Closed-loop cost of the default fit and of the linear predictor, above that of an MPC with the true model."""

import numpy as np
from common import PLANTS, SEEDS, in_parallel, scenario, show

from casadi_ddkpc.studies import run_scenario


def excess_cost(plant: str, noise: float, seed: int, changes: dict[str, object]) -> list[float]:
    metrics = run_scenario(
        scenario(plant, {"noise.relative": noise, "control.solver": "native", **changes}), seed
    ).metrics
    return [100 * (metrics[name]["cost"] / metrics["true_model"]["cost"] - 1) for name in ("default", "linear")]


if __name__ == "__main__":
    cases = [(plant, plant, {}) for plant in PLANTS]
    cases.append(("vehicle, past 3, horizon 10", "vehicle", {"fit.past": 3, "fit.horizon": 10}))
    cases.append(("vehicle, past chosen, horizon 10", "vehicle", {"fit": {"horizon": 10}}))
    cases += [(f"{each}, past chosen", each, {"fit": {"horizon": 10}}) for each in ("pendulum", "quadruple_tank")]
    rows = []
    for label, plant, changes in cases:
        for noise in (0.0, 0.01):
            excess = np.array(in_parallel(excess_cost, [(plant, noise, seed, changes) for seed in SEEDS]))
            rows.append([label, noise, *(round(f(each), 2) for each in excess.T for f in (np.median, np.max))])
    header = ["plant", "noise", "default median", "default worst", "linear median", "linear worst"]
    show("Cost above the true-model MPC in %, over 5 seeds", header, rows)
