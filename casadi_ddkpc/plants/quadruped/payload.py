"""A box fixed to the trunk, behind and above its centre."""

from xml.etree import ElementTree

from .client import Client

POSITION = (-0.08, 0.0, 0.14)
SIZE = (0.16, 0.12, 0.10)
COLOUR = (0.15, 0.4, 0.8)
JOINT = "payload_fixed"
# PyBullet takes a mass of zero to mean immovable.
LEAST_MASS = 1e-6


def add_payload(robot: ElementTree.Element) -> None:
    """Add the box to a URDF description. As a link it is rigid, which a constraint between two bodies is not."""
    link = f"""
        <link name="payload">
          <inertial>
            <mass value="{LEAST_MASS}"/>
            <inertia ixx="0" iyy="0" izz="0" ixy="0" ixz="0" iyz="0"/>
          </inertial>
          <visual><geometry><box size="{" ".join(map(str, SIZE))}"/></geometry></visual>
        </link>"""
    joint = f"""
        <joint name="{JOINT}" type="fixed">
          <parent link="trunk"/>
          <child link="payload"/>
          <origin xyz="{" ".join(map(str, POSITION))}"/>
        </joint>"""
    robot.extend([ElementTree.fromstring(link), ElementTree.fromstring(joint)])


def set_payload(client: Client, robot: int, link: int, mass: float) -> None:
    """Give the box a mass and the inertia that goes with it, and hide it when it has none."""
    client.changeVisualShape(robot, link, rgbaColor=(*COLOUR, float(mass > 0)))
    mass = max(mass, LEAST_MASS)
    x, y, z = (mass * side**2 / 12 for side in SIZE)
    client.changeDynamics(robot, link, mass=mass, localInertiaDiagonal=(y + z, x + z, x + y))
