"""The joint-level loop, which runs at every physics step."""

from collections.abc import Sequence
from typing import TypeAlias

from .kinematics import Vector, clip

# Target angle, stiffness, damping and feed-forward torque.
MotorCommand: TypeAlias = tuple[float, float, float, float]

STIFFNESS = 100.0
DAMPING = (1.0, 2.0, 2.0)
TORQUE_LIMIT = 33.5


def hold(angles: Vector) -> list[MotorCommand]:
    """Command one leg's angles."""
    return [(angle, STIFFNESS, damping, 0.0) for angle, damping in zip(angles, DAMPING, strict=True)]


def push(torques: Sequence[float]) -> list[MotorCommand]:
    """Command one leg's torques."""
    return [(0.0, 0.0, 0.0, torque) for torque in torques]


def motor_torques(commands: Sequence[MotorCommand], joints: Sequence[Sequence[float]]) -> list[float]:
    """Return what the motors deliver. Each row of `joints` begins with the joint's angle and rate."""
    return [
        clip(torque + stiffness * (target - joint[0]) - damping * joint[1], TORQUE_LIMIT)
        for (target, stiffness, damping, torque), joint in zip(commands, joints, strict=True)
    ]
