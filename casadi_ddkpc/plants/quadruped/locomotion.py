"""The nominal controller, from a velocity command to the motors. It has no integral action and no payload model."""

from collections.abc import Sequence

from .estimate import VelocityEstimate
from .gait import swing_phases
from .kinematics import LEGS, Vector
from .motors import MotorCommand, hold, push
from .stance import StanceQP, desired_acceleration
from .swing import NEUTRAL_FOOTHOLDS, foothold, point_on_arc
from .world import Trunk

TICK_SECONDS = 0.004


class Locomotion:
    """A trot that starts with all four feet on the ground."""

    def __init__(self) -> None:
        self._ticks = 0
        self._estimate = VelocityEstimate()
        self._stance_qps = {count: StanceQP(count) for count in (2, 4)}
        self._last_contacts = list(NEUTRAL_FOOTHOLDS)

    def tick(self, trunk: Trunk, angles: Sequence[Vector], command: Sequence[float]) -> list[MotorCommand]:
        """Return the twelve motors' commands, given each leg's angles and the commanded (v_x, v_y)."""
        velocity = self._estimate.update(trunk.velocity)
        phases = swing_phases(self._ticks * TICK_SECONDS)
        self._ticks += 1

        feet = []
        for index, phase in enumerate(phases):
            if phase is None:
                self._last_contacts[index] = LEGS[index].foot(angles[index])
                feet.append(self._last_contacts[index])
        acceleration = desired_acceleration(trunk, velocity, feet, command)
        forces = iter(self._stance_qps[len(feet)].forces(feet, trunk.up, acceleration))

        motors = []
        for index, phase in enumerate(phases):
            if phase is None:
                f_x, f_y, f_z = next(forces)
                motors += push([-(x * f_x + y * f_y + z * f_z) for x, y, z in LEGS[index].jacobian(angles[index])])
            else:
                target = foothold(NEUTRAL_FOOTHOLDS[index], velocity, trunk.angular_velocity[2], command)
                motors += hold(LEGS[index].angles(point_on_arc(self._last_contacts[index], target, phase)))
        return motors
