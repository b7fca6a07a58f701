"""A case's control problem in the form that model-based MPC libraries take."""

import casadi as ca
import numpy as np

from .case import Case
from .plant import Simulator
from .scoring import MOVE_WEIGHT


class StateSpace:
    """The true equations, with the inputs that are still on their way as further states.

    Attributes:
        x, u, p: Symbols for the state, the input, and the load with the measured disturbance.
        following, y, last_input: Expressions for the next state, the outputs and the input before u.
        Q, R_delta: The weights by which a run is scored, for each output and each input.
    """

    def __init__(self, case: Case) -> None:
        plant, self._case = case.plant, case
        lengths = np.maximum(plant.delays, 1)
        own = ca.SX.sym("own", plant.states)
        lines = [ca.SX.sym(f"sent{number}", int(length)) for number, length in enumerate(lengths)]
        self.x, self.u = ca.vertcat(own, *lines), ca.SX.sym("u", plant.inputs)
        self.p = ca.SX.sym("p", plant.inputs + 1)
        recent = [ca.vertcat(self.u[number], line) for number, line in enumerate(lines)]
        acting = ca.vertcat(*(each[int(delay)] for each, delay in zip(recent, plant.delays, strict=True)))
        following, _ = plant.advance(own, acting + self.p[:-1], self.p[-1])
        self.following = ca.vertcat(following, *(each[:-1] for each in recent))
        self.y, self.last_input = plant.output(own), ca.vertcat(*(line[0] for line in lines))
        self.Q, self.R_delta = case.log.y.std(axis=0) ** -2, MOVE_WEIGHT * case.log.u.std(axis=0) ** -2
        self.u_min, self.u_max = case.log.u.min(axis=0), case.log.u.max(axis=0)
        self._rows = np.concatenate([-1 - np.arange(length) for length in lengths])
        self._channels = np.repeat(np.arange(plant.inputs), lengths)

    def state(self, simulator: Simulator) -> np.ndarray:
        """Return x."""
        return np.append(simulator.state, simulator.sent[self._rows, self._channels])

    def parameters(self, row: int) -> np.ndarray:
        """Return p in a row of the run."""
        conditions = self._case.conditions
        return np.append(conditions.load[row], conditions.disturbance[row])
