import csv
import html.parser
import json
import shlex
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from support import (
    ROOT,
    SMALL_SCENARIO,
    balanced_log,
    loaded_model,
    pendulum_controller,
    pendulum_log,
    pendulum_model,
    swing,
)

import casadi_ddkpc as ddkpc
from casadi_ddkpc.cli.main import build_parser, main
from casadi_ddkpc.plants import Pendulum

COMMANDS = ["excite", "inspect", "fit", "predict", "simulate", "export", "control", "demo", "run", "compare", "sweep"]
COMMANDS += ["experiment", "operate"]
DDKPC = [sys.executable, "-m", "casadi_ddkpc"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with a log, a model and a scenario."""
    monkeypatch.chdir(tmp_path)
    write_log("log.csv", "time (s),torque (N m),angle (rad)")
    pendulum_model().save("model.ddkpc")
    (tmp_path / "small.toml").write_text(SMALL_SCENARIO)
    return tmp_path


def write_log(path, header, rows=slice(300)):
    log = pendulum_log()
    np.savetxt(path, np.c_[0.1 * np.arange(len(log)), log.u, log.y][rows], delimiter=",", header=header, comments="")


@pytest.fixture
def call(capsys):
    def with_json(line):
        assert main([*shlex.split(line), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return with_json


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_in_each_help_parse(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    examples = capsys.readouterr().out.split("examples:\n")[1].splitlines()
    assert {build_parser().parse_args([*shlex.split(line)[1:], "--json"]).run.__name__ for line in examples} == {name}


def test_excite_writes_the_librarys_signal(call):
    call("excite --samples 50 --low -1e-3 0 --high 1 5 --hold 2 4 --seed 3 --dt 0.5 --names a b -o plan.csv")
    log = ddkpc.read_log("plan.csv", "a", "b")
    np.testing.assert_allclose(log.values, ddkpc.excitation.levels(50, [-1e-3, 0], [1, 5], hold=(2, 4), seed=3))
    assert log.dt == 0.5


def test_inspect_finds_the_sample_time_and_the_gap(call, folder):
    write_log("gap.csv", "time (s),u,y", np.r_[0:200, 210:500])
    found = call("inspect gap.csv --inputs u --outputs y")
    assert (found["dt"], found["gaps"], found["records"], found["concerns"]) == (0.1, ["line 202"], 2, [])
    assert "split at 1" in found["warnings"][0]
    assert call("inspect gap.csv")["columns"][2]["max"] == pytest.approx(pendulum_log().y.max())
    assert (folder / "gap.png").exists()


def test_from_file_to_prediction_names_stay_text(call, folder):
    write_log("odd.csv", "time (s),<b>x</b>,=1+1")
    fitted = call("fit odd.csv --inputs 1 --outputs =1+1 --budget 100 -o odd.ddkpc")
    model = ddkpc.load("odd.ddkpc")
    assert (fitted["past"], fitted["horizon"]) == (model.past, model.horizon)
    tags, text, page = [], [], html.parser.HTMLParser()
    page.handle_starttag, page.handle_data = lambda tag, attributes: tags.append((tag, dict(attributes))), text.append
    page.feed((folder / "odd.html").read_text())
    assert "<b>x</b>" in text
    assert "b" not in dict(tags)
    assert [attributes["src"][:15] for tag, attributes in tags if tag == "img"] == ["data:image/png;"] * 8
    assert text[text.index("Verdict: good") - 2].startswith("Fit to")
    assert "ddkpc simulate odd.ddkpc --save controller.ddkpc" in text

    errors = call("predict odd.ddkpc odd.csv -o predicted.csv --plot predicted.png")
    with open("predicted.csv") as file:
        header, *rows = csv.reader(file)
    assert header[1] == "'=1+1 logged"
    _, logged, *predicted = np.array(rows, float).T
    found = np.sqrt(np.nanmean((predicted - logged) ** 2, axis=1))
    np.testing.assert_allclose(found, errors["horizon_rmse"] + errors["free_run_rmse"])
    assert found[1] < 0.1


def test_simulate_is_labelled_and_saves_a_controller_that_export_takes(call, folder, capsys):
    assert (
        main(shlex.split("simulate model.ddkpc --reference 0.4 -0.2 --Q 10 --u-max 5 --save c.ddkpc -o run.csv")) == 0
    )
    assert "against the model itself" in capsys.readouterr().out
    assert np.loadtxt("run.csv", delimiter=",", skiprows=1)[-1, 2] == pytest.approx(-0.2, abs=0.01)
    assert ddkpc.load("c.ddkpc").u_max == 5
    call("export c.ddkpc --c firmware --casadi f.casadi")
    assert "static const double problem_u_max[] = {\n    5.0\n}" in (folder / "firmware/ddkpc_constants.c").read_text()
    query = (np.ones(3), np.zeros(3), np.ones(8))
    np.testing.assert_allclose(ca.Function.load("f.casadi")(*query), pendulum_model().predict(*query), atol=1e-8)


def test_the_flags_reach_the_controller_and_can_change_a_saved_one(call):
    flags = "--moves 1 2 --terminal-weight 3 --price 0.01 --search local --offset-free --offset-speed 0.3"
    call(f"simulate model.ddkpc --solver newton {flags} --save c.ddkpc")
    saved = ddkpc.load("c.ddkpc")
    assert (saved.problem.moves, saved.terminal_weight, saved.search, saved.offset_speed) == ((1, 7), 3, "local", 0.3)
    assert (saved.price == 0.01).all()
    swing(saved, hold=3)
    saved.save("c.ddkpc")
    assert call("simulate c.ddkpc --moves 3 --price 0 --save d.ddkpc")["settled_rmse"] < 0.01
    assert ddkpc.load("d.ddkpc").problem.moves == (1, 1, 6)


def test_predict_says_when_the_free_run_diverges_and_still_shows_the_data(call, monkeypatch):
    log = balanced_log()
    np.savetxt("unstable.csv", log.values, delimiter=",", header="u,y", comments="")
    assert call("fit unstable.csv --inputs u --outputs y --form chained --kernel none")["form"] == "chained"
    limits = []
    monkeypatch.setattr("casadi_ddkpc.support.plots.save", lambda axes, _: limits.extend(axes[0].get_ylim()))
    found = call("predict model.ddkpc unstable.csv --plot predicted.png")
    assert (found["free_run_diverged"], found["free_run_rmse"]) == (True, [None])
    assert "diverges at row" in found["warnings"][0]
    assert np.ptp(log.y) <= np.ptp(limits) <= 2.001 * np.ptp(log.y)


def test_the_commands_give_the_librarys_verdict_and_take_its_cure(call, folder):
    np.savetxt("early.csv", pendulum_log().shift(-1).values, delimiter=",", header="u,y", comments="")
    line = "early.csv --inputs u --outputs y"
    fitted, model = call(f"fit {line} --kernel none"), ddkpc.load("model.ddkpc")
    assert (fitted["verdict"], fitted["concerns"][0]["code"]) == (model.verdict, "output_early")
    assert call(f"inspect {line}")["concerns"] == [str(model.concerns[0])]
    assert html.escape(model.concerns[0].text) in (folder / "model.html").read_text(encoding="utf-8")
    assert call(f"fit {line} --kernel none --shift 1")["verdict"] == "good"


def test_what_is_left_out_comes_from_design_and_a_far_reference_is_named(call):
    found = call("simulate model.ddkpc --solver newton --pace 0.5 --reference 0.3 2.5 --save c.ddkpc")
    saved, designed = ddkpc.load("c.ddkpc"), ddkpc.design(pendulum_model(), pace=0.5)
    assert (saved.R_delta, saved.u_max, saved.offset_free) == (designed.R_delta, designed.u_max, True)
    assert [each[:35] for each in found["warnings"]] == ["The reference 2.5 lies where the lo"]
    # Holding 0.6 rad takes a torque of 5.5.
    line, lines = [*DDKPC, "control", "c.ddkpc", "--u-max", "3"], "0 0.2\n0 0.6\n0 0.6\n"
    result = subprocess.run(line, input=lines, capture_output=True, text=True, check=True)
    assert [each[:39] for each in result.stderr.splitlines()] == ["ddkpc: line 2: The reference 0.6 cannot"]


def test_a_model_with_disturbances_can_be_simulated(call):
    loaded_model().save("loaded.ddkpc")
    assert call("simulate loaded.ddkpc --solver newton")["settled_rmse"] < 0.02


def test_the_scenario_commands_write_what_they_print(call, folder):
    assert call("run small.toml --seed 2 --out a") == json.loads((folder / "a/metrics.json").read_text())
    assert call("compare small.toml --steps 8") == json.loads(
        (folder / "results/small_compare/comparison.json").read_text()
    )
    rows = call("sweep small.toml --only default --vary control.solver=gd,native --vary fit.past=2,3 --workers 1")
    assert [(row["control.solver"], row["fit.past"]) for row in rows] == [
        ("gd", 2),
        ("gd", 3),
        ("native", 2),
        ("native", 3),
    ]
    assert (folder / "results/small_sweep/sweep.png").exists()


def test_the_quadruped_can_be_filmed_without_a_screen(call, folder):
    text = (ROOT / "scenarios/quadruped_forward.toml").read_text().replace("hold = 390", "hold = 25")
    (folder / "robot.toml").write_text(text)
    call("run robot.toml --only nominal --gif robot.gif --gif-steps 3")
    assert (folder / "robot.gif").read_bytes().startswith(b"GIF89a")


def test_the_demo_matches_the_true_model_and_beats_the_linear_predictor(call, folder):
    metrics = call("demo")
    assert metrics["ddkpc"]["cost"] < 1.02 * metrics["true_model"]["cost"] < metrics["linear"]["cost"]
    assert (folder / "ddkpc-demo.png").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run absent.toml", "Cannot read absent.toml"),
        ("run log.csv", "not valid TOML"),
        ("run model.ddkpc", "not valid TOML"),
        ("run small.toml --gui", "can be drawn"),
        ("run small.toml --out log.csv", "Cannot write"),
        ("sweep small.toml --vary nonsense", "KEY=A,B,C"),
        ("compare small.toml --controller true_model", "Choose from: default"),
        ("inspect model.ddkpc", "archive"),
        ("fit log.csv --inputs heater --outputs angle", "torque (N m)"),
        ("fit log.csv --inputs 1 --outputs 2 -o log.csv", "would overwrite"),
        ("fit log.csv --inputs 1 --outputs 2 --dt 5", "--time-unit"),
        ("fit log.csv --inputs 1 --outputs 2 --past 200 --horizon 200", "too few rows"),
        ("predict log.csv log.csv", "not a casadi-ddkpc file"),
        ("predict model.ddkpc log.csv --decimate 2", "--resample 0.1"),
        ("simulate model.ddkpc --u-min 3 --u-max 1", "lies above"),
        ("simulate model.ddkpc --Q 1 2", "Q must be"),
        ("simulate model.ddkpc --moves 1 1.5", "whole number"),
        ("simulate model.ddkpc --moves 20", "must cover from 1 to the horizon"),
        ("export model.ddkpc", "--c DIR"),
        ("excite --signal prbs --width 3", "does not apply"),
    ],
)
def test_a_mistake_gets_one_line_and_loses_nothing(line, message, capsys, folder):
    before = (folder / "log.csv").read_bytes()
    assert main(shlex.split(line)) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err
    assert (folder / "log.csv").read_bytes() == before


def test_the_loop_closes_through_a_pipe_despite_bad_lines():
    line = [*DDKPC, *shlex.split("control model.ddkpc --reference 0.4 --u0 0 --u-min -6 --u-max 6 --save end.ddkpc")]
    bad = {0: b"start", 20: b"", 21: b"1 2 3", 22: b"nan", 23: b"\xff\xfe", 24: b"0.1 inf"}
    plant, angles = Pendulum(), [0.0]
    with subprocess.Popen(
        line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0
    ) as process:
        for step in range(80):
            process.stdin.write(bad.get(step, f"{angles[-1]}{', -0.3' if step == 40 else ''}".encode()) + b"\n")
            u = float(process.stdout.readline())
            assert abs(u) <= 6
            angles.append(plant.step(u)[0])
        _, complaints = process.communicate()
    assert process.returncode == 0
    assert [each.split(b":")[1] for each in complaints.splitlines()] == [b" line %d" % (step + 1) for step in bad]
    np.testing.assert_allclose([angles[40], angles[80]], [0.4, -0.3], atol=0.02)
    assert ddkpc.load("end.ddkpc").step(angles[-1], -0.3) == pytest.approx(u, abs=0.05)


def test_the_pipe_continues_a_saved_controller_and_can_give_up():
    controller = pendulum_controller()
    controller.step(0.0, 0.3)
    controller.save("c.ddkpc")
    line = [*DDKPC, "control", "c.ddkpc", "--json", "--max-failures", "2"]
    result = subprocess.run(line, input="0.01 0.3\nx\nx\n0\n", capture_output=True, text=True)
    replies = [json.loads(each) for each in result.stdout.splitlines()]
    assert (result.returncode, [each["success"] for each in replies]) == (2, [True, False, False])
    assert replies[0]["u"] == pytest.approx(controller.step(0.01, 0.3))
