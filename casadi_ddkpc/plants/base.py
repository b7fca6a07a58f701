"""What a simulated plant must offer, and a base for plants that are given by equations."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Protocol

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Array, per_channel, positive
from ..support.errors import DataError, unknown_choice


class EpisodeEnded(DataError):
    """A plant cannot be stepped further until it is reset."""


class Plant(Protocol):
    """Anything that can be reset and stepped.

    Optional attributes: `dt` in seconds, `input_names`, `output_names`, and `rest_input`, the input that holds the
    plant in its initial state (zero if absent). A plant with measured disturbances has `disturbance`, the d[t] that
    the next step will apply. One with episodes has `episode`, a number that is set before each reset and picks its
    start, and `out_of_time`, which asks `record` for a new one.
    """

    def reset(self) -> ArrayLike:
        """Go to the initial state and return y[0]."""

    def step(self, u: Array) -> ArrayLike:
        """Apply u[t], shape (inputs,), for one sample and return y[t+1]."""


class EquationPlant(ABC):
    """A plant written in CasADi expressions, so that the same equations serve the simulation and the true-model MPC.

    Args:
        dt: Sample time in seconds.
        initial_state: The state after `reset`.
        **parameters: Values that replace those in `defaults`. `plant.parameters` may be changed between steps.
    """

    defaults: ClassVar[dict[str, float]]
    input_names: ClassVar[tuple[str, ...]]
    output_names: ClassVar[tuple[str, ...]]
    rest_input: ClassVar[tuple[float, ...]]
    rest_state: ClassVar[tuple[float, ...]]
    dt: float
    substeps: ClassVar[int] = 2

    def __init__(self, dt: float | None = None, initial_state: ArrayLike | None = None, **parameters: float) -> None:
        for name in parameters:
            if name not in self.defaults:
                raise unknown_choice(
                    f"parameter of {type(self).__name__}", name, [*self.defaults, "dt", "initial_state"]
                )
        self.parameters = {
            name: float(per_channel(name, value, 1)[0]) for name, value in (self.defaults | parameters).items()
        }
        if dt is not None:
            self.dt = positive("dt", dt)
        states = len(self.rest_state)
        self.initial_state = per_channel(
            "initial_state", self.rest_state if initial_state is None else initial_state, states
        )
        self.state = self.initial_state
        x, u, p = ca.SX.sym("x", states), ca.SX.sym("u", len(self.input_names)), ca.SX.sym("p", len(self.defaults))
        following = self.advance(x, u, dict(zip(self.defaults, ca.vertsplit(p), strict=True)))
        self.transition = ca.Function("transition", [x, u, p], [following])

    @abstractmethod
    def derivative(self, x: ca.SX, u: ca.SX, p: Mapping[str, ca.SX]) -> ca.SX:
        """Return dx/dt, per second. The outputs are the first states."""

    def advance(self, x: ca.SX, u: ca.SX, p: Mapping[str, ca.SX]) -> ca.SX:
        """Return the state one sample later, by the classical Runge-Kutta method."""
        h = self.dt / self.substeps
        for _ in range(self.substeps):
            k1 = self.derivative(x, u, p)
            k2 = self.derivative(x + h / 2 * k1, u, p)
            k3 = self.derivative(x + h / 2 * k2, u, p)
            k4 = self.derivative(x + h * k3, u, p)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return x

    def reset(self) -> Array:
        """Go to the initial state and return y[0]."""
        self.state = self.initial_state
        return self.state[: len(self.output_names)].copy()

    def step(self, u: ArrayLike) -> Array:
        """Apply u[t] for one sample and return y[t+1]."""
        u = per_channel("u", u, len(self.input_names))
        self.state = np.array(self.transition(self.state, u, list(self.parameters.values())).nonzeros())
        return self.state[: len(self.output_names)].copy()
