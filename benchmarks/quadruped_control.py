"""The three robot experiments over five data seeds."""

from typing import Any

import numpy as np
from common import SEEDS, in_parallel, scenario, show

from casadi_ddkpc.studies import Study


def metrics(name: str, seed: int) -> dict[str, dict[str, float]]:
    chosen = scenario(f"quadruped_{name}")
    # The two baselines use no data, so one run of each serves all seeds.
    names = [key for key, recipe in chosen.controllers.items() if recipe.type == "ddkpc" or seed == SEEDS[0]]
    study = Study(chosen.changed({"seed": seed}))
    between = {each: tick_rmse(study, each) for each in names}
    return {each: figures | {"rmse_every_4_ms": between[each]} for each, figures in study.metrics.items()}


def tick_rmse(study: Study, name: str) -> float:
    """Close a loop, and return the RMS error at every tick of the locomotion stack, not only at the samples."""
    plant: Any = study.scenario.test_plant()
    errors, trunk_at = [], plant._upright_trunk

    def watched(time: float) -> Any:
        trunk = trunk_at(time)
        if time > (study.scenario.rest + study.scenario.skip) * plant.dt:
            errors.append((time, trunk.velocity[: len(plant.setpoint)] - plant.setpoint))
        return trunk

    controller = study.build(name, plant)
    plant._upright_trunk = watched
    study.close_loop(name, plant, controller)
    # A sample's instant is seen twice.
    return float(np.sqrt(np.mean(np.square(list(dict(errors).values())))))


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
