"""Pictures of the robot: a camera that follows it, a window that runs in real time, and GIFs."""

import time
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ...support.checks import positive
from ...support.errors import DataError
from ...support.files import PathLike, atomic_write
from .client import Client, silenced
from .kinematics import LEGS, Vector
from .world import World, bundled_file

Frame: TypeAlias = NDArray[np.uint8]

FRAME_WIDTH, FRAME_HEIGHT = 320, 200
CAMERA_DISTANCE, CAMERA_YAW, CAMERA_PITCH = 0.95, 25.0, -27.0
# A fixed height lets the trunk's bounce show.
TARGET_HEIGHT = 0.2
FLOOR_SCALE = 0.4
# The floor's pattern repeats every two squares.
FLOOR_PERIOD = 2 * FLOOR_SCALE
TRUNK_COLOUR = (0.35, 0.35, 0.38, 1.0)
INVISIBLE = (0.0, 0.0, 0.0, 0.0)
# A run that is later than this, such as after a pause, does not try to catch up.
LONGEST_LAG_SECONDS = 0.5
GIF_COLOURS = 32


class Camera:
    """Follows the robot over a chequered floor that is only drawn: nothing collides with it."""

    def __init__(self, world: World) -> None:
        self._world = world
        client = world.client
        shape = client.createVisualShape(
            client.GEOM_MESH, fileName=str(bundled_file("plane.obj")), meshScale=[FLOOR_SCALE] * 3
        )
        self._floor = client.createMultiBody(0, baseVisualShapeIndex=shape)
        # PyBullet draws the collision shape of whatever has no visual one.
        client.changeVisualShape(world.ground, -1, rgbaColor=INVISIBLE)
        for leg in LEGS:
            client.changeVisualShape(world.robot, world.joints[f"{leg.name}_hip_fixed"], rgbaColor=INVISIBLE)
        # The trunk's fine texture would flicker at this size.
        client.changeVisualShape(world.robot, -1, textureUniqueId=-1, rgbaColor=TRUNK_COLOUR)

    def follow(self) -> Vector:
        """Move the floor under the robot by whole periods, so that it seems endless, and return where to look."""
        x, y, _ = self._world.trunk().position
        centre = (x - x % FLOOR_PERIOD, y - y % FLOOR_PERIOD, 0)
        self._world.client.resetBasePositionAndOrientation(self._floor, centre, (0, 0, 0, 1))
        return x, y, TARGET_HEIGHT

    def frame(self) -> Frame:
        """Render on the processor, which needs no screen."""
        client = self._world.client
        view = client.computeViewMatrixFromYawPitchRoll(self.follow(), CAMERA_DISTANCE, CAMERA_YAW, CAMERA_PITCH, 0, 2)
        projection = client.computeProjectionMatrixFOV(40, FRAME_WIDTH / FRAME_HEIGHT, nearVal=0.1, farVal=20)
        pixels = client.getCameraImage(
            FRAME_WIDTH,
            FRAME_HEIGHT,
            view,
            projection,
            lightDirection=(1, -2, 3),
            renderer=client.ER_TINY_RENDERER,
            flags=client.ER_NO_SEGMENTATION_MASK,
        )[2]
        return np.asarray(pixels, dtype=np.uint8).reshape(FRAME_HEIGHT, FRAME_WIDTH, 4)[:, :, :3].copy()


class Window:
    """PyBullet's window. It shows a copy of the robot, so that slow drawing can neither hold up nor alter a run."""

    def __init__(self) -> None:
        # The drawing thread goes on printing after the connection is made.
        with silenced():
            self.client = Client(gui=True)
            for feature in (self.client.COV_ENABLE_GUI, self.client.COV_ENABLE_MOUSE_PICKING):
                self.client.configureDebugVisualizer(feature, 0)
            self._copy = World(self.client)
            self._camera = Camera(self._copy)
        self._due = time.monotonic()

    def show(self, world: World, seconds: float) -> None:
        """Keep pace with the clock after `seconds` of simulation: draw and wait if early, skip the picture if late."""
        self._due += seconds
        lag = time.monotonic() - self._due
        if 0 < lag < LONGEST_LAG_SECONDS:
            return
        self._due += max(lag, 0)
        self._copy.mirror(world)
        self.client.resetDebugVisualizerCamera(CAMERA_DISTANCE, CAMERA_YAW, CAMERA_PITCH, self._camera.follow())
        time.sleep(max(self._due - time.monotonic(), 0))


def write_gif(path: PathLike, frames: Iterable[Frame], seconds_per_frame: float) -> None:
    """Write RGB frames of one size as a GIF that loops."""
    milliseconds = 1000 * positive("seconds_per_frame", seconds_per_frame)
    arrays = [np.asarray(frame) for frame in frames]
    if not arrays or any(
        array.dtype != np.uint8 or array.shape != (*arrays[0].shape[:2], 3) or not array.size for array in arrays
    ):
        raise DataError("frames must be one or more uint8 arrays, all of the same shape (height, width, 3).")
    # One small palette and no dithering: flat areas compress well and do not flicker.
    samples = np.vstack(arrays[:: len(arrays) // 16 + 1])
    palette = Image.fromarray(samples).quantize(GIF_COLOURS, Image.Quantize.FASTOCTREE)
    first, *rest = (Image.fromarray(array).quantize(palette=palette, dither=Image.Dither.NONE) for array in arrays)
    with atomic_write(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0)
