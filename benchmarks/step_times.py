"""What the search adds to a step where there is one minimum, and what `moves` saves. One process, one thread."""

import itertools
from typing import Any

import numpy as np
from common import FRESH_SEED, show
from hard_cases import CASES, Case

import casadi_ddkpc as ddkpc

ONE_MINIMUM = ("dead time", "5 % noise", "integrator")
BLOCKED = ("5 % noise", "inverse response", "integrator", "250 samples", "friction", "four by four")
REPEATS = {"ipopt": 2, "newton": 4, "native": 12}
HORIZON, SIX_MOVES = 40, [1, 1, 2, 4, 8, 24]


def race(case: Case, model: Any, solver: str, variants: list[dict[str, Any]]) -> list[tuple[Any, float]]:
    """Return each variant's run and median step in ms. Each step is the least of a few interleaved repeats."""
    controllers = [ddkpc.Controller(model, solver=solver, **case.control, **each) for each in variants]
    runs = [[case.run(each, FRESH_SEED) for each in controllers] for _ in range(REPEATS[solver])]
    steps = np.min([[run.seconds for run in repeat] for repeat in runs], axis=0)
    return list(zip(runs[0], 1e3 * np.median(steps, axis=1), strict=True))


if __name__ == "__main__":
    rows = []
    for name in ONE_MINIMUM:
        model = ddkpc.fit(CASES[name].log(FRESH_SEED)[0])
        for solver in REPEATS:
            (local, before), (auto, after) = race(CASES[name], model, solver, [{"search": "local"}, {}])
            means = auto.seconds.mean() / local.seconds.mean()
            rows.append([name, solver, before, after / before, means, np.abs(auto.u - local.u).max()])
    header = ["plant", "solver", "local (ms)", "median with search / without", "mean", "largest change of u"]
    show("The search, where there is one minimum", header, rows)

    rows = []
    for name in BLOCKED:
        case = CASES[name]
        model = ddkpc.fit(case.log(FRESH_SEED)[0], horizon=HORIZON)
        for form, solver in itertools.product((model, model.direct), REPEATS):
            (full, slow), (blocked, fast) = race(case, form, solver, [{}, {"moves": SIX_MOVES}])
            rows.append([name, form.form, solver, slow, slow / fast, 100 * (case.cost(blocked) / case.cost(full) - 1)])
    header = ["plant", "form", "solver", "40 moves (ms)", "speed-up", "cost (%)"]
    show(f"Horizon {HORIZON} with moves={SIX_MOVES}", header, rows)
