import json

import numpy as np
import pytest
from support import ROOT, small_scenario

import casadi_ddkpc as ddkpc
from casadi_ddkpc.studies import Comparison, Scenario, Study, run_scenario


@pytest.mark.parametrize("path", sorted((ROOT / "scenarios").glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.usefixtures("no_rehearsal")
def test_every_shipped_scenario_runs_in_short_form(path):
    scenario = Scenario.load(path)
    records = scenario.content["excitation"]
    first = (records[0] if isinstance(records, list) else records) | {"samples": 140}
    reference = scenario.content["reference"] | {"hold": 3, "repeat": 1}
    changes = {"excitation": first, "reference": reference, "metrics": {}, "fit.horizon": 5, "fit.past": 3}
    metrics = run_scenario(scenario.changed(changes)).metrics
    assert list(metrics) == list(scenario.controllers)
    assert all(each["error"] is None and np.isfinite(each["cost"]) for each in metrics.values())


@pytest.mark.parametrize("name", ["pendulum", "quadruple_tank", "cstr", "inverted_pendulum"])
def test_the_default_is_within_3_percent_of_the_true_model(name):
    scenario = Scenario.load(ROOT / f"scenarios/{name}.toml").only(["default", "true_model"])
    metrics = run_scenario(scenario.changed({"control.solver": "native", "reference.hold": 25})).metrics
    assert metrics["default"]["cost"] < 1.03 * metrics["true_model"]["cost"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sead": 1}, "Unknown key 'sead'. Did you mean 'seed'"),
        ({"control__R_dleta": 1}, r"\[control\].*Did you mean 'R_delta'"),
        ({"fit__horizont": 1}, r"\[fit\].*Did you mean 'horizon'"),
        ({"controllers__default__online": {"periode": 1}}, r"\[controllers.default\].*Did you mean 'period'"),
        ({"controllers__defualt__Q": 1}, "Did you mean 'default'"),
        ({"controllers__default__like": "true_model"}, "earlier controller"),
        ({"controllers__default__type": "lqr"}, "Unknown type"),
        ({"drift": {"load": {"levels": [1, 2], "at": [5]}}}, "as many finite numbers"),
        ({"control__price": 1}, "cannot take price"),
        ({"controllers__default__fit": {"kernel": {"name": "gaussian", "ell": 1}}}, "Unknown key 'ell'"),
        ({"controllers": {}}, "There are none"),
        ({"control__y_max": 1}, "cannot take y_max"),
        ({"plant__name": "pendulm"}, "Did you mean 'pendulum'"),
        ({"plant__name": "absent:Plant"}, "Cannot load"),
        ({"plant__name": "json:loads"}, "not a plant"),
        ({"plant__dampng": 1}, "Did you mean 'damping'"),
        ({"excitation__hodl": 1}, r"\[excitation\].*Did you mean 'hold'"),
        ({"excitation__samples": "many"}, "whole number"),
        ({"excitation__low": [0, 0]}, "has 1 input"),
        ({"excitation__feedback": {"kd": 1}}, "'kp' is missing"),
        ({"drift": {"gian": {"to": 1}}}, "Did you mean 'gain'"),
        ({"noise": 0.1}, "Expected a table"),
        ({"reference__levels": [[1, 2]]}, "reference must have shape"),
    ],
)
def test_a_mistake_is_named_with_its_place(changes, message):
    with pytest.raises(ddkpc.SettingError, match=message):
        run_scenario(small_scenario(**changes))


def test_the_papers_controllers_use_its_form_and_its_local_search():
    recipes = [
        each for path in (ROOT / "scenarios").glob("*.toml") for each in Scenario.load(path).controllers.values()
    ]
    papers = [each for each in recipes if each.type == "ddkpc" and each.fit.get("timing") == "paper"]
    assert len(papers) > 15
    assert {(each.fit["form"], each.control["search"]) for each in papers} == {("direct", "local")}


def test_load_steps_come_on_time_and_a_pid_without_gains_is_tuned_on_them():
    controllers = {"held": {"type": "pid", "kp": 0}, "given": {"type": "pid", "kp": 5, "ki": 1, "kd": 15}}
    scenario = small_scenario(
        controllers=controllers | {"tuned": {"type": "pid"}},
        drift={"load": {"levels": [2, 0], "at": [6, 22]}},
        reference__levels=[0, 0],
    )
    study = run_scenario(scenario)
    assert np.flatnonzero(study.runs["held"].y)[0] == 6 - scenario.rest
    held, given, tuned = (each["cost"] for each in study.metrics.values())
    assert tuned < 0.7 * given < 0.7 * held


def test_the_price_counts_in_the_cost():
    study = run_scenario(small_scenario(controllers={"default": {"moves": [1, 2]}}, control__price=0.02))
    run = study.runs["default"]
    assert study.metrics["default"]["cost"] == pytest.approx(run.cost(10, 0, 0.01) + 0.02 * run.u.sum())


def test_a_plant_may_be_the_users_own_class(tmp_path):
    (tmp_path / "my_lag.py").write_text(
        "class Lag:\n"
        "    def __init__(self, pole): self.pole = pole\n"
        "    def reset(self): self.y = 0.0; return self.y\n"
        "    def step(self, u): self.y = self.pole * self.y + 0.1 * u[0]; return self.y\n"
    )
    study = run_scenario(small_scenario(tmp_path, plant={"name": "my_lag:Lag", "pole": 0.8}).only(["default"]))
    assert study.runs["default"].u[-1] == pytest.approx(-0.4, abs=0.15)


def test_the_seed_decides_everything():
    first, again, other = (
        run_scenario(small_scenario().only(["default"]), seed).runs["default"].u for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_written_files_hold_the_runs_and_stay_in_their_folder(tmp_path):
    controllers = {"../out$^$": {"online": {"budget": 40}}}
    study = run_scenario(small_scenario(controllers=controllers, drift={"gain": {"to": 0.7}}))
    study.write(tmp_path / "results")
    assert [path.name for path in tmp_path.iterdir()] == ["results"]
    table = np.loadtxt(tmp_path / "results/___out___.csv", delimiter=",", skiprows=1)
    metrics = json.loads((tmp_path / "results/metrics.json").read_text())
    assert metrics["../out$^$"]["rmse"] == pytest.approx(np.sqrt(np.mean((table[:, 2] - table[:, 3]) ** 2)))
    pictures = {"trajectories.png", "optimal_cost.png", "drift.png", "___out____dictionary.png"}
    assert {path.name for path in tmp_path.glob("results/*.png")} == pictures


def test_a_comparison_shows_what_relaxing_costs():
    scenario = small_scenario(control__solver="gd", control__solver_options={"lambda_k": 0.1})
    comparison = Comparison(scenario, solvers=["newton", "gd", "fastgd"])
    newton, loose, fast = (comparison.metrics[name] for name in ("newton", "gd", "fastgd"))
    assert abs(newton["delta_J"]) < 1e-6 < loose["delta_J"]
    assert newton["delta_K"] < fast["delta_K"] < loose["delta_K"]
    assert (np.diff(comparison.penalty_path()[1][:8]) < 0).all()


def test_a_comparison_counts_evaluations_and_says_which_methods_are_hybrids():
    solvers = ["ipopt-plain", "fastgd-scalar", "nesterov"]
    loose, tight = (Comparison(small_scenario(), solvers=solvers, steps=8, tolerance=each) for each in (1e-2, 1e-6))
    hybrid, plain, scalar, nesterov = tight.metrics.values()
    assert hybrid["hessians"] > hybrid["iterations"]
    assert plain["hessians"] == plain["iterations"] > hybrid["iterations"]
    assert scalar["hessians"] > nesterov["hessians"] == 0
    assert nesterov["gradients"] == pytest.approx(nesterov["iterations"] + 1)
    assert all(loose.metrics[name]["iterations"] < tight.metrics[name]["iterations"] for name in solvers[1:])
    assert ["hybrid" in line for line in repr(tight).splitlines()[2:]] == [True, False, True, False]


def test_a_comparison_is_local_and_direct_unless_the_scenario_names_the_form():
    for changes, form in (({}, "direct"), ({"fit__form": "chained"}, "chained")):
        comparison = Comparison(scenario := small_scenario(**changes), solvers=["fastgd"], steps=3)
        assert {(each.predictor.form, each.search) for each in comparison.study.controllers.values()} == {
            (form, "local")
        }
        assert len(comparison.plot()) == 4
        assert ("form" in scenario.controllers["default"].fit) == bool(changes)


def test_a_comparison_adds_a_scenarios_ipopt_options_to_its_own():
    scenario = small_scenario(control__solver="ipopt", control__solver_options={"ipopt": {"mu_init": 1e-6}})
    solver = Comparison(scenario, solvers=["ipopt-plain"], steps=2).study.controllers["ipopt-plain"].solver
    assert solver.options["ipopt"] == {"acceptable_iter": 0, "mu_init": 1e-6}


def test_a_comparison_skips_solvers_that_refuse_the_problem():
    comparison = Comparison(small_scenario(control__du_max=1.0), solvers=["gd", "native"], steps=5)
    assert list(comparison.metrics) == ["ipopt", "native"]
    assert "cannot take du_max" in repr(comparison)


def test_two_folders_with_modules_of_the_same_names_keep_their_own(tmp_path):
    for gain in (1, 2):
        (folder := tmp_path / str(gain)).mkdir()
        (folder / "own_constants.py").write_text(f"GAIN = {gain}")
        (folder / "own_plant.py").write_text(
            "from own_constants import GAIN\nfrom casadi_ddkpc.plants import Pendulum\nclass Own(Pendulum): gain = GAIN"
        )
    plants = [small_scenario(tmp_path / each, plant__name="own_plant:Own").plant() for each in "1212"]
    assert [each.gain for each in plants] == [1, 2, 1, 2]
    assert type(plants[1]) is type(plants[3])


@pytest.mark.parametrize(
    ("key", "value"), [("hold", 10**12), ("hold", 1e12), ("hold", 4_000_000), ("repeat", 10**6), ("rest", 10**9)]
)
def test_a_run_of_endless_length_is_refused_by_name(key, value):
    with pytest.raises(ddkpc.SettingError, match=f"{key}.*5,?000,?000"):
        print(small_scenario(**{f"reference__{key}": value}).rest)


def test_an_unstable_plant_can_start_under_feedback():
    start = {"plant.initial_state": [0.05, 0], "reference.rest": 80, "reference.hold": 10, "control.solver": "newton"}
    scenario = Scenario.load(ROOT / "scenarios/inverted_pendulum.toml").only(["linear"]).changed(start)
    fallen, held = (
        run_scenario(scenario.changed(each)).runs["linear"]
        for each in ({}, {"reference.feedback": {"kp": 30, "kd": 6}})
    )
    assert abs(held.y[0, 0]) < 0.15 < 1 < abs(fallen.y[0, 0])


def test_the_guard_and_the_forecast_are_keys():
    scenario = small_scenario(control__hunting_guard=True, control__forecast="fade")
    controller = Study(scenario).build("default", None)
    assert (controller.hunting_guard, controller.forecast) == (True, "fade")


def test_a_warning_names_its_controller_and_filters_still_match_it():
    poor = {"controllers": {"sound": {}, "blind": {"fit": {"kernel": {"name": "gaussian", "length_scale": 1e-3}}}}}
    scenario = small_scenario().changed(poor | {"controllers.blind.fit.trend": False})
    with pytest.warns(ddkpc.DDKPCWarning, match=r"^Verdict: \w+ \(controller 'blind'\)\n- ") as caught:
        run_scenario(scenario)
    assert all("(controller '" in str(each.message) for each in caught)
