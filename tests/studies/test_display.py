import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from support import pendulum_controller, pendulum_log, pendulum_model, swing

import casadi_ddkpc as ddkpc
from casadi_ddkpc.support import plots


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def results():
    controller = pendulum_controller(y_max=0.9)
    run = swing(controller, hold=5)
    return {
        "log": (pendulum_log(), "angle (rad)", pendulum_log().y),
        "predictor": (pendulum_model(), "RMSE of angle (rad)", pendulum_model().validation.rmse),
        "solution": (controller.last, "angle (rad)", controller.last.prediction),
        "run": (run, "angle (rad)", run.y),
    }


@pytest.mark.parametrize("kind", ["log", "predictor", "solution", "run"])
def test_results_become_tables_and_labelled_plots(kind):
    result, column, values = results()[kind]
    np.testing.assert_array_equal(result.to_pandas()[column], values[:, 0])
    assert f"<th>{column}</th>" in result._repr_html_()
    axes = result.plot()
    assert axes[-1].get_xlabel()
    (named,) = [each for each in axes if each.get_ylabel() == column]
    assert any(
        len(line.get_ydata()) == len(values) and np.allclose(line.get_ydata(), values[:, 0]) for line in named.lines
    )
    given = plt.subplots(len(axes))[1]
    assert result.plot(given)[0] is np.ravel(given)[0]


def test_limits_are_drawn():
    axes = results()["run"][0].plot()
    assert [[line.get_ydata()[0] for line in each.lines if line.get_linestyle() == ":"] for each in axes] == [
        [0.9],
        [-10, 10],
    ]


def test_names_stay_text_in_a_notebook():
    assert "<b>" not in ddkpc.Log([1, 2], [1, 2], input_names=["<b>x</b>"])._repr_html_()


def test_runs_that_coincide_all_stay_visible():
    run, axes = swing(pendulum_controller(), hold=5), plots.figure(2)
    for name in "abc":
        run.plot(axes, name)
    picture = plt.imread(io.BytesIO(plots.png(axes)))[..., :3]
    below_the_legend = picture[len(picture) // 6 : len(picture) // 2]
    for colour in ("C0", "C1", "C2"):
        assert np.sum(np.abs(below_the_legend - to_rgb(colour)).max(axis=2) < 0.15) > 100
