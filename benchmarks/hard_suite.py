"""Closed-loop cost of `fit(log)` on hard logs, over that of a true-model MPC with several starts."""

from time import perf_counter

import numpy as np
from common import AIMS, arguments, in_parallel, show
from hard_cases import CASES, OTHERS

import casadi_ddkpc as ddkpc

VARIANTS = {"default": {}, "direct": {"form": "direct"}, "linear": {"kernel": None}}


def best_cost(name: str, aim: float) -> float:
    case = (CASES | OTHERS)[name]
    return case.cost(case.best_run(aim=aim))


def figures(name: str, seed: int) -> list[float]:
    """Return the cost of each variant, and the seconds of the default fit."""
    case, costs, seconds = (CASES | OTHERS)[name], [], []
    for settings in VARIANTS.values():
        log, started = case.log(seed)[0], perf_counter()
        model = ddkpc.fit(log, **settings)
        seconds.append(perf_counter() - started)
        controller = ddkpc.Controller(model, solver="native", offset_free=case.offset_free, **case.control)
        costs.append(case.cost(case.run(controller, seed)))
    return [*costs, seconds[0]]


if __name__ == "__main__":
    names, seeds = arguments(__doc__, CASES, OTHERS)
    aimed = in_parallel(best_cost, [(name, aim) for aim in (1.0, *AIMS) for name in names])
    best, *beside = np.reshape(aimed, (-1, len(names)))
    rows = [[name, *excess.round(1)] for name, excess in zip(names, 100 * (beside / best - 1).T, strict=True)]
    show("What aiming beside the set points adds to the true-model MPC's cost, in %", ["case", *map(str, AIMS)], rows)
    results = np.reshape(in_parallel(figures, [(name, seed) for name in names for seed in seeds]), (len(names), -1, 4))
    excess = 100 * (results[..., :3] / best[:, None, None] - 1)
    rows = [
        [name, *(round(f(variant), 1) for variant in each.T for f in (np.median, np.max)), seconds.max().round(1)]
        for name, each, seconds in zip(names, excess, results[..., 3], strict=True)
    ]
    header = ["case", *(f"{name} {kind}" for name in VARIANTS for kind in ("median", "worst")), "longest fit (s)"]
    show("Cost above the true-model MPC in %", header, rows)
    rows = [
        [name, np.sum(each <= 5), np.sum(each > 30), each.size] for name, each in zip(VARIANTS, excess.T, strict=True)
    ]
    show("Runs", ["fit", "within 5 %", "over 30 %", "all"], rows)
