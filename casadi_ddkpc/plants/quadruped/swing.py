"""Where a foot in the air goes: Raibert's foothold, and an arc that leads there."""

from collections.abc import Sequence
from math import pi, sin

from .gait import STANCE_SECONDS
from .kinematics import Vector

NEUTRAL_FOOTHOLDS = ((0.17, -0.132, -0.23), (0.17, 0.132, -0.23), (-0.195, -0.132, -0.23), (-0.195, 0.132, -0.23))
VELOCITY_GAIN = 0.03
LIFT = 0.1


def foothold(neutral: Vector, velocity: Vector, yaw_rate: float, command: Sequence[float]) -> Vector:
    """Land half a stance ahead of the hip, and further ahead when the hip is too fast."""
    x, y, z = neutral
    forward, left = velocity[0] - yaw_rate * y, velocity[1] + yaw_rate * x
    return (
        x + forward * STANCE_SECONDS / 2 + VELOCITY_GAIN * (forward - command[0]),
        y + left * STANCE_SECONDS / 2 + VELOCITY_GAIN * (left - command[1]),
        z,
    )


def point_on_arc(start: Vector, end: Vector, phase: float) -> Vector:
    """Cover 80 % of a parabola in the first half of the swing, so that the foot comes down slowly."""
    progress = 0.8 * sin(pi * phase) if phase < 0.5 else 0.6 + 0.4 * phase
    bulge = LIFT + abs(end[2] - start[2]) / 2
    return (
        start[0] + progress * (end[0] - start[0]),
        start[1] + progress * (end[1] - start[1]),
        start[2] + progress * (end[2] - start[2]) + 4 * progress * (1 - progress) * bulge,
    )
