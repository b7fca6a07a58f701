"""Online learning after a false reading."""

import numpy as np
import pytest
from support import FORMS, in_form, pendulum_controller, pendulum_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.data.windows import Layout
from casadi_ddkpc.online.false_readings import FalseReadings
from casadi_ddkpc.plants import Pendulum


def angles(model, online, false_readings):
    controller, plant = pendulum_controller("native", model, online=online, max_failures=None), Pendulum()
    seen = [plant.reset()]
    for t, goal in enumerate(np.repeat([0.5, -0.4] * 2, 50)):
        seen.append(plant.step(controller.step(false_readings.get(t, seen[-1]), goal)))
    return np.ravel(seen), controller


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("false", [{75: 3.0}, {75: -127.0}, {5: 3.0}, {52: 1.5}, {75: 3.0, 76: 3.0, 77: 3.0}])
def test_learning_recovers_as_fast_as_the_static_controller(form, false):
    def samples_off_track(online):
        spoiled, clean = (angles(in_form(pendulum_model(), form), online, each)[0] for each in (false, {}))
        return np.sum(np.abs(spoiled - clean) > 0.05)

    assert samples_off_track(ddkpc.Online()) <= samples_off_track(None) + 2


def test_the_papers_policy_takes_it_in():
    _, controller = angles(pendulum_model().direct, ddkpc.Online(policy="paper"), {75: 30.0})
    assert np.abs(controller.predictor.dictionary.targets).max() > 20


@pytest.mark.parametrize(
    ("outputs", "error", "false"),
    [
        ([0, 0, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0], 1.0, True),
        ([2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], 1.0, True),
        ([0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2, 2], 1.0, True),
        pytest.param([0, 0, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0], 0.05, False, id="a pulse that was predicted"),
        pytest.param([0, 0, 0, 0, 0, 2, 2, 2, 2, 2, 2, 2], 1.0, False, id="a step that stays"),
        pytest.param([0, 1, 2, 1, 0, 1, 2.5, 1, 0, 1, 2, 1], 1.0, False, id="a swing"),
        pytest.param([0, 0, 0, 0, 0, 0.05, 0, 0, 0, 0, 0, 0], 1.0, False, id="noise"),
    ],
)
def test_only_a_jump_that_comes_back_or_still_may_is_false(outputs, error, false):
    layout = Layout(past=4, horizon=8, inputs=1, outputs=1)
    regressor = np.zeros(layout.size)
    regressor[layout.past_outputs] = outputs[:4]
    test = FalseReadings(layout, output_unit=np.ones(1), usual_error=np.full(8, 0.001))
    assert test.found_in(regressor, np.array(outputs[4:], float), np.full(8, error)) == false
