"""Plants with several minima, with the search and without, against a true-model MPC with many starts."""

import casadi as ca
import hard_cases
import hard_plants as plants
import numpy as np
from common import arguments, in_parallel, show
from hard_cases import REST, Case, random_levels

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Drifting, Ramp

STARTS = 9
CUBIC = Case(
    plants.hammerstein(lambda u: 3 * u**3 - 1.2 * u, 3),
    random_levels((1, 10)),
    levels=(0.2, 1.2, -1.2, 0.9, -0.2, 0.6),
    horizon=10,
    starts=STARTS,
)
CASES = {
    # Only a low flow reaches the low set points, and more flow lowers the output at first.
    "reactor whose gain changes sign": Case(
        plants.sign_changing_reactor(0.6),
        random_levels((2, 20)),
        levels=(-0.02, -0.12, -0.005, -0.08, -0.14, -0.02),
        horizon=20,
        starts=STARTS,
        control={"Q": 1000, "R_delta": 0.1, "u_min": -1, "u_max": 1},
    ),
    "cubic valve": CUBIC,
    "dead zone": Case(
        hard_cases.CASES["dead zone"].plant, random_levels((2, 12)), levels=(0.1, -0.1, 0.5, 0.05, -0.2), starts=STARTS
    ),
    "cubic valve, drifting": CUBIC,
}
# Plants that no rule was developed on.
OTHERS = {
    "sine valve": Case(
        plants.two_lags(1, 4, lambda u: 0.6 * ca.sin(5 * u) + 0.7 * u),
        random_levels((1, 10)),
        levels=(0.3, 0.75, -0.4, -0.75, 0.1),
        horizon=12,
        starts=STARTS,
    ),
    "lopsided parabola": Case(
        plants.hammerstein(lambda u: u - 1.3 * u**2, 5),
        random_levels((2, 12)),
        levels=(0.15, -0.25, -1.2, 0.1, -1.6, -0.1),
        horizon=12,
        starts=STARTS,
    ),
    "wide dead zone, drifting": Case(
        plants.two_lags(2, 5, lambda u: plants.dead_zone(u, 0.45)),
        random_levels((2, 15)),
        levels=(0.1, -0.3, 0.4, -0.1, 0.2),
        starts=STARTS,
    ),
}
# A run sticks if it ends a set point this share of their span further off than the true-model MPC.
STUCK = 0.1


def plant_for(name: str) -> object:
    case = (CASES | OTHERS)[name]
    drift = Ramp(0.9, REST, REST + len(case.levels) * case.hold)
    return Drifting(case.plant(), {"gain": drift}) if "drifting" in name else case.plant()


def outcome(case: Case, run: object) -> list[float]:
    """Return the cost, and the error at the end of each set point as a share of their span."""
    ends = np.abs(run.y - run.reference).reshape(-1, case.hold)[:, -10:].mean(axis=1)
    return [case.cost(run), *ends / np.ptp(case.levels)]


def best(name: str) -> list[float]:
    case = (CASES | OTHERS)[name]
    return outcome(case, case.best_run(plant_for(name)))


def figures(name: str, seed: int) -> list[list[float]]:
    case = (CASES | OTHERS)[name]
    model, online = ddkpc.fit(case.log(seed)[0]), ddkpc.Online() if "drifting" in name else None
    controllers = (
        ddkpc.Controller(form, solver="native", search=search, online=online, **case.control)
        for form, search in ((model, "auto"), (model, "local"), (model.direct, "auto"))
    )
    return [outcome(case, case.run(each, seed, plant_for(name))) for each in controllers]


if __name__ == "__main__":
    names, seeds = arguments(__doc__, CASES, OTHERS)
    rows = []
    for name, ideal in zip(names, in_parallel(best, [(name,) for name in names]), strict=True):
        results = np.array(in_parallel(figures, [(name, seed) for seed in seeds]))
        excess, stuck = 100 * (results[..., 0] / ideal[0] - 1), (results - ideal)[..., 1:].max(axis=2) > STUCK
        for number, label in enumerate(("default", "search='local'", "direct form")):
            costs = excess[:, number]
            rows.append([name, label, np.median(costs).round(1), costs.max().round(1), stuck[:, number].sum()])
    show("Cost above the true-model MPC in %", ["plant", "controller", "median", "worst", "runs that stick"], rows)
