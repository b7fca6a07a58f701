"""The yardstick: an MPC that knows a random plant's equations, its state and its load.

`studies.TrueModelMPC` solves the same problem by single shooting, which takes minutes on a plant with three inputs.
"""

import casadi as ca
import numpy as np

from casadi_ddkpc.solvers.nlp import SILENT

from .case import HOLD, Case
from .plant import Simulator
from .scoring import MOVE_WEIGHT

# Beyond the longest dead time.
HORIZON = 40
# While nothing unforeseen happens, a new solve would only repeat the plan. It is followed for this many samples.
MOST_FOLLOWED = 10
OPTIONS = {"tol": 1e-6, "max_iter": 200, "mu_init": 1e-4, "bound_push": 1e-6}


class TrueMPC:
    """A policy for `Case.run`, by multiple shooting. Its inputs keep to the logged range, as those of `design` do.

    Args:
        aim: Multiplies the set points that it is given.
    """

    def __init__(self, case: Case, aim: float = 1.0, horizon: int = HORIZON) -> None:
        self.case, self.aim = case, aim
        plant = case.plant
        self.horizon = horizon + int(plant.delays.max())
        self._solver = ca.nlpsol("true_mpc", "ipopt", self._problem(), {"print_time": False, "ipopt": SILENT | OPTIONS})
        free = np.full(plant.states, np.inf)
        self._lower = np.tile(np.append(case.log.u.min(axis=0), -free), self.horizon)
        self._upper = np.tile(np.append(case.log.u.max(axis=0), free), self.horizon)
        # Each row holds an input and the state that follows it.
        self._plan = np.zeros((self.horizon, plant.inputs + plant.states))
        self._planned_for, self._followed = np.empty(0), 0

    def _problem(self) -> dict[str, ca.SX]:
        plant, log = self.case.plant, self.case.log
        stages = ca.SX.sym("stages", plant.inputs + plant.states, self.horizon)
        start, sent = ca.SX.sym("start", plant.states), ca.SX.sym("sent", plant.inputs, int(plant.delays.max()) + 1)
        goal, load, disturbance = ca.SX.sym("goal", plant.outputs), ca.SX.sym("load", plant.inputs), ca.SX.sym("d")
        inputs = ca.horzcat(sent, stages[: plant.inputs, :])
        cost, gaps, state = 0, [], start
        for step in range(self.horizon):
            now = sent.shape[1] + step
            delayed = ca.vertcat(*(inputs[number, now - int(delay)] for number, delay in enumerate(plant.delays)))
            following, y = plant.advance(state, delayed + load, disturbance)
            state = stages[plant.inputs :, step]
            gaps.append(state - following)
            cost += ca.sumsqr((y - goal) / log.y.std(axis=0))
            cost += MOVE_WEIGHT * ca.sumsqr((inputs[:, now] - inputs[:, now - 1]) / log.u.std(axis=0))
        data = ca.vertcat(start, ca.vec(sent), goal, load, disturbance)
        return {"x": ca.vec(stages), "p": data, "f": cost, "g": ca.vertcat(*gaps)}

    def __call__(self, row: int, reading: np.ndarray, simulator: Simulator) -> np.ndarray:
        conditions = self.case.conditions
        task = np.hstack([self.aim * self.case.reference[row], conditions.load[row], conditions.disturbance[row]])
        self._plan[:-1] = self._plan[1:]
        self._followed += 1
        if self._followed == MOST_FOLLOWED or not np.array_equal(task, self._planned_for):
            guesses = [self._plan]
            if row % HOLD == 0:  # A dead zone can hold the last plan in a local minimum.
                guesses.append(self._under_command(self.case.set_points[0][row // HOLD], simulator))
            self._solve(guesses, np.hstack([simulator.state.ravel(), simulator.sent.ravel(), task]))
            self._planned_for, self._followed = task, 0
        return self._plan[0, : self.case.plant.inputs, None].copy()

    def _solve(self, guesses: list[np.ndarray], data: np.ndarray) -> None:
        """Take the cheapest plan that converges. If none does, the last plan stays."""
        least = np.inf
        for guess in guesses:
            found = self._solver(x0=guess.ravel(), p=data, lbx=self._lower, ubx=self._upper, lbg=0, ubg=0)
            if self._solver.stats()["success"] and float(found["f"]) < least:
                least, self._plan = float(found["f"]), found["x"].full().reshape(guess.shape)

    def _under_command(self, command: np.ndarray, now: Simulator) -> np.ndarray:
        """Return the plan of holding the command that defines a set point."""
        plant, ahead, plan = self.case.plant, Simulator(self.case.plant), []
        ahead.state, ahead.sent, ahead.y = now.state, now.sent.copy(), now.y
        for _ in range(self.horizon):
            u = np.clip(command[:, None] + plant.stabiliser @ ahead.y, -1, 1)
            ahead.step(u)
            plan.append(np.append(u, ahead.state))
        return np.array(plan)
