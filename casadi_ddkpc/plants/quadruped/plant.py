"""The robot and its locomotion stack, as an outer velocity loop sees them."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import cos, radians

import numpy as np
from numpy.typing import ArrayLike

from ...support.checks import Array, flag, per_channel
from ...support.errors import DDKPCError, SettingError, UsageError, unknown_choice
from .client import Client, import_pybullet, require_display
from .kinematics import LEGS
from .locomotion import TICK_SECONDS, Locomotion
from .motors import hold
from .rendering import Camera, Frame, Window
from .schedule import Schedule
from .world import START_ANGLES, Trunk, World

AXES = ("x", "xy")
SAMPLES_PER_SECOND = 10
STANDING_SECONDS = 0.5
FALLEN_HEIGHT = 0.12
FALLEN_TILT = radians(50)


class RobotFell(DDKPCError, RuntimeError):
    """The quadruped's trunk has sunk to the ground or tipped over."""


class Quadruped:
    """The A1 at a trot. The input u is a residual command: the locomotion stack is asked for the velocity v^r + u.

    The output is the trunk's instantaneous body-frame velocity minus v^r.

    Args:
        axes: "x" for the forward velocity alone, or "xy" for the forward and the leftward one.
        velocity: The reference v^r, as rows of (start time in s, v_x, v_y), or one constant (v_x, v_y).
        payload: Rows of (start time in s, mass in kg), or one constant mass.
        gui: Open PyBullet's window at `reset`, and run in real time.

    A row takes effect at the first sample at or after its start time.
    """

    dt = 1 / SAMPLES_PER_SECOND

    def __init__(
        self,
        axes: str = "x",
        velocity: ArrayLike = ((0, 0.4, 0), (12, 0.6, 0), (28, 0.4, 0)),
        payload: ArrayLike = 2.0,
        gui: bool = False,
    ) -> None:
        if axes not in AXES:
            raise unknown_choice("axes", axes, AXES)
        self.input_names = tuple(f"v_{axis} residual (m/s)" for axis in axes)
        self.output_names = tuple(f"v_{axis} error (m/s)" for axis in axes)
        self.rest_input = (0.0,) * len(axes)
        self._channels = len(axes)
        self._velocity = Schedule("velocity", velocity, ("v_x", "v_y"))
        self._payload = Schedule("payload", payload, ("mass in kg",))
        if (self._payload.values < 0).any():
            raise SettingError(f"payload must have masses of at least 0, but is {payload!r:.80}.")
        self._gui = flag("gui", gui)
        import_pybullet()
        if self._gui:
            require_display()
        self._client: Client | None = None
        self._window: Window | None = None
        self._samples = 0

    @property
    def time(self) -> float:
        """Seconds from y[0] to the latest output."""
        # Dividing gives the same number as a start time typed as 0.3. Multiplying by dt does not.
        return self._samples / SAMPLES_PER_SECOND

    @property
    def setpoint(self) -> Array:
        """The v^r that the latest output was taken against, shape (outputs,)."""
        return self._velocity.at(self.time)[: self._channels].copy()

    def reset(self) -> Array:
        """Build a fresh world, let the robot stand, and return y[0]."""
        if self._gui and self._window is None:
            self._window = Window()
        if self._client is None:
            self._client = Client(gui=False)
        self._samples = 0
        self._locomotion = Locomotion()
        with self._connection() as client:
            self._world = World(client)
            self._camera = Camera(self._world)
            self._world.carry(self._payload.at(0).item())
            self._world.advance(hold(START_ANGLES) * len(LEGS), STANDING_SECONDS)
            return self._output()

    def step(self, u: ArrayLike) -> Array:
        """Apply u[t] for one sample and return y[t+1].

        Raises:
            RobotFell: The robot is down. Only `reset` gets it up again.
        """
        command = self._velocity.at(self.time).copy()
        command[: self._channels] += per_channel("u", u, self._channels)
        with self._connection():
            self._walk(command.tolist())
            self._samples += 1
            self._world.carry(self._payload.at(self.time).item())
            return self._output()

    def frame(self) -> Frame:
        """Return an RGB picture of the robot as it is now, shape (200, 320, 3)."""
        with self._connection():
            return self._camera.frame()

    def close(self) -> None:
        """Free the simulation, as garbage collection also does. `reset` starts another."""
        if self._client is not None:
            self._client.close()
        if self._window is not None:
            self._window.client.close()
        self._client = self._window = None

    @contextmanager
    def _connection(self) -> Iterator[Client]:
        if self._client is None:
            raise UsageError("The quadruped has no world yet, or has been closed. Call reset() first.")
        try:
            yield self._client
        except self._client.error as error:
            self.close()
            hint = " Was its window closed?" if self._gui else ""
            raise DDKPCError(f"PyBullet stopped at t = {self.time:g} s: {error}{hint}") from error

    def _walk(self, command: list[float]) -> None:
        for tick in range(round(self.dt / TICK_SECONDS)):
            trunk = self._upright_trunk(self.time + tick * TICK_SECONDS)
            self._world.advance(self._locomotion.tick(trunk, self._world.angles(), command), TICK_SECONDS)
            if self._window is not None:
                self._window.show(self._world, TICK_SECONDS)

    def _output(self) -> Array:
        return np.array(self._upright_trunk(self.time).velocity[: self._channels]) - self.setpoint

    def _upright_trunk(self, time: float) -> Trunk:
        trunk = self._world.trunk()
        if trunk.position[2] > FALLEN_HEIGHT and trunk.up[2] > cos(FALLEN_TILT):
            return trunk
        raise RobotFell(
            f"The quadruped fell at t = {time:.2f} s. Lower the velocity, the residual command or the payload."
        )
