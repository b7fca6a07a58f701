"""The physics: level ground and the A1, which only its motors and its contacts move."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from ...support.errors import optional_import
from . import payload
from .client import Client
from .kinematics import LEGS, Vector
from .motors import MotorCommand, motor_torques

GRAVITY = 9.8
STEP_SECONDS = 0.002
SOLVER_ITERATIONS = 30
GROUND_FRICTION = 1.0
TOE_FRICTION = 0.5
START_HEIGHT = 0.27
START_ANGLES = (0.0, 0.9, -1.8)


class Trunk(NamedTuple):
    """The trunk's state. `position` is in the world's frame, and the rest in the body frame."""

    position: Vector
    up: Vector
    velocity: Vector
    angular_velocity: Vector


def bundled_file(name: str) -> Path:
    """Return the path of a file that comes with PyBullet."""
    return Path(optional_import("pybullet_data", "quadruped").getDataPath(), name)


class World:
    """Replaces whatever `client` holds with the ground and a robot just above it.

    Attributes:
        ground, robot: The bodies' numbers in PyBullet.
        joints: The number of each joint by its name, which is also that of the link it carries.
    """

    def __init__(self, client: Client) -> None:
        self.client = client
        client.resetSimulation()
        client.setGravity(0, 0, -GRAVITY)
        client.setPhysicsEngineParameter(
            fixedTimeStep=STEP_SECONDS,
            numSolverIterations=SOLVER_ITERATIONS,
            enableConeFriction=0,
            deterministicOverlappingPairs=1,
        )
        # PyBullet's plane.urdf ends after 100 m, which a long run would walk off.
        self.ground = client.createMultiBody(0, client.createCollisionShape(client.GEOM_PLANE))
        client.changeDynamics(self.ground, -1, lateralFriction=GROUND_FRICTION)

        self.robot = _load_robot(client)
        self.joints = {
            client.getJointInfo(self.robot, joint)[1].decode(): joint
            for joint in range(client.getNumJoints(self.robot))
        }
        self._motors = [self.joints[f"{leg.name}_{part}_joint"] for leg in LEGS for part in ("hip", "upper", "lower")]
        for leg in LEGS:
            client.changeDynamics(self.robot, self.joints[f"{leg.name}_toe_fixed"], lateralFriction=TOE_FRICTION)
        for motor, angle in zip(self._motors, START_ANGLES * len(LEGS), strict=True):
            client.resetJointState(self.robot, motor, angle)
            # Every joint starts with a velocity motor that would fight our torques.
            client.setJointMotorControl2(self.robot, motor, client.VELOCITY_CONTROL, force=0)
        self._joint_states = client.getJointStates(self.robot, self._motors)
        self._payload_mass = 0.0
        payload.set_payload(client, self.robot, self.joints[payload.JOINT], self._payload_mass)

    def carry(self, mass: float) -> None:
        """Set the payload's mass in kg."""
        if mass != self._payload_mass:
            payload.set_payload(self.client, self.robot, self.joints[payload.JOINT], mass)
            self._payload_mass = mass

    def mirror(self, other: "World") -> None:
        """Take on another world's pose and payload, in a world that is only drawn."""
        self.carry(other._payload_mass)
        self.client.resetBasePositionAndOrientation(
            self.robot, *other.client.getBasePositionAndOrientation(other.robot)
        )
        self.client.resetJointStatesMultiDof(self.robot, self._motors, [state[:1] for state in other._joint_states])

    def trunk(self) -> Trunk:
        """Measure the trunk, at its centre of mass."""
        position, orientation = self.client.getBasePositionAndOrientation(self.robot)
        linear, angular = self.client.getBaseVelocity(self.robot)
        rotation = self.client.getMatrixFromQuaternion(orientation)
        return Trunk(position, rotation[6:], _to_body(rotation, linear), _to_body(rotation, angular))

    def angles(self) -> list[Vector]:
        """Measure the three joint angles of each leg."""
        states = self._joint_states
        return [(states[hip][0], states[hip + 1][0], states[hip + 2][0]) for hip in range(0, len(states), 3)]

    def advance(self, commands: Sequence[MotorCommand], seconds: float) -> None:
        """Simulate with the motors under `commands`."""
        client = self.client
        for _ in range(round(seconds / STEP_SECONDS)):
            torques = motor_torques(commands, self._joint_states)
            client.setJointMotorControlArray(self.robot, self._motors, client.TORQUE_CONTROL, forces=torques)
            client.stepSimulation()
            self._joint_states = client.getJointStates(self.robot, self._motors)


def _load_robot(client: Client) -> int:
    source = bundled_file("a1/a1.urdf")
    description = ElementTree.parse(source)
    for mesh in description.iter("mesh"):
        mesh.set("filename", str(source.parent / mesh.attrib["filename"]))
    payload.add_payload(description.getroot())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, source.name)
        description.write(path)
        return client.loadURDF(str(path), (0, 0, START_HEIGHT))


def _to_body(rotation: Sequence[float], vector: Vector) -> Vector:
    """Multiply by the transpose of the body's rotation, which is flat, by rows."""
    x, y, z = vector
    return (
        rotation[0] * x + rotation[3] * y + rotation[6] * z,
        rotation[1] * x + rotation[4] * y + rotation[7] * z,
        rotation[2] * x + rotation[5] * y + rotation[8] * z,
    )
