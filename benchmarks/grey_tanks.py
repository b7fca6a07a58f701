"""A two-tank model with overflow, fitted to the Cascaded Tanks log, to try that log's controller on."""

import numpy as np
import scipy.optimize

from casadi_ddkpc import Log

FULL = 10.0
SUBSTEPS = 2


class GreyTanks:
    """A pump fills the upper tank, which drains into the measured lower one. Some of its overflow lands there too.

    Args:
        parameters: The pump's gain and dead input, the upper tank's drain, the lower tank's inflow and drain, the share
            of the overflow, the sensor's offset, and the two initial levels.
    """

    def __init__(self, parameters, rest_input=0.0):
        self.parameters, self.rest_input = [float(each) for each in parameters], [rest_input]

    def reset(self):
        self.upper, self.lower = self.parameters[-2:]
        return [min(self.lower + self.parameters[6], FULL)]

    def step(self, u):
        pump, dead, drain, inflow, outflow, spill, offset = self.parameters[:7]
        for _ in range(SUBSTEPS):
            falling, leaving = max(self.upper, 0.0) ** 0.5, max(self.lower, 0.0) ** 0.5
            upper = self.upper + (pump * max(float(u[0]) - dead, 0.0) - drain * falling) / SUBSTEPS
            self.upper = min(upper, FULL)
            self.lower += (inflow * falling - outflow * leaving) / SUBSTEPS + spill * (upper - self.upper)
            self.lower = min(self.lower, FULL - offset)
        return [self.lower + offset]

    def free_run(self, log: Log):
        return np.array([self.reset(), *map(self.step, log.u[:-1])])

    @classmethod
    def fitted(cls, log: Log) -> "GreyTanks":
        """Return the best least-squares fit from a few starts."""
        starts = [[0.2, 0, drain, drain, drain, 0.5, 0, 5, log.y[0, 0]] for drain in (0.15, 0.2, 0.25, 0.3)]
        fits = [scipy.optimize.least_squares(lambda p: (cls(p).free_run(log) - log.y)[:, 0], each) for each in starts]
        return cls(min(fits, key=lambda each: each.cost).x, log.u.mean())
