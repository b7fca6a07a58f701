"""The velocity that the locomotion stack believes in."""

from collections import deque

from .kinematics import Vector

WINDOW_TICKS = 5


class VelocityEstimate:
    """A moving average of the body-frame velocity, which starts from rest."""

    def __init__(self) -> None:
        self._recent: deque[Vector] = deque([(0.0, 0.0, 0.0)] * WINDOW_TICKS, maxlen=WINDOW_TICKS)

    def update(self, velocity: Vector) -> Vector:
        """Take in one tick's velocity and return the estimate."""
        self._recent.append(velocity)
        x, y, z = zip(*self._recent, strict=True)
        return sum(x) / WINDOW_TICKS, sum(y) / WINDOW_TICKS, sum(z) / WINDOW_TICKS
