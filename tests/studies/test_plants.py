import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import PENDULUM, LinearPlant, linear_log, swing

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import (
    CSTR,
    Drifting,
    InvertedPendulum,
    ModelPlant,
    Pendulum,
    QuadrupleTank,
    Ramp,
    Vehicle,
    Wave,
)
from casadi_ddkpc.studies import Integrator, Noise, TrueModelMPC, record, simulate


@pytest.mark.parametrize("kind", [Vehicle, Pendulum, InvertedPendulum, QuadrupleTank, CSTR])
def test_plants_start_at_rest(kind):
    plant = kind()
    np.testing.assert_allclose(record(plant, np.tile(plant.rest_input, (50, 1))).y[-1], plant.reset(), atol=1e-4)


def test_the_vehicle_follows_the_papers_equations():
    plant, position, velocity = Vehicle(), 0.0, 0.0
    plant.reset()
    for u in np.sin(np.arange(50)) + 1:
        position, velocity = position + 0.02 * velocity, velocity + 0.02 * (u - 0.5 * velocity - 0.1 * velocity**2)
        assert plant.step(u) == pytest.approx(position)


def test_the_pendulum_matches_an_adaptive_integrator():
    exact = solve_ivp(lambda _, x: [x[1], 6 - 9.81 * np.sin(x[0]) - x[1]], (0, 3), [0, 0], rtol=1e-10, atol=1e-12)
    assert record(Pendulum(), np.full(31, 6.0)).y[-1] == pytest.approx(exact.y[0, -1], abs=1e-4)


def test_the_tanks_and_the_reactor_settle_where_their_balances_say():
    inflow = 0.7 * 3.33 * 4 + 0.4 * 3.35 * 2
    assert record(QuadrupleTank(), np.tile([4, 2], (300, 1))).y[-1, 0] == pytest.approx((inflow / 0.071) ** 2 / 1962)
    reactor = CSTR()
    temperature = record(reactor, np.full(400, 300.0)).y[-1, 0]
    assert reactor.state[1] == pytest.approx(1 / (1 + 7.2e10 * np.exp(-8750 / temperature)))
    assert 239 * (350 - temperature) + 5e4 * (1 - reactor.state[1]) == pytest.approx(500 * (temperature - 300))


def test_parameters_drift_on_schedule_and_reset():
    plant = Drifting(Vehicle(), {"mass": Ramp(2.0, start=1, stop=4), "c1": Wave(1.0, 0.5, period=4, floor=0.8)})
    for _ in range(2):
        plant.reset()
        seen = []
        for _ in range(5):
            seen.append((plant.parameters["mass"], plant.parameters["c1"]))
            plant.step(0.0)
        np.testing.assert_allclose(seen, [(1, 1), (1.25, 1.5), (1.5, 1), (1.75, 0.8), (2, 1)])


@pytest.mark.parametrize("timing", ["current", "paper"])
def test_an_exact_model_stands_in_for_its_plant(timing):
    u = linear_log().u
    stand_in = ModelPlant(ddkpc.fit(linear_log(), 2, 3, kernel=None, timing=timing))
    np.testing.assert_allclose(record(stand_in, u).y[100:], record(LinearPlant(), u).y[100:], atol=1e-6)


def test_noise_is_seeded_and_has_its_stated_size():
    gaussian, bounded = (
        record(Pendulum(), np.zeros(2000), noise=noise, seed=3).y for noise in (0.1, Noise(bound=0.01))
    )
    assert gaussian.std() == pytest.approx(0.1, rel=0.05)
    assert 0.0099 < np.abs(bounded).max() <= 0.01
    np.testing.assert_array_equal(gaussian, record(Pendulum(), np.zeros(2000), noise=0.1, seed=3).y)


def test_the_true_model_mpc_settles_on_the_exact_torque_within_its_rate_limit():
    plant = Pendulum()
    run = swing(TrueModelMPC(plant, 10, du_max=2, **PENDULUM), (0.8,), 60, plant)
    assert run.u[-1] == pytest.approx(9.81 * np.sin(0.8), abs=1e-4)
    assert np.abs(np.diff(run.u[:, 0], prepend=0)).max() == pytest.approx(2, abs=1e-6)


def test_a_runs_figures_match_their_definitions():
    run = simulate(Pendulum(), Integrator(1, 0.5), np.repeat([0.2, 0.1], 8))
    errors, u = (run.y - run.reference)[:, 0], run.u[:, 0]
    np.testing.assert_allclose(u, np.cumsum(0.5 * (run.reference[:, 0] - np.append(0, run.y[:-1]))))
    assert run.cost(2, 3, 5) == pytest.approx(2 * errors @ errors + 3 * u @ u + 5 * np.sum(np.diff(u, prepend=0) ** 2))
    assert run.settled_rmse() == pytest.approx(np.sqrt(np.mean(errors[[6, 7, 14, 15]] ** 2)))


def test_a_plant_that_runs_away_ends_the_run_and_keeps_what_came_before():
    run = simulate(Vehicle(), Integrator(1, -1.0), np.ones(500))
    assert "ran away" in run.error
    assert 10 < len(run) < 500
