"""Tracking after the plant has changed: online learning, offset correction, limits and measured disturbances."""

import numpy as np
from common import SEEDS, in_parallel, scenario, show

from casadi_ddkpc.studies import Study, run_scenario

NONLINEAR = {"pendulum": 1.5, "cstr": -3.0, "quadruple_tank": 0.5, "inverted_pendulum": 1.5}
# Set points that stay within reach when the gain falls by a quarter.
LEVELS = {
    "pendulum": [0.5, -0.7, 0.8, 0.0],
    "cstr": [318, 307, 321, 310],
    "quadruple_tank": [[18, 18], [9, 12], [14, 10], [5, 6]],
    "inverted_pendulum": [0.5, -0.6, 0.7, 0.0],
}


def online_figures(plant: str, seed: int) -> list[float]:
    drifting = scenario(f"{plant}_drifting", {"seed": seed, "control.solver": "native"})
    study = run_scenario(drifting)
    static, *others = (each["settled_rmse"] for each in study.metrics.values())

    def cost_ratio(changes: dict[str, object]) -> float:
        steady = Study(drifting.changed({"drift": {}, **changes}))
        for name in ("online", "static"):
            steady.close_loop(name, steady.scenario.test_plant(), study.controllers[name])
        return steady.metrics["online"]["cost"] / steady.metrics["static"]["cost"]

    rest = {"reference": {"levels": LEVELS[plant][:2], "hold": [5000, 40]}, "metrics.skip": 5000}
    return [
        static / np.ptp(drifting.reference),
        *np.divide(others, static),
        cost_ratio({"metrics.skip": 0}),
        cost_ratio(rest),
    ]


def settled_errors(plant: str, noise: float, seed: int) -> list[float]:
    changes = {"seed": seed, "noise.relative": noise, "reference": {"levels": LEVELS[plant], "hold": 100}}
    study = Study(scenario(plant, changes))
    controller, errors = study.build("default", None, solver="native", offset_free=True), []
    for change in ({"gain": 0.75}, {"gain": 1.25}, {"load": NONLINEAR[plant]}):
        errors.append(study.close_loop("", study.scenario.plant(change), controller).settled_rmse())
    low, span = np.min(LEVELS[plant], axis=0), np.ptp(LEVELS[plant], axis=0)
    limit = low + 0.8 * span
    run = study.close_loop("", study.scenario.plant(), study.build("default", None, solver="native", y_max=limit))
    return [*(100 * np.array(errors) / span.mean()), 100 * np.max((run.y - limit) / span)]


if __name__ == "__main__":
    rows = []
    for plant in ("pendulum", "cstr"):
        figures = np.array(in_parallel(online_figures, [(plant, seed) for seed in SEEDS]))
        rows += [
            [plant, name, *statistic(figures, axis=0)] for name, statistic in (("mean", np.mean), ("worst", np.max))
        ]
    header = [
        "plant",
        "",
        "static / span",
        "online",
        "paper's rule",
        "offset-free",
        "cost, no drift",
        "cost after rest",
    ]
    show("Settled error after a 25 % drift, and costs, as ratios to the static controller's; 5 seeds", header, rows)

    rows = [
        [plant, noise, *np.max(in_parallel(settled_errors, [(plant, noise, seed) for seed in SEEDS]), axis=0).round(2)]
        for plant in NONLINEAR
        for noise in (0.0, 0.01)
    ]
    header = ["plant", "noise", "gain 0.75", "gain 1.25", "load", "excess over y_max"]
    show("Settled RMS error with offset_free, and output limits, in % of the span; worst of 5 seeds", header, rows)
