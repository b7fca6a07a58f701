"""Load steps at a fixed set point, against a PID that is optimised on the same run."""

import hard_plants as plants
import numpy as np
from common import arguments, in_parallel, show
from hard_cases import LEVELS, REST, Case, random_levels
from scipy.stats import gmean
from tuned_pid import best_pid

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Drifting, Steps
from casadi_ddkpc.studies import PID, simulate

CASES = {
    "slow lag": Case(
        plants.hammerstein(lambda u: u, 33), random_levels((3, 30)), levels=np.multiply(LEVELS, 0.5), hold=100
    ),
    "integrator": Case(plants.integrator(0.08, 3), random_levels((2, 10)), levels=np.multiply(LEVELS, 2), hold=75),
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
STEPS = 420


def load_cost(case: Case, controller: object, seed: int) -> float:
    plant = Drifting(case.plant(), {"load": LOADS})
    return case.cost(simulate(plant, controller, np.zeros(STEPS), noise=case.log(seed)[1], seed=seed, rest=REST))


def pid_cost(name: str, seed: int) -> float:
    case = (CASES | OTHERS)[name]
    plant, noise = case.plant(), case.log(seed)[1]
    first, errors = noise.draw(REST, 1, seed, stream=2)[-1, 0], noise.draw(STEPS, 1, seed, stream=1)[:, 0]

    def costs(pids: PID) -> np.ndarray:
        copies = len(pids.kp)
        last, total = np.zeros((2, copies))
        advance, states = plant.transition.map(copies), np.zeros((len(plant.state), copies))
        pids.reset(last, last + first)
        for step, error in enumerate(errors):
            u = pids.step(states[0] + error, 0.0)
            states = advance(states, u[None], [1.0, LOADS(REST + step, 0.0)]).full()
            total += case.control["Q"] * states[0] ** 2 + case.control["R_delta"] * (u - last) ** 2
            last = u
        return total

    return load_cost(case, best_pid(costs), seed)


def tuned_cost(name: str, seed: int) -> float:
    case = (CASES | OTHERS)[name]
    return load_cost(case, PID.tuned(lambda each: load_cost(case, each, seed), 1.0, u_min=-1, u_max=1), seed)


def figures(name: str, seed: int) -> list[float]:
    """Return the load's cost for both forms, what `offset_free` adds without a load in %, and the speed."""
    case = (CASES | OTHERS)[name]
    model = ddkpc.fit(case.log(seed)[0])
    corrected, plain, direct = (
        ddkpc.Controller(form, solver="native", offset_free=offset_free, **case.control)
        for form, offset_free in ((model, True), (model, False), (model.direct, True))
    )
    added = case.cost(case.run(corrected, seed)) / case.cost(case.run(plain, seed)) - 1
    return [load_cost(case, corrected, seed), load_cost(case, direct, seed), 100 * added, model.offset_speed]


if __name__ == "__main__":
    names, seeds = arguments(__doc__, CASES, OTHERS)
    runs = [(name, seed) for name in names for seed in seeds]
    pid = np.reshape(in_parallel(pid_cost, runs), (len(names), -1))
    ours, direct, added, speeds = np.transpose(in_parallel(figures, runs)).reshape(4, *pid.shape)
    rows = [
        [
            name,
            *(f(each[place] / pid[place], axis=None) for each in (ours, direct) for f in (gmean, np.max)),
            added[place].max(),
            np.median(speeds[place]),
        ]
        for name, place in [*zip(names, range(len(names)), strict=True), ("all", slice(None))]
    ]
    header = ["plant", "mean", "worst", "direct mean", "direct worst", "most added with no load (%)", "speed"]
    show("Cost over the PID's, as the geometric mean and the worst of the seeds", header, rows)
    ratios = np.divide(in_parallel(tuned_cost, runs[:: len(seeds)]), pid[:, 0])
    show("`PID.tuned` over that PID, on the first seed", names, [ratios.tolist()])
