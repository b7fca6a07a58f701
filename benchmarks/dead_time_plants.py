"""Plants behind long dead times, and the logs that a user would take of them."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import casadi_ddkpc as ddkpc

# The pole of a wandering load, which stays correlated for about 500 samples.
LOAD_POLE = 0.998
# In samples: the range of the time for which a logged input is held.
USUAL_HOLDS = (5, 40)
# A PI controller's set points lie within this of zero, which gives its output about this standard deviation.
SET_POINT_RANGE = 0.7
SPREAD_UNDER_PI = 0.35


def lag(x, u):
    return [0.85 * x[0] + 0.15 * u[0]]


def slow_lags(x, u):
    return [0.96 * x[0] + 0.04 * x[1], 0.9 * x[1] + 0.1 * u[0]]


def valve_and_tank(x, u):
    """Return the next level of a tank that drains by the root of its level, behind an equal-percentage valve."""
    return [x[0] + 0.12 * (np.exp(0.5 * u[0]) - np.sqrt(max(1 + x[0], 0)))]


def integrator(x, u):
    return [x[0] + 0.03 * u[0]]


def blend(x, u):
    return [0.9 * x[0] + 0.04 * u[0] + 0.08 * u[1]]


def coupled(x, u):
    return [0.85 * x[0] + 0.15 * u[0] + 0.06 * u[1], 0.92 * x[1] - 0.03 * u[0] + 0.08 * u[1]]


@dataclass(frozen=True)
class Case:
    """A plant whose drivers lie within -1 and 1, and whose first states are its outputs.

    Attributes:
        delays: Of the inputs, and then of the measured disturbances.
        noise: In standard deviations of each output.
        load: The standard deviation of a wandering load on the first input.
        pi: If given, the log is taken under a PI controller with this gain and this integral gain per sample.
    """

    following: Callable
    delays: tuple[int, ...]
    rows: int
    states: int = 1
    outputs: int = 1
    disturbances: int = 0
    noise: float = 0.01
    load: float = 0.0
    holds: tuple[int, int] = USUAL_HOLDS
    pi: tuple[float, float] | None = None

    @property
    def inputs(self):
        return len(self.delays) - self.disturbances

    def log(self, seed):
        """Return a log of random levels: of the drivers, or of the PI controller's set point."""
        ones = np.ones(len(self.delays))
        drivers = ddkpc.excitation.levels(self.rows, -ones, ones, hold=self.holds, seed=seed)
        noise = self.noise * np.random.default_rng([seed, 1]).standard_normal((self.rows, self.outputs))
        plant = Plant(self, seed)
        y = np.zeros((self.rows, self.outputs))
        integral = 0.0
        for row in range(self.rows):
            y[row] = plant.y
            if self.pi:
                error = SET_POINT_RANGE * drivers[row, 0] - y[row, 0] - SPREAD_UNDER_PI * noise[row, 0]
                integral += self.pi[1] * error
                drivers[row, 0] = np.clip(self.pi[0] * error + integral, -1, 1)
            plant.step(drivers[row])
        y += noise * (SPREAD_UNDER_PI if self.pi else y.std(axis=0))
        return ddkpc.Log(drivers[:, : self.inputs], y, d=drivers[:, self.inputs :] if self.disturbances else None)


class Plant:
    """A case in motion, from rest at zero."""

    def __init__(self, case, seed):
        self._case = case
        self._x = np.zeros(case.states)
        self._pipes = [deque([0.0] * delay) for delay in case.delays]
        self._load = 0.0
        self._random = np.random.default_rng([seed, 2])

    @property
    def y(self):
        return self._x[: self._case.outputs]

    def step(self, drivers):
        for pipe, value in zip(self._pipes, drivers, strict=True):
            pipe.append(value)
        arriving = np.array([pipe.popleft() for pipe in self._pipes])
        shock = self._case.load * np.sqrt(1 - LOAD_POLE**2) * self._random.standard_normal()
        self._load = LOAD_POLE * self._load + shock
        arriving[0] += self._load
        self._x = np.array(self._case.following(self._x, arriving))


CASES = {
    "45": Case(lag, (45,), 1000),
    "70, two slow lags, 3 % noise": Case(slow_lags, (70,), 2000, states=2, noise=0.03, holds=(10, 80)),
    "120": Case(lag, (120,), 3000, noise=0.02),
    "150, short log": Case(lag, (150,), 1200),
    "2 and 55, one output": Case(blend, (2, 55), 1500, noise=0.02),
    "2 and 55, two outputs": Case(coupled, (2, 55), 2000, states=2, outputs=2),
    "70, nonlinear": Case(valve_and_tank, (70,), 2000, holds=(10, 60)),
    "45, integrator": Case(integrator, (45,), 1500),
    "30, disturbance 80": Case(blend, (30, 80), 2000, disturbances=1, noise=0.02),
    "45, under PI": Case(lag, (45,), 3000, noise=0.02, holds=(100, 300), pi=(0.3, 0.01)),
    "70, wandering load": Case(lag, (70,), 2000, noise=0.02, load=0.08),
}
