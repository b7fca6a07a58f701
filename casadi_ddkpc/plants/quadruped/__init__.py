"""The Unitree A1 trotting in PyBullet, which the `quadruped` extra installs."""

from .plant import Quadruped, RobotFell
from .rendering import write_gif

__all__ = ["Quadruped", "RobotFell", "write_gif"]
