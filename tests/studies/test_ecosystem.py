"""The adapters, against the real packages."""

import subprocess
import sys
from types import SimpleNamespace

import control
import numpy as np
import pytest
from support import ROOT, LinearPlant, linear_log, pendulum_controller, swing

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import ControlPlant, GymnasiumPlant, Pendulum
from casadi_ddkpc.studies import control_block, record, simulate


def test_a_transfer_function_is_sampled_with_a_zero_order_hold():
    log = record(ControlPlant(control.tf(2, [3, 1]), dt=0.5), np.ones(10))
    np.testing.assert_allclose(log.y[:, 0], 2 * (1 - np.exp(-0.5 * np.arange(10) / 3)), atol=1e-7)


def test_a_discrete_system_steps_as_its_matrices_say():
    plant = ControlPlant(control.ss(LinearPlant.A, LinearPlant.B, LinearPlant.C, 0, dt=0.1))
    np.testing.assert_allclose(record(plant, linear_log().u).y, linear_log().y - LinearPlant.offset, atol=1e-12)


def test_unsuitable_systems_are_refused():
    with pytest.raises(ddkpc.SettingError, match="directly on its input"):
        ControlPlant(control.tf([1, 2], [1, 1]), dt=0.1)
    with pytest.raises(ddkpc.SettingError, match="no sample time"):
        ControlPlant(control.tf(1, [1, 1]))
    with pytest.raises(ddkpc.SettingError, match="continuous"):
        GymnasiumPlant("CartPole-v1")


def test_a_nonlinear_python_control_system_is_logged_and_controlled():
    system = control.nlsys(lambda t, x, u, p: u + u**3 - x, None, inputs=1, states=1)
    plant = ControlPlant(system, dt=0.2)
    model = ddkpc.fit(record(plant, ddkpc.excitation.levels(400, -1.5, 1.5)), 2, 5)
    assert swing(ddkpc.Controller(model), (1.0, -2.0), 20, plant).settled_rmse() < 0.01


def test_the_block_in_interconnect_does_what_the_plain_loop_does():
    pendulum, controller = Pendulum(), pendulum_controller("ipopt", offset_free=True)
    plant = control.nlsys(
        lambda t, x, u, p: pendulum.transition(x, u, [*pendulum.parameters.values()]).full().ravel(),
        lambda t, x, u, p: x[:1],
        inputs=["u[0]"],
        outputs=["y[0]"],
        states=2,
        dt=0.1,
    )
    loop = control.interconnect([plant, control_block(controller)], inputs=["r[0]"], outputs=["y[0]", "u[0]"])
    expected = swing(controller, hold=25)
    for _ in range(2):
        response = control.input_output_response(loop, 0.1 * np.arange(50), expected.reference.T)
        np.testing.assert_allclose(response.outputs[1], expected.u[:, 0], atol=1e-5)
    assert response.outputs[0, -1] == pytest.approx(-0.8, abs=0.02)


def test_gymnasiums_pendulum_tracks_set_points_that_its_torque_can_hold():
    plant = GymnasiumPlant(
        "Pendulum-v1", output=lambda seen: np.arctan2(-seen[1], -seen[0]), options={"x_init": 0.0, "y_init": 0.0}
    )
    environment, start = plant.environment.unwrapped, plant.reset

    def hanging():
        start()
        environment.state = np.array([np.pi, 0.0])
        return 0.0

    plant.reset = hanging
    log = record(plant, ddkpc.excitation.levels(600, -1.5, 1.5, hold=(1, 5)))
    controller = ddkpc.Controller(ddkpc.fit(log), Q=10, u_min=plant.u_min, u_max=plant.u_max, solver="newton")
    assert swing(controller, (0.3, -0.3), 100, plant).settled_rmse() < 0.005


def test_the_tclab_example_settles_within_0_3_kelvin(tmp_path):
    output = subprocess.run(
        [sys.executable, ROOT / "examples/tclab_control.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert float(output.stdout.split()[-1]) < 0.3
    assert (tmp_path / "tclab.png").exists()


def test_a_missing_package_gives_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(ddkpc.MissingPackage, match=r"pip install 'casadi-ddkpc\[adapters\]'"):
        ControlPlant(None)


@pytest.mark.parametrize(
    "system",
    [
        control.ss(-1, [[1, 1]], 1, [[1, -1]]),
        control.nlsys(lambda t, x, u, p: -x, lambda t, x, u, p: x + u[0] - u[1], inputs=2, outputs=1, states=1),
        control.nlsys(lambda t, x, u, p: -x, lambda t, x, u, p: x * u, inputs=1, outputs=1, states=1),
    ],
)
def test_a_feedthrough_that_cancels_at_one_point_is_found(system):
    with pytest.raises(ddkpc.SettingError, match="directly on its input"):
        ControlPlant(system, dt=0.1)


def test_each_episode_is_a_record_with_a_start_of_its_own():
    plant = GymnasiumPlant("Pendulum-v1")
    log, again, other = (record(plant, np.zeros(450), seed=seed) for seed in (0, 0, 1))
    assert log.breaks == (200, 400)
    assert len(np.unique(np.vstack([log.y[[0, 200, 400]], other.y[[0, 200, 400]]]), axis=0)) == 6
    np.testing.assert_array_equal(log.y, again.y)


def test_an_episode_that_terminates_ends_a_record_and_a_run():
    plant = GymnasiumPlant("MountainCarContinuous-v0")
    log = record(plant, np.zeros(300), feedback=lambda _, y: np.sign(y[1] + 1e-9))
    assert len(log.breaks) > 1
    assert (log.y[np.array(log.breaks) - 1, 0] > 0.35).all()
    pumping = SimpleNamespace(past=1, horizon=1, reset=lambda *_: None, step=lambda y, _: np.sign(y[1:] + 1e-9))
    assert "ended its episode" in simulate(plant, pumping, np.zeros((300, 2))).error
