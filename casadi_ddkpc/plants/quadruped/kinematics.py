"""The A1's legs in closed form.

Positions are in the body frame: x forward, y left, z up, from the trunk's centre of mass. Vectors are tuples
throughout the stack, because at three entries a NumPy call costs more than the arithmetic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import acos, atan2, cos, hypot, sin, sqrt
from typing import TypeAlias

Vector: TypeAlias = tuple[float, float, float]

TRUNK_CENTRE_OF_MASS = (0.012731, 0.002186, 0.000515)
LINK_LENGTH = 0.2


def clip(value: float, limit: float) -> float:
    """Keep `value` within ±`limit`."""
    return limit if value > limit else -limit if value < -limit else value


@dataclass(frozen=True)
class Leg:
    """Three joints: the hip turns about x, then the upper and the lower link about y.

    Attributes:
        name: The prefix of the leg's joints in the robot's description.
        hip: Where the hip joint is.
        offset: How far left of the hip the plane of the two links lies.
    """

    name: str
    hip: Vector
    offset: float

    def foot(self, angles: Sequence[float]) -> Vector:
        """Return the position of the toe's centre."""
        roll, upper, lower = angles
        forward = -LINK_LENGTH * (sin(upper) + sin(upper + lower))
        down = LINK_LENGTH * (cos(upper) + cos(upper + lower))
        x, y, z = self.hip
        return (
            x + forward,
            y + self.offset * cos(roll) + down * sin(roll),
            z + self.offset * sin(roll) - down * cos(roll),
        )

    def jacobian(self, angles: Sequence[float]) -> tuple[Vector, Vector, Vector]:
        """Return the derivative of the foot's position by each joint's angle."""
        roll, upper, lower = angles
        sine, cosine = sin(roll), cos(roll)
        lower_forward, lower_down = -LINK_LENGTH * sin(upper + lower), LINK_LENGTH * cos(upper + lower)
        forward, down = lower_forward - LINK_LENGTH * sin(upper), lower_down + LINK_LENGTH * cos(upper)
        return (
            (0.0, down * cosine - self.offset * sine, down * sine + self.offset * cosine),
            (-down, forward * sine, -forward * cosine),
            (-lower_down, lower_forward * sine, -lower_forward * cosine),
        )

    def angles(self, foot: Vector) -> Vector:
        """Return the angles that put the toe at `foot`, or stretch the leg towards it if it is out of reach."""
        forward, y, z = foot[0] - self.hip[0], foot[1] - self.hip[1], foot[2] - self.hip[2]
        down = sqrt(max(y * y + z * z - self.offset**2, 0.0))
        half_bend = acos(min(hypot(forward, down) / (2 * LINK_LENGTH), 1.0))
        return atan2(y, -z) - atan2(self.offset, down), atan2(-forward, down) + half_bend, -2 * half_bend


def _leg(name: str, front: int, left: int) -> Leg:
    x, y, z = TRUNK_CENTRE_OF_MASS
    return Leg(name, hip=(0.183 * front - x, 0.047 * left - y, -z), offset=0.08505 * left)


LEGS = (_leg("FR", 1, -1), _leg("FL", 1, 1), _leg("RR", -1, -1), _leg("RL", -1, 1))
