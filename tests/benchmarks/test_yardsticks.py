"""The benchmarks that judge `fit` must themselves be right, and able to fail."""

from dataclasses import replace

import casadi as ca
import hard_cases
import numpy as np
import pytest
from common import AIMS
from hard_plants import plant_class
from random_plants import contenders
from random_plants.blocks import BENT_CURVES
from random_plants.case import HOLD, Case
from random_plants.plant import Simulator
from random_plants.scoring import MOVE_WEIGHT, Score, score
from random_plants.true_mpc import TrueMPC

from casadi_ddkpc.studies import TrueModelMPC, simulate


def test_a_seed_gives_one_plant_log_and_run():
    first, again, other = Case(4), Case(4), Case(34)
    np.testing.assert_array_equal(first.log.values, again.log.values)
    np.testing.assert_array_equal(first.reference, again.reference)
    assert not np.allclose(first.reference, other.reference)


def test_the_plants_cover_every_kind_and_a_third_has_no_static_curve():
    cases = [Case(seed) for seed in range(60)]
    curves = {each.__name__ for each in BENT_CURVES}
    assert curves | {"integrator", "runaway", "coupled_mass"} <= {part for each in cases for part in each.plant.parts}
    assert len({feature for each in cases for feature in each.features}) == 5
    assert sum(curves.isdisjoint(each.plant.parts) for each in cases) >= len(cases) / 3


@pytest.mark.parametrize("seed", [0, 1, 9, 15])
def test_the_yardstick_settles_and_scores_worse_when_it_aims_short_or_long(seed):
    case = Case(seed)
    exact, *beside = (score(case, case.run(TrueMPC(case, aim))) for aim in (1.0, *AIMS))
    assert exact.error < 0.01
    assert min(each.cost for each in beside) > 1.005 * exact.cost


@pytest.mark.parametrize("name", ["dead time", "integrator"])
def test_the_hard_suites_yardstick_costs_more_when_it_aims_short_or_long(name):
    case = replace(hard_cases.CASES[name], starts=0)
    exact, *beside = (case.cost(case.best_run(aim=aim)) for aim in (1.0, *AIMS))
    assert min(beside) > 1.005 * exact


def test_the_yardstick_moves_as_an_mpc_by_single_shooting_does():
    case = Case(3)
    plant, log, mpc = case.plant, case.log, TrueMPC(case)
    assert (plant.delays.tolist(), case.features) == ([1], [])

    def advance(x, u, _):
        """The state is the output, the input that is under way, and the plant's own."""
        following, y = plant.advance(x[2:], x[1], 0)
        return [ca.vertcat(y, u, following)]

    twin = plant_class(advance, 2 + plant.states)()
    weights = {"Q": 1 / log.y.var(), "R_delta": MOVE_WEIGHT / log.u.var()}
    other = TrueModelMPC(twin, mpc.horizon, u_min=log.u.min(), u_max=log.u.max(), **weights)
    expected, simulator = simulate(twin, other, case.reference[:25]), Simulator(plant)
    for row, u in enumerate(expected.u):
        simulator.step(mpc(row, None, simulator))
        np.testing.assert_allclose(simulator.sent[-1, :, 0], u, atol=1e-4)


def test_an_offset_and_a_limit_cycle_each_count_as_not_settling():
    case = Case(3)
    commands = np.repeat(case.set_points[0], HOLD, axis=0)[..., None]
    held, offset, hunting = (
        score(case, case.run(lambda row, *_, added=added: commands[row] + added(row)))
        for added in (lambda row: 0.0, lambda row: 0.2, lambda row: 0.3 * (-1) ** row)
    )
    assert held.settles
    assert (offset.settles, offset.hunts) == (False, False)
    assert (hunting.settles, hunting.hunts) == (False, True)


def test_a_cached_score_is_computed_once_for_each_case_and_argument(tmp_path, monkeypatch):
    monkeypatch.setattr(contenders, "CACHE", tmp_path)
    calls = []

    @contenders.cached
    def counted(case, aim):
        calls.append((case.seed, aim))
        return Score(aim, 0.0, np.inf)

    asked = [(0, 1.0), (0, 2.0), (3, 1.0)]
    assert [counted(Case(seed), aim) for seed, aim in 2 * asked] == [(aim, 0, np.inf) for _, aim in 2 * asked]
    assert calls == asked
