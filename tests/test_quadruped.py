"""The A1 plant: its parts against independent references, and short walks in real physics."""

import gc
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from casadi_ddkpc.plants.quadruped import Quadruped, RobotFell, stance, write_gif
from casadi_ddkpc.plants.quadruped.client import Client
from casadi_ddkpc.plants.quadruped.gait import swing_phases
from casadi_ddkpc.plants.quadruped.kinematics import LEGS
from casadi_ddkpc.plants.quadruped.motors import hold, motor_torques, push
from casadi_ddkpc.plants.quadruped.swing import point_on_arc
from casadi_ddkpc.plants.quadruped.world import World
from casadi_ddkpc.support.errors import DataError, MissingPackage, SettingError, UsageError

POSES = np.random.default_rng(0).uniform([-0.5, 0.3, -2.3], [0.5, 1.3, -1.0], (5, 3))


@pytest.fixture
def pybullet():
    return pytest.importorskip("pybullet")


@pytest.fixture
def world(pybullet):
    return World(Client(gui=False))


def walk(plant, samples, u=0.0):
    return np.array([plant.reset(), *(plant.step(u) for _ in range(samples))])


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_feet_are_where_pybullet_puts_them(world):
    client, robot = world.client, world.robot
    centre = client.getBasePositionAndOrientation(robot)[0]
    for leg in LEGS:
        for angles in POSES:
            for part, angle in zip(("hip", "upper", "lower"), angles, strict=True):
                client.resetJointState(robot, world.joints[f"{leg.name}_{part}_joint"], angle)
            toe = client.getLinkState(robot, world.joints[f"{leg.name}_toe_fixed"], computeForwardKinematics=True)[0]
            np.testing.assert_allclose(leg.foot(angles), np.subtract(toe, centre), atol=1e-6)


@pytest.mark.parametrize("leg", LEGS, ids=lambda leg: leg.name)
def test_jacobian_and_inverse_agree_with_the_foot_position(leg):
    for angles in POSES:
        differences = [np.subtract(leg.foot(angles + h), leg.foot(angles - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(leg.jacobian(angles), differences, atol=1e-8)
        np.testing.assert_allclose(leg.angles(leg.foot(angles)), angles, atol=1e-10)


def test_leg_stretches_towards_a_point_out_of_reach():
    assert LEGS[0].angles((1.0, -0.1, -1.0))[2] == 0
    assert np.isfinite(LEGS[0].angles(LEGS[0].hip)).all()


def test_trot_lifts_one_diagonal_pair_at_a_time():
    down = np.array([[phase is None for phase in swing_phases(tick * 0.004)] for tick in range(250)])
    assert {tuple(row) for row in down} == {(1, 1, 1, 1), (1, 0, 0, 1), (0, 1, 1, 0)}
    np.testing.assert_allclose(down.mean(axis=0), 0.6)


def test_swing_arc_joins_its_ends_and_clears_the_ground():
    start, end = (0.1, 0.1, -0.25), (0.2, 0.15, -0.23)
    arc = np.array([point_on_arc(start, end, phase) for phase in np.linspace(0, 1, 101)])
    np.testing.assert_allclose(arc[[0, -1]], [start, end])
    assert arc[:, 2].max() == pytest.approx(end[2] + 0.1, abs=1e-3)


def test_motors_saturate():
    torques = motor_torques(hold((1.0, 0.1, -1.0)) + push([5.0, 99.0]), [(0.0, 1.0)] * 5)
    assert torques == pytest.approx([33.5, 8.0, -33.5, 5.0, 33.5])


@pytest.mark.parametrize("legs", [(0, 3), (0, 1, 2, 3)])
@pytest.mark.parametrize("acceleration", [(0, 0, 0, 0, 0, 0), (10, -4, 1, 5, -20, 3), (1, 1, -10, 20, 0, 0)])
def test_stance_qp_agrees_with_slsqp(legs, acceleration):
    feet = [LEGS[leg].foot(POSES[leg]) for leg in legs]
    to_ground = Rotation.from_euler("xy", [0.1, -0.2]).as_matrix()

    def cost(flat):
        forces = flat.reshape(-1, 3) @ to_ground
        linear = forces.sum(axis=0) / stance.MASS - [0, 0, 9.8]
        angular = np.cross(feet, forces).sum(axis=0) / stance.INERTIA
        return np.dot(stance.WEIGHTS, (np.append(linear, angular) - acceleration) ** 2) + stance.RIDGE * flat @ flat

    def friction_margins(flat):
        x, y, z = flat.reshape(-1, 3).T
        return (stance.FRICTION * z + np.array([x, -x, y, -y])).ravel()

    reference = minimize(
        cost,
        np.tile([0.0, 0.0, 30.0], len(feet)),
        method="SLSQP",
        jac="3-point",
        bounds=[(None, None), (None, None), stance.NORMAL_FORCE_RANGE] * len(feet),
        constraints={"type": "ineq", "fun": friction_margins},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    forces = stance.StanceQP(len(feet)).forces(feet, to_ground[2], acceleration)
    np.testing.assert_allclose(forces, reference.x.reshape(-1, 3) @ to_ground, atol=0.01)


def test_payload_has_the_mass_and_inertia_of_its_box(world):
    world.carry(2.0)
    link = world.joints["payload_fixed"]
    mass, _, inertia = world.client.getDynamicsInfo(world.robot, link)[:3]
    assert mass == 2
    np.testing.assert_allclose(inertia, np.array([0.0244, 0.0356, 0.04]) / 6)
    np.testing.assert_allclose(world.client.getLinkState(world.robot, link)[0], [-0.08, 0, 0.27 + 0.14], atol=1e-6)


def test_walks_and_follows_the_residual_command(pybullet):
    plant = Quadruped("xy", velocity=[0.5, 0.1], payload=0)
    nominal, pushed = (walk(plant, 30, u)[10:].mean(axis=0) for u in ([0, 0], [0.2, -0.1]))
    np.testing.assert_allclose(nominal, 0, atol=0.07)
    np.testing.assert_allclose(pushed - nominal, [0.2, -0.1], atol=0.04)


def test_payload_slows_the_robot_while_it_is_on(pybullet):
    errors = walk(Quadruped(velocity=[0.6, 0], payload=[[0, 0], [2, 2], [4, 0]]), 60)
    before, loaded, after = (errors[start : start + 10].mean() for start in (10, 30, 50))
    assert loaded < before - 0.04
    assert after == pytest.approx(before, abs=0.02)


def test_repeats_exactly_after_a_reset_and_beside_another_plant(pybullet):
    first, second = (Quadruped(payload=[[0, 0], [0.5, 2]]) for _ in range(2))
    alone = walk(first, 10, 0.1)
    together = [(first.reset(), second.reset())]
    second.frame()
    together += [(first.step(0.1), second.step(0.1)) for _ in range(10)]
    for outputs in zip(*together, strict=True):
        np.testing.assert_array_equal(outputs, alone)


def test_output_is_taken_against_the_reference_of_its_own_time(pybullet):
    steady, stepped = Quadruped(velocity=[0.4, 0]), Quadruped(velocity=[[0, 0.4, 0], [0.3, 0.6, 0]])
    np.testing.assert_allclose((walk(steady, 3) - walk(stepped, 3)).ravel(), [0, 0, 0, 0.2])
    assert (stepped.time, stepped.setpoint.tolist()) == (0.3, [0.6])


def test_fall_says_when_and_lasts_until_reset(pybullet):
    plant = Quadruped(payload=[[0, 0], [1, 60]])
    with pytest.raises(RobotFell, match=r"fell at t = 1\.\d\d s"):
        walk(plant, 20)
    with pytest.raises(RobotFell):
        plant.step(0)
    assert np.isfinite(walk(plant, 2)).all()


def test_simulation_is_freed_by_close_and_by_garbage_collection(pybullet):
    def connections():
        gc.collect()
        return sum(pybullet.isConnected(client_id) for client_id in range(100))

    before, plant = connections(), Quadruped()
    plant.reset()
    assert connections() == before + 1
    plant.close()
    assert connections() == before
    with pytest.raises(UsageError, match="reset"):
        plant.step(0)
    plant.reset()
    del plant
    assert connections() == before


@pytest.mark.parametrize(
    "arguments",
    [
        {"axes": "z"},
        {"velocity": 0.4},
        {"velocity": [[1, 0.4, 0]]},
        {"velocity": [[0, np.nan, 0]]},
        {"payload": [[0, 1], [0, 2]]},
        {"payload": []},
        {"payload": -1},
        {"gui": "false"},
    ],
    ids=str,
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(SettingError, match=next(iter(arguments))):
        Quadruped(**arguments)


def test_frames_show_the_payload_and_make_a_gif(pybullet, tmp_path):
    plant = Quadruped(payload=[[0, 0], [0.1, 2]])
    plant.reset()
    frames = [plant.frame()]
    plant.step(0)
    frames.append(plant.frame())
    bare, loaded = (np.sum(frame[..., 2] > 3.0 * frame[..., 0]) for frame in frames)
    assert bare == 0
    assert loaded > 500
    write_gif(tmp_path / "walk.gif", frames, 0.1)
    with Image.open(tmp_path / "walk.gif") as gif:
        assert (gif.n_frames, gif.size, gif.info["duration"]) == (2, (320, 200), 100)
        assert np.abs(np.asarray(gif.convert("RGB"), dtype=float) - frames[0]).mean() < 5


@pytest.mark.parametrize("shapes", [[], [(4, 4)], [(4, 4, 3), (5, 4, 3)]], ids=str)
def test_gif_refuses_unusable_frames(shapes, tmp_path):
    with pytest.raises(DataError, match="frames"):
        write_gif(tmp_path / "walk.gif", [np.zeros(shape, np.uint8) for shape in shapes], 0.1)


@pytest.mark.skipif(sys.platform != "linux", reason="Only X11 finds its display through the environment.")
def test_gui_without_a_display_is_an_error(pybullet, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.raises(SettingError, match="display"):
        Quadruped(gui=True)


def test_prints_nothing(pybullet):
    code = "from casadi_ddkpc.plants.quadruped import Quadruped; a1 = Quadruped(); a1.reset(); a1.step(0); a1.frame()"
    finished = run_python(code)
    assert finished.stdout + finished.stderr == ""


def test_imports_without_pybullet():
    run_python(
        "import sys; sys.modules.update(pybullet=None, pybullet_data=None); import casadi_ddkpc.plants.quadruped"
    )


def test_missing_pybullet_gives_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "pybullet", None)
    with pytest.raises(MissingPackage, match=r"pip install 'casadi-ddkpc\[quadruped\]'"):
        Quadruped()
