"""The panel of `explore`, driven through its widgets."""

import sys

import numpy as np
import pytest
from support import loaded_model, pendulum_model, tank_model

import casadi_ddkpc as ddkpc


def assert_the_code_gives_the_controller(panel, model):
    names = {"ddkpc": ddkpc, "model": model}
    exec(panel.code, names)
    np.testing.assert_equal(names["controller"].state()["settings"], panel.controller.state()["settings"])


def test_it_starts_from_what_design_chooses():
    panel = ddkpc.explore(loaded_model())
    assert panel.code == "controller = ddkpc.design(model, solver='native')"
    assert panel.run.settled_rmse() < 0.02
    assert panel._repr_mimebundle_()["image/png"].startswith(b"\x89PNG")


def test_every_control_changes_the_loop_and_the_code_follows():
    model = tank_model()
    panel = ddkpc.explore(model)
    for label, control in panel.controls.items():
        before, picture = panel.run, panel._picture.value
        if label == "solver":
            control.value = "newton"
        elif isinstance(control.value, tuple):
            control.value = tuple(np.interp([0.45, 0.55], [0, 1], control.value))
        else:
            control.value = control.min if label.startswith("du_max") else 2 * control.value or 20
        assert panel._picture.value != picture, label
        assert not np.array_equal(panel.run.u, before.u), label
        assert_the_code_gives_the_controller(panel, model)
    assert panel.controller.model is model


def test_the_sliders_show_the_weights_and_limits_in_use():
    model = tank_model()
    panel, (first, second) = ddkpc.explore(model), model.input_names
    for label, value in {"pace": 2.0, f"Q {model.output_names[0]}": 1.0, f"limits {first}": (2.0, 4.0)}.items():
        panel.controls[label].value = value
        shown = [panel.controls[f"R_delta {name}"].value for name in (first, second)]
        np.testing.assert_allclose(np.diag(panel.controller.R_delta), shown, rtol=0.01)
    np.testing.assert_allclose(shown, np.diag(ddkpc.design(model, pace=2).R_delta), rtol=0.01)
    assert panel.controller.Q[0, 0] == 1
    assert panel.controller.u_max.tolist() == [4.0, model.scaling.high[1]]
    assert panel.run.u[:, 0].max() <= 4


def test_only_the_last_setting_stays_as_a_faint_trace():
    panel = ddkpc.explore(pendulum_model())
    panel.controls["pace"].value = 0.5
    last = panel.run
    panel.controls["pace"].value = 0.3
    (faint,) = [each for each in panel._figure._axes[0].lines if each.get_alpha()]
    np.testing.assert_array_equal(faint.get_ydata(), last.y[:, 0])


def test_a_solver_that_refuses_a_limit_says_so_and_the_last_setting_stays():
    panel = ddkpc.explore(pendulum_model())
    panel.controls["du_max torque (N m)"].value = 1.0
    panel.controls["solver"].value = "gd"
    assert "cannot take du_max" in panel._status.value
    assert "native" in panel.code


def test_it_names_what_it_needs(monkeypatch):
    with pytest.raises(ddkpc.SettingError, match="what fit or load returns"):
        ddkpc.explore("model.ddkpc")
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(ddkpc.MissingPackage, match="notebooks"):
        ddkpc.explore(pendulum_model())
