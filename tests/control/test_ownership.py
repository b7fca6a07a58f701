"""What a controller takes or hands out is not its own state, and a copy is of its class."""

import copy
from collections.abc import Mapping

import numpy as np
import pytest
from support import drive, pendulum_controller, pendulum_model

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Pendulum


def scribble(value):
    """Overwrite every array within a value that allows it."""
    if isinstance(value, np.ndarray) and value.flags.writeable:
        value[...] = 7
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            scribble(each)


def public_values(instance):
    return [getattr(instance, name) for name in dir(instance) if not name.startswith("_")]


@pytest.mark.parametrize("solver", ["native", "newton", "ipopt"])
@pytest.mark.parametrize("online", [None, ddkpc.Online(60, 5)], ids=["static", "online"])
def test_writing_to_any_array_that_went_in_or_came_out_changes_no_later_step(tmp_path, solver, online):
    pendulum_model().save(tmp_path / "model")
    runs = []
    for touch in (scribble, lambda _: None):
        settings = {name: np.array([value]) for name, value in {"u_max": 9.0, "y_max": 0.45, "u_safe": 0.0}.items()}
        model = ddkpc.load(tmp_path / "model")
        controller = pendulum_controller(solver, model, offset_free=True, online=online, **settings)
        plant, inputs = Pendulum(gain=0.8), []
        y = plant.reset()
        touch([settings, *(public_values(each) for each in (model, model.validation))])
        for step in range(14):
            given = {"y": y * np.nan if step > 10 else y.copy(), "reference": np.array([0.5])}
            inputs.append((u := controller.step(**given)).copy())
            y = plant.step(inputs[-1])
            state = controller.running_state()
            controller.resume(state)
            touch([u, given, state, controller.state(), controller.expected_output()])
            touch([public_values(controller), public_values(controller.last)])
            if step == 6:
                controller.update(Q=5)
        runs.append(inputs)
    np.testing.assert_array_equal(*runs)


def test_options_and_held_out_errors_cannot_be_changed_from_outside():
    options = {"ipopt": {"max_iter": 50}}
    controller = pendulum_controller("ipopt", solver_options=options)
    options["ipopt"]["max_iter"] = 0
    controller.state()["settings"]["solver_options"]["ipopt"]["max_iter"] = 0
    controller.update(Q=5)
    assert controller.solver.options["ipopt"] == {"max_iter": 50}
    assert not pendulum_model().validation.rmse.flags.writeable


class Labelled(ddkpc.Controller):
    def __init__(self, labels):
        super().__init__(pendulum_model(), Q=10, solver="newton")
        self.labels = labels


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copy_of_a_subclass_keeps_its_class_and_its_attributes(copied):
    controller = Labelled(["oven"])
    controller.reset(0, 0)
    controller.step(0.0, 0.3)
    twin = copied(controller)
    assert (type(twin), twin.labels, twin.labels is controller.labels) == (Labelled, ["oven"], copied is copy.copy)
    assert twin.step(0.01, 0.3) == pytest.approx(controller.step(0.01, 0.3), abs=1e-9)


@pytest.mark.parametrize(
    "change", [{"offset_free": False}, {"offset_speed": 0.05}, {"Q": 3}, {"hunting_guard": True}, {"y_max": 0.4}]
)
def test_both_loops_answer_a_dropout_alike_after_a_change_of_the_settings(change):
    inputs = []
    for solver in ("native", "newton"):
        controller, plant = pendulum_controller(solver, offset_free=True), Pendulum(gain=0.75)
        drive(controller, plant, plant.reset(), [0.5] * 40)
        controller.update(**change)
        inputs.append([controller.step(np.nan, 0.5) for _ in range(3)])
    np.testing.assert_allclose(*inputs, atol=1e-5)
