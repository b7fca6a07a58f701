"""Other libraries' systems as plants."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Array, per_channel, positive
from ..support.errors import DataError, SettingError, optional_import
from .base import EpisodeEnded


class ControlPlant:
    """A python-control system, linear or not, in continuous or discrete time. The input is held over each sample.

    Args:
        system: Its output must not depend directly on its input: y[t] is measured before u[t] is chosen.
        dt: The sample time, for a system that has none.
        initial_state: The state after `reset`.
        rest_input: The input that holds it there.
    """

    def __init__(
        self, system: Any, dt: float | None = None, initial_state: ArrayLike = 0.0, rest_input: ArrayLike = 0.0
    ) -> None:
        control = optional_import("control", "adapters")
        if isinstance(system, control.TransferFunction):
            system = control.ss(system)
        if not isinstance(system, control.NonlinearIOSystem):
            raise SettingError(f"system must be a python-control system, but is {system!r:.60}.")
        self.system, self._discrete = system, system.isdtime(strict=True)
        own = system.dt if self._discrete and system.dt is not True else None
        if own and dt and not np.isclose(own, dt):
            raise SettingError(f"dt is {dt}, but the system's sample time is {own}. Leave dt out.")
        self.dt = positive("dt (the system has no sample time of its own)", own or dt)
        self.input_names, self.output_names = tuple(system.input_labels), tuple(system.output_labels)
        self.initial_state = per_channel("initial_state", initial_state, system.nstates)
        self.rest_input = per_channel("rest_input", rest_input, system.ninputs)
        self.reset()
        if self._feeds_through():
            raise SettingError("The system's output depends directly on its input. Add a delay or a sensor lag.")

    def _feeds_through(self) -> bool:
        """Probe with unrelated inputs of several sizes, also away from the initial state, so that nothing cancels."""
        system, rng = self.system, np.random.default_rng(0)
        if hasattr(system, "D"):
            return bool(np.any(system.D))
        for size, away in product((1e-3, 1.0, 1e3, -1e-3, -1.0, -1e3), (0.0, 0.1)):
            state, move = self.state + away * rng.random(system.nstates), size * rng.random(system.ninputs)
            with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
                resting, moved = (np.ravel(system.output(0.0, state, self.rest_input + each)) for each in (0, move))
                if not np.array_equal(resting, moved, equal_nan=True):
                    return True
        return False

    def _output(self) -> Array:
        return np.array(self.system.output(self.time, self.state, self.rest_input), float).ravel()

    def reset(self) -> Array:
        """Go to the initial state and return y[0]."""
        self.state, self.time = self.initial_state, 0.0
        return self._output()

    def step(self, u: Array) -> Array:
        """Apply u[t] for one sample and return y[t+1]."""
        from scipy.integrate import solve_ivp

        if self._discrete:
            self.state = np.ravel(self.system.dynamics(self.time, self.state, u))
        else:
            span = (self.time, self.time + self.dt)
            path = solve_ivp(
                lambda t, x: np.ravel(self.system.dynamics(t, x, u)), span, self.state, rtol=1e-8, atol=1e-10
            )
            if not path.success:
                raise DataError(f"The system could not be integrated at t = {self.time:g}: {path.message}")
            self.state = path.y[:, -1]
        self.time += self.dt
        return self._output()


class GymnasiumPlant:
    """A Gymnasium environment with continuous actions. Its rewards are ignored.

    When an episode is terminated or truncated, `record` starts a new record. A run of `simulate` ends there too, unless
    all that has passed is the environment's registered time limit.

    Args:
        environment: An environment, or the name of a registered one.
        output: A function from the observation to the outputs. By default they are the whole observation.
        seed, options: What `reset` passes on. `record` and `simulate` vary the seed with their own and each episode.
    """

    def __init__(
        self, environment: Any, output: Any = None, seed: int = 0, options: dict[str, Any] | None = None
    ) -> None:
        gymnasium = optional_import("gymnasium", "adapters")
        try:
            self.environment = gymnasium.make(environment) if isinstance(environment, str) else environment
        except gymnasium.error.Error as error:
            raise SettingError(f"Gymnasium cannot make {environment!r}: {error}") from error
        self._actions = getattr(self.environment, "action_space", None)
        if not isinstance(self._actions, gymnasium.spaces.Box):
            raise SettingError(f"The environment's actions must be continuous (a Box), but are {self._actions}.")
        self._output, self._seed, self._options = output or np.ravel, seed, options
        self.u_min, self.u_max = (np.ravel(limit).astype(float) for limit in (self._actions.low, self._actions.high))
        self.rest_input = np.zeros(len(self.u_min)).clip(self.u_min, self.u_max)
        self.dt = getattr(self.environment.unwrapped, "dt", None)
        self.episode, self.out_of_time, self._steps = 0, False, 0

    def reset(self) -> ArrayLike:
        """Start an episode and return y[0]."""
        self.out_of_time, self._steps = False, 0
        seed = None if self._seed is None else self._seed + self.episode
        return self._output(self.environment.reset(seed=seed, options=self._options)[0])

    def step(self, u: Array) -> ArrayLike:
        """Apply u[t] and return y[t+1]."""
        action = np.asarray(u, self._actions.dtype).reshape(self._actions.shape)  # type: ignore[union-attr]
        observation, _, terminated, truncated, _ = self.environment.step(action)
        self._steps += 1
        self.out_of_time = truncated and self._steps >= (
            getattr(self.environment.spec, "max_episode_steps", 0) or np.inf
        )
        if terminated or (truncated and not self.out_of_time):
            raise EpisodeEnded("The environment ended its episode. Use gentler inputs or set points.")
        return self._output(observation)
