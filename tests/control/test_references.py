"""References that the log hardly knows, or that the limits cannot reach."""

import dataclasses

import numpy as np
import pytest
from support import FORMS, Recurrence, balanced_log, in_form, pendulum_controller, pendulum_model, swing, tank_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Pendulum


def first_solution(model, reference, **settings):
    controller = ddkpc.design(model, solver="newton", **settings)
    u, y = np.split(model.scaling.mean, [model.layout.inputs])
    controller.reset(u, y)
    controller.step(y, reference)
    return controller.last


def test_a_reference_within_the_range_but_seldom_visited_is_flagged():
    hanging = np.random.default_rng(0).normal(0, 0.4, (500, 1))
    hanging[:5, 0] = np.linspace(2.9, 3.2, 5)
    model = dataclasses.replace(pendulum_model(), visited=hanging)
    usual, top = first_solution(model, 0.5), first_solution(model, 3.1)
    assert (usual.reference_unfamiliar, usual.reference_concern) == (False, None)
    assert (top.reference_unfamiliar, top.extrapolating) == (True, True)
    assert "hardly been" in top.reference_concern


def test_outputs_count_together_unless_their_weight_is_zero():
    model = tank_model()
    apart = [model.visited[:, 0].max(), model.visited[:, 1].min()]
    assert not first_solution(model, np.median(model.visited, axis=0)).reference_unfamiliar
    assert first_solution(model, apart).reference_unfamiliar
    assert not first_solution(model, [np.median(model.visited[:, 0]), 1e3], Q=[1, 0]).reference_concern


@pytest.mark.parametrize("form", FORMS)
def test_the_reach_is_where_the_largest_torque_holds_the_pendulum(form):
    reach = swing(pendulum_controller(u_min=3, u_max=3), (0.0,), 300).y[-1, 0]
    for share, expected in ((0.9, False), (1.25, True), (-1.25, False)):
        last = first_solution(in_form(pendulum_model(), form), share * reach, u_max=3)
        assert last.reference_unreachable == expected
    assert first_solution(pendulum_model(), 0.3, y_max=0.2).reference_unreachable


def test_a_load_shortens_the_reach():
    controller = pendulum_controller(u_max=4, offset_free=True)
    for load, expected in ((0, False), (-2, True)):
        swing(controller, (0.35,), 80, Pendulum(load=load))
        assert controller.last.reference_unreachable == expected


def test_a_long_way_at_the_limit_is_not_out_of_reach():
    integrator = ddkpc.fit(Recurrence(lambda y, u: y[-1] + 0.05 * u[-1]).log(), kernel=None)
    far = first_solution(integrator, integrator.visited.max())
    assert (far.plan[-1], far.reference_unreachable) == (pytest.approx(integrator.scaling.high[0]), False)
    unstable = ddkpc.fit(balanced_log(), kernel=None)
    flags = [first_solution(unstable, each, u_min=-0.2).reference_unreachable for each in (0.4, 0.7)]
    assert flags == [False, True]
