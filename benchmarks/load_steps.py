"""Load steps at a fixed set point, against a PID that is optimised on the same run; and what `offset_free` costs without."""

import hard_plants as plants
import numpy as np
from common import arguments, in_parallel, show
from hard_cases import REST, Case, random_levels

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Drifting, Steps
from casadi_ddkpc.studies import PID, simulate

CASES = {
    "slow lag": Case(
        plants.hammerstein(lambda u: u, 33), random_levels((3, 30)), levels=(0.3, -0.2, 0.1, -0.3, 0), hold=100
    ),
    "integrator": Case(plants.integrator(0.08, 3), random_levels((2, 10)), levels=(1, -0.8, 0.4, -1.2, 0), hold=75),
    "dead time": Case(plants.delayed(8, 6), random_levels((2, 15))),
    "nonlinear oscillator": Case(plants.oscillator(0.35), random_levels((2, 10))),
}
# Plants that no rule was developed on.
OTHERS = {
    "two lags": Case(plants.two_lags(4, 12), random_levels((2, 25)), hold=75),
    "tank": Case(plants.draining_tank(20), random_levels((3, 25)), hold=75),
    "long dead time, slow lag": Case(plants.delayed(14, 20), random_levels((3, 30)), hold=100),
    "softly damped oscillator": Case(plants.oscillator(0.2, 0.25, 0.5), random_levels((3, 15), 0.7), hold=75),
}
LOADS = Steps([0.3, -0.2, 0.1, 0.0], at=[REST + 20 + 100 * number for number in range(4)])


def load_cost(case: Case, controller: object, seed: int) -> float:
    plant = Drifting(case.plant(), {"load": LOADS})
    return case.cost(simulate(plant, controller, np.zeros(420), noise=case.log(seed)[1], seed=seed, rest=REST))


def pid_cost(name: str, seed: int) -> float:
    case = (CASES | OTHERS)[name]
    return load_cost(case, PID.tuned(lambda each: load_cost(case, each, seed), 1.0, u_min=-1, u_max=1), seed)


def figures(name: str, seed: int) -> list[float]:
    case, pid = (CASES | OTHERS)[name], pid_cost(name, seed)
    model = ddkpc.fit(case.log(seed)[0])
    corrected, plain, direct = (
        ddkpc.Controller(form, solver="native", offset_free=offset_free, **case.control)
        for form, offset_free in ((model, True), (model, False), (model.direct, True))
    )
    added = case.cost(case.run(corrected, seed)) / case.cost(case.run(plain, seed)) - 1
    return [
        load_cost(case, corrected, seed) / pid,
        load_cost(case, direct, seed) / pid,
        100 * added,
        model.offset_speed,
    ]


if __name__ == "__main__":
    names, seeds = arguments(__doc__, CASES, OTHERS)
    results = np.reshape(in_parallel(figures, [(name, seed) for name in names for seed in seeds]), (len(names), -1, 4))
    rows = [
        [
            name,
            *np.exp(np.log(each[..., :2]).reshape(-1, 2).mean(axis=0)),
            *each[..., :3].reshape(-1, 3).max(axis=0),
            np.median(each[..., 3]),
        ]
        for name, each in [*zip(names, results, strict=True), ("all", results)]
    ]
    header = ["plant", "mean", "direct mean", "worst", "direct worst", "added with no load (%), worst", "speed"]
    show("Cost over the PID's, as the geometric mean and the worst of the seeds", header, rows)
