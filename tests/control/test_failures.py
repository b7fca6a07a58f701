import re
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import EXACT, FORMS, RELAXED, drive, in_form, loaded_model, pendulum_controller, pendulum_model, swing

import casadi_ddkpc as ddkpc
from casadi_ddkpc.plants import Pendulum
from casadi_ddkpc.solvers.result import Result

BAD_MEASUREMENTS = [np.nan, np.inf, -np.inf, 1e300, -9e9]


def sabotaged_step(controller, result, y, goal):
    solver = controller.solver
    solver.step = lambda data: result
    try:
        return controller.step(y, goal)
    finally:
        del solver.step


@pytest.mark.parametrize("seed", range(40))
def test_inputs_stay_within_limits_whatever_happens_and_control_resumes(seed):
    """40 runs of 250 steps, with random limits, references, lost samples and solver failures."""
    rng = np.random.default_rng(seed)
    solver = (["newton", "native"] * 3 + ["ipopt", *RELAXED])[seed % 10]
    low, high, rate = -rng.uniform(3, 10), rng.uniform(3, 10), np.inf if solver in RELAXED else rng.uniform(0.5, 5)
    controller = pendulum_controller(
        solver,
        u_min=low,
        u_max=high,
        du_max=rate,
        offset_free=bool(rng.integers(2)),
        online=ddkpc.Online(100, 10) if seed % 3 == 0 else None,
        on_failure=rng.choice(["fallback", "hold"]).item(),
        max_failures=None,
    )
    plant, inputs, goal = Pendulum(), [0.0], 0.0
    y = plant.reset()
    for _ in range(170):
        goal = rng.uniform(-0.7, 0.7) if rng.random() < 0.05 else goal
        trouble = rng.random()
        if trouble < 0.1:
            u = controller.step(rng.choice(BAD_MEASUREMENTS), goal)
        elif trouble < 0.2 and solver != "native":  # Its whole step is compiled.
            x = [None, np.full(8, np.nan), 5 * rng.normal(size=8)][rng.integers(3)]
            u = sabotaged_step(controller, Result(x, 1.0, "stalled", 3), y, goal)
        else:
            u = controller.step(y, goal)
        assert trouble >= (0.1 if solver == "native" else 0.2) or not controller.last.success
        inputs.append(u[0])
        y = plant.step(u)
    calm, y = drive(controller, plant, y, [0.2] * 80)
    inputs = np.append(inputs, calm)
    assert ((low <= inputs) & (inputs <= high)).all()
    assert np.abs(np.diff(inputs)).max() <= rate * (1 + 1e-12)
    assert controller.last.success
    assert y == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("lost", BAD_MEASUREMENTS)
def test_a_lost_sample_follows_the_last_plan_and_poisons_nothing(lost):
    controller, plant = pendulum_controller(offset_free=True, online=ddkpc.Online(100, 1, nu=0)), Pendulum()
    _, y = drive(controller, plant, plant.reset(), [0.0] * 20 + [0.5] * 2)
    planned, admitted = controller.last.plan[1], controller.adaptation.counts["admitted"]
    u = controller.step(lost, 0.5)
    assert u == pytest.approx(planned)
    assert (controller.last.success, controller.last.status, controller.last.fallback) == (
        False,
        "lost measurement",
        "shifted plan",
    )
    _, y = drive(controller, plant, plant.step(u), [0.5] * 11)
    assert controller.adaptation.counts["admitted"] == admitted
    assert np.abs(controller.correction).max() < 0.01
    assert y == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("solver", EXACT + RELAXED)
def test_a_solve_that_is_cut_short_says_so_and_stays_within_limits(solver):
    capped = pendulum_controller(solver, solver_options={"max_iterations": 1})
    late = pendulum_controller(solver, time_limit=1e-9)
    for controller, status in ((capped, "iteration limit"), (late, "time limit")):
        assert abs(controller.step(0.0, 1.0)) <= 10
        assert (controller.last.success, controller.last.status) == (False, status)
    assert capped.last.fallback == "best iterate"
    assert capped.last.cost < 10 * 8


def test_the_stated_number_of_failures_in_a_row_raises():
    controller = pendulum_controller(max_failures=3)
    for y in (np.nan, np.nan, 0.0, np.nan, np.nan):
        controller.step(y, 0.1)
    with pytest.raises(ddkpc.ControlFailure, match=r"3 step.*lost measurement") as raised:
        controller.step(np.nan, 0.1)
    assert abs(raised.value.u) <= 10
    controller.step(0.0, 0.1)
    assert controller.last.success


def test_the_other_failure_policies():
    holding = pendulum_controller(on_failure="hold")
    assert holding.step(0.0, 0.2) == pytest.approx(holding.step(np.nan, 0.2))
    with pytest.raises(ddkpc.ControlFailure):
        pendulum_controller(on_failure="raise").step(np.nan, 0.2)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
@pytest.mark.parametrize("solver", ["ipopt", "ipopt-exact", "newton"])
def test_ctrl_c_always_gets_through(solver):
    controller, rng = pendulum_controller(solver), np.random.default_rng(0)
    previous = signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    # A process that was started in the background ignores SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for _ in range(10):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, rng.uniform(0.002, 0.02))
                for step in range(5000):
                    controller.step(0.0, 0.5 * (-1) ** step)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
        signal.signal(signal.SIGINT, inherited)


def test_controllers_in_threads_do_not_disturb_each_other():
    model = pendulum_model()
    jobs = [(solver, Pendulum()) for solver in ["ipopt", "newton", "native", "ipopt"] * 2]

    def inputs(job):
        return swing(pendulum_controller(job[0], model), hold=10, plant=job[1]).u

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(inputs, jobs)), list(map(inputs, jobs)))


@pytest.mark.parametrize("form", FORMS)
def test_while_the_sensor_is_lost_the_prediction_is_controlled_and_then_the_safe_input_given(form):
    guards = {"y_valid": (-2, 2), "u_safe": -0.5, "max_failures": 40, "du_max": 3}
    controller, plant = pendulum_controller(model=in_form(pendulum_model(), form), **guards), Pendulum()
    drive(controller, plant, plant.reset(), [0.5])
    for _ in range(39):
        y = plant.step(controller.step(-127, 0.5))
    assert y == pytest.approx(0.5, abs=0.05)
    assert (controller.last.status, controller.last.fallback) == ("lost measurement", "prediction")
    assert (controller.step(2.01, 0.5), controller.last.fallback, controller.last.success) == (
        -0.5,
        "safe input",
        False,
    )
    assert controller.step(2.0, 0.5) >= -3.5
    assert controller.last.success


@pytest.mark.parametrize("settings", [{"u_safe": 11}, {"u_safe": np.nan}, {"y_valid": 5}, {"y_valid": (1, 0)}])
def test_guards_that_cannot_work_are_refused(settings):
    with pytest.raises(ddkpc.SettingError, match=next(iter(settings))):
        pendulum_controller(**settings)


def test_a_limit_cannot_shut_the_safe_input_out_and_a_past_must_be_valid():
    controller = pendulum_controller(u_safe=0, y_valid=(None, 2))
    with pytest.raises(ddkpc.SettingError, match="u_safe"):
        controller.u_min = 1
    with pytest.raises(ddkpc.DataError, match="y_valid"):
        controller.restart(0, 3)


def test_restart_keeps_what_was_learned_and_reset_does_not():
    controller = pendulum_controller(online=ddkpc.Online(60, 5))
    first = controller.step(0.0, 0.3)
    swing(controller, plant=Pendulum(gain=0.7))
    learned, counts = controller.predictor, dict(controller.adaptation.counts)
    controller.restart(0, 0)
    assert controller.step(0.0, 0.3) != pytest.approx(first, abs=0.01)
    assert controller.adaptation.counts["admitted"] == counts["admitted"] > 0
    assert controller.predictor is not controller.adaptation.initial is not learned
    controller.reset(0, 0)
    assert controller.step(0.0, 0.3) == first


@pytest.mark.parametrize("form", FORMS)
def test_taking_over_a_plant_at_rest_does_not_move_the_input(form):
    controller = pendulum_controller(model=in_form(pendulum_model(), form), offset_free=True)
    controller.take_over(5.0, 0.3)
    assert [controller.step(0.3, 0.3)[0] for _ in range(3)] == pytest.approx([5] * 3, abs=1e-3)


@pytest.mark.parametrize("name", ["SIGALRM", "SIGVTALRM"])
def test_a_handlers_own_exception_comes_through_ipopt(name):
    def handler(*_):
        raise TimeoutError

    controller, timer = (
        pendulum_controller("ipopt-exact"),
        signal.ITIMER_REAL if name == "SIGALRM" else signal.ITIMER_VIRTUAL,
    )
    previous = signal.signal(signal.Signals[name], handler)
    try:
        for _ in range(5):
            with pytest.raises(TimeoutError):
                signal.setitimer(timer, 0.01)
                for step in range(5000):
                    controller.step(0.0, 0.5 * (-1) ** step)
    finally:
        signal.signal(signal.Signals[name], previous)


def test_a_stray_option_file_changes_nothing_and_a_missing_linear_solver_is_refused(tmp_path, monkeypatch):
    expected = pendulum_controller("ipopt").step(0.0, 0.5)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    assert pendulum_controller("ipopt").step(0.0, 0.5) == expected
    with pytest.raises(ddkpc.SettingError, match="MUMPS"):
        pendulum_controller("ipopt", solver_options={"ipopt": {"linear_solver": "ma27", "hsllib": "absent.so"}})
    monkeypatch.setattr("casadi.has_nlpsol", lambda _: False)
    monkeypatch.setattr("casadi_ddkpc.solvers.ipopt_check._working", set())
    with pytest.raises(ddkpc.MissingPackage, match="reinstall"):
        pendulum_controller("ipopt")


@pytest.mark.parametrize("solver", ["native", "newton"])
@pytest.mark.parametrize("start", ["reset", "restart", "take_over"])
@pytest.mark.parametrize("channel", range(3))
def test_no_run_starts_from_a_value_that_a_step_calls_lost(solver, start, channel):
    controller = ddkpc.Controller(loaded_model(), solver=solver, offset_free=True)
    controller.reset(0, 0, 0)
    controller.step(0.1, 0.3, disturbance=0.0)
    before = controller.running_state()
    u, d, y = 9.9e37 * np.eye(3)[channel]
    with pytest.raises(
        ddkpc.DataError, match=re.escape(f"9.9e+37 cannot be a value of '{controller.model.names[channel]}'")
    ):
        getattr(controller, start)(u, y, d)
    np.testing.assert_equal(controller.running_state(), before)
