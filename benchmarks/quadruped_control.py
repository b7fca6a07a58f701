"""The three robot experiments over five data seeds."""

import numpy as np
from common import SEEDS, in_parallel, scenario, show

from casadi_ddkpc.studies import run_scenario


def metrics(name: str, seed: int) -> dict[str, dict[str, float]]:
    chosen = scenario(f"quadruped_{name}")
    # The two baselines use no data, so one run of each serves all seeds.
    names = [key for key, recipe in chosen.controllers.items() if recipe.type == "ddkpc" or seed == SEEDS[0]]
    return run_scenario(chosen.only(names), seed).metrics


if __name__ == "__main__":
    for name in ("forward", "switching", "planar"):
        results, rows = in_parallel(metrics, [(name, seed) for seed in SEEDS]), []
        for controller in results[0]:
            runs = [each[controller] for each in results if controller in each]
            for key in (key for key in runs[0] if key.startswith("rmse")):
                errors = np.array([run[key] for run in runs])
                cuts = np.round(100 * (1 - errors / results[0]["nominal"][key]), 1)
                p99 = max(run["p99_ms"] for run in runs)
                rows.append([controller, key, errors.mean(), cuts.mean().round(1), cuts.min(), cuts.max(), p99])
        show(name, ["controller", "measure", "mean (m/s)", "cut (%)", "least", "most", "worst p99 (ms)"], rows)
