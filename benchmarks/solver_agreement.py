"""Closed-loop cost under each solver, with its default options, against IPOPT's."""

from common import PLANTS, in_parallel, scenario, show

from casadi_ddkpc.studies import Study

SOLVERS = ("newton", "native", "gd", "fastgd", "lbfgsb", "nesterov")


def excess_costs(plant: str) -> list[object]:
    study = Study(scenario(plant))
    for solver in ("ipopt", *SOLVERS):
        study.close_loop(solver, study.scenario.plant(), study.build("default", None, solver=solver))
    costs = {solver: each["cost"] for solver, each in study.metrics.items()}
    failures = sum(each["failures"] for each in study.metrics.values())
    return [plant, *(round(100 * (costs[solver] / costs["ipopt"] - 1), 4) for solver in SOLVERS), failures]


if __name__ == "__main__":
    rows = in_parallel(excess_costs, [(plant,) for plant in PLANTS])
    show("Cost above IPOPT's in %, with 1 % noise", ["plant", *SOLVERS, "failed steps"], rows)
