"""What the feet on the ground do: a PD law asks for an acceleration, and a QP shares it out as contact forces."""

from collections.abc import Sequence
from math import asin, atan2

import casadi as ca
import numpy as np

from ...support.buffered import Buffered
from ...support.threads import CASADI_LOCK
from .kinematics import Vector, clip
from .world import GRAVITY, Trunk

HEIGHT = 0.24
# One entry each for x, y, z, roll, pitch and yaw.
POSITION_GAINS = (0.0, 0.0, 100.0, 100.0, 100.0, 0.0)
VELOCITY_GAINS = (40.0, 30.0, 10.0, 10.0, 10.0, 30.0)
ACCELERATION_LIMITS = (10.0, 10.0, 10.0, 20.0, 20.0, 20.0)
WEIGHTS = (1.0, 1.0, 1.0, 10.0, 10.0, 1.0)

# The rigid body that the QP takes the robot for. It never includes the payload.
MASS = 11.0
INERTIA = (0.068, 0.228, 0.256)
RIDGE = 1e-4
FRICTION = 0.45
NORMAL_FORCE_RANGE = (0.1 * MASS * GRAVITY, 10 * MASS * GRAVITY)


def desired_acceleration(
    trunk: Trunk, velocity: Vector, feet: Sequence[Vector], command: Sequence[float]
) -> list[float]:
    """Return the linear and angular acceleration that levels the trunk above `feet` at the commanded velocity."""
    up_x, up_y, up_z = trunk.up
    height = -sum([up_x * x + up_y * y + up_z * z for x, y, z in feet]) / len(feet)
    roll, pitch = atan2(up_y, up_z), -asin(clip(up_x, 1.0))
    roll_rate, pitch_rate, yaw_rate = trunk.angular_velocity
    position_errors = (0.0, 0.0, HEIGHT - height, -roll, -pitch, 0.0)
    velocity_errors = (
        command[0] - velocity[0],
        command[1] - velocity[1],
        -velocity[2],
        -roll_rate,
        -pitch_rate,
        -yaw_rate,
    )
    return [
        clip(
            POSITION_GAINS[axis] * position_errors[axis] + VELOCITY_GAINS[axis] * velocity_errors[axis],
            ACCELERATION_LIMITS[axis],
        )
        for axis in range(6)
    ]


class StanceQP:
    """Finds the ground's forces on `count` feet, inside friction pyramids, that come nearest to an acceleration.

    The pyramids stand upright on the ground. Tilted with the trunk, they let the feet of a loaded robot, which walks
    nose up, slip when it brakes hard.
    """

    def __init__(self, count: int) -> None:
        with CASADI_LOCK:
            self._solver = Buffered(_forces_function(count))
        self._feet = self._solver.inputs["feet"].reshape(count, 3)
        self._forces = self._solver.outputs["forces"].reshape(count, 3)

    def forces(self, feet: Sequence[Vector], up: Vector, acceleration: Sequence[float]) -> list[list[float]]:
        """Return one force for each foot. All vectors are in the body frame, and `up` is the ground's normal."""
        self._solver.inputs["up"][:] = up
        self._feet[:] = feet
        self._solver.inputs["acceleration"][:] = acceleration
        self._solver.run()
        return self._forces.tolist()


def _cost_function(count: int) -> ca.Function:
    """Map the feet and the desired acceleration to the QP's Hessian and gradient.

    The QP's variables are forces along and across the ground. The third output turns them into the body frame.
    """
    feet, up, acceleration = ca.SX.sym("feet", 3, count), ca.SX.sym("up", 3), ca.SX.sym("acceleration", 6)
    left = ca.cross(up, ca.DM([1, 0, 0]))
    left /= ca.norm_2(left)
    to_body = ca.horzcat(ca.cross(left, up), left, up)
    inverse_inertia = ca.diag(1 / ca.DM(INERTIA))
    response = ca.horzcat(
        *(ca.vertcat(ca.DM.eye(3) / MASS, inverse_inertia @ ca.skew(foot)) @ to_body for foot in ca.horzsplit(feet))
    )
    weighted = response.T @ ca.diag(ca.DM(WEIGHTS))
    hessian = weighted @ response + RIDGE * ca.DM.eye(3 * count)
    gradient = -weighted @ (acceleration + ca.DM([0, 0, GRAVITY, 0, 0, 0]))
    return ca.Function("cost", [feet, up, acceleration], [ca.densify(hessian), gradient, to_body])


def _forces_function(count: int) -> ca.Function:
    """Join the cost and the solver, so that a tick needs a single call."""
    feet, up, acceleration = ca.MX.sym("feet", 3, count), ca.MX.sym("up", 3), ca.MX.sym("acceleration", 6)
    hessian, gradient, to_body = _cost_function(count)(feet, up, acceleration)
    pyramid = [[1, 0, -FRICTION], [-1, 0, -FRICTION], [0, 1, -FRICTION], [0, -1, -FRICTION]]
    pyramids = ca.DM(np.kron(np.eye(count), pyramid))
    least, most = NORMAL_FORCE_RANGE
    solution = ca.conic("stance", "daqp", {"h": hessian.sparsity(), "a": pyramids.sparsity()})(
        h=hessian,
        g=gradient,
        a=pyramids,
        lba=-np.inf,
        uba=0,
        lbx=[-np.inf, -np.inf, least] * count,
        ubx=[np.inf, np.inf, most] * count,
    )
    forces = to_body @ ca.reshape(solution["x"], 3, count)
    return ca.Function("forces", [feet, up, acceleration], [forces], ["feet", "up", "acceleration"], ["forces"])
