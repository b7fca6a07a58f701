"""The exported C code, compiled and run."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from support import (
    FORMS,
    PENDULUM,
    RAW,
    LoadedPendulum,
    analysed_model,
    cubic_valve,
    curved_model,
    delayed_lag,
    delayed_model,
    in_form,
    loaded_model,
    meal_model,
    meal_plant,
    meals,
    pendulum_controller,
    pendulum_log,
    pendulum_model,
    sump_model,
    tank_model,
    valve_model,
)

import casadi_ddkpc as ddkpc
from casadi_ddkpc.export.c import Export
from casadi_ddkpc.export.footprint import CODE
from casadi_ddkpc.plants import Pendulum

STRICT = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
SANITIZED = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
OBJECTS = {}


def compiled(source, flags):
    """Compile each file once, since the runtime's are the same in most exports."""
    text = subprocess.run([*STRICT, *flags, "-E", source.name], cwd=source.parent, check=True, capture_output=True)
    if (key := (text.stdout, flags)) not in OBJECTS:
        subprocess.run([*STRICT, *flags, "-c", source.name], cwd=source.parent, check=True)
        OBJECTS[key] = source.with_suffix(".o")
    return OBJECTS[key]


def build(folder, main, *flags):
    objects = [compiled(path, flags) for path in folder.glob("ddkpc*.c")]
    subprocess.run([*STRICT, *flags, main, *objects, "-lm", "-o", "built"], cwd=folder, check=True)
    return folder / "built"


CASES = {
    "limits": lambda: ddkpc.Controller(tank_model(), u_min=1, u_max=5, du_max=[0.4, None], y_max=15, offset_free=True),
    "direct": lambda: ddkpc.Controller(tank_model().direct, u_min=1, u_max=5, offset_free=True, moves=2),
    "designed": lambda: ddkpc.design(meal_model(), du_max=2),
    "blocked": lambda: pendulum_controller(
        moves=[1, 2, 2], terminal_weight=20, price=0.05, du_max=3, robust=True, h_weight=1e3
    ),
    "several minima": lambda: ddkpc.Controller(valve_model(), 10, 0, 0.1, u_min=-1, u_max=1),
    "curves": lambda: ddkpc.design(curved_model(), y_max=[0.5, None], du_max=0.8),
    "curves and kernel": lambda: ddkpc.design(curved_model("kernel"), robust=True, h_weight=1e3, moves=3),
    "discrete": lambda: ddkpc.design(
        sump_model(), u_levels=[0, 1], min_hold=3, y_max=0.8, u_safe=0, moves=[1, 1, 1, 3, 6]
    ),
    "mixed": lambda: ddkpc.design(
        analysed_model(), u_levels={0: [-1, 0, 1]}, min_hold=2, du_max=1, intermittent=[], moves=[1, 2, 3, 6]
    ),
    "intermittent": lambda: ddkpc.design(analysed_model()),
    "linear": lambda: ddkpc.Controller(pendulum_model(kernel=None), on_failure="hold"),
    "no weight on the moves": lambda: ddkpc.Controller(pendulum_model(), R_delta=0),
    "paper": lambda: pendulum_controller(
        model=pendulum_model(kernel=ddkpc.kernels.Gaussian(15.0, 0.6), gamma=1e-3, **RAW),
        offset_free=True,
        **ddkpc.paper_weights(10, 1, 1e-3, 1e-3),
    ),
}


# A mild kernel within curves has long length scales, and so large weights.
SLIGHTLY_ROUNDED = pytest.mark.filterwarnings("ignore:In float32 this predictor's rounding error is about 0.00")


@pytest.mark.parametrize(
    ("case", "float32"),
    [
        *((each, False) for each in CASES),
        *((each, True) for each in ("limits", "designed", "blocked", "curves")),
        pytest.param("curves and kernel", True, marks=SLIGHTLY_ROUNDED),
    ],
)
def test_the_self_test_passes_and_the_sanitizers_find_nothing(tmp_path, case, float32):
    ddkpc.export_c(CASES[case](), tmp_path, float32=float32)
    built = build(tmp_path, "self_test.c", *SANITIZED, "-Wdouble-promotion")
    result = subprocess.run([built], capture_output=True, text=True)
    assert (result.returncode, result.stdout[:6], result.stderr) == (0, "passed", "")
    assert "NAN" not in (tmp_path / "self_test_data.h").read_text() + (tmp_path / "ddkpc_constants.c").read_text()


@pytest.mark.parametrize("float32", [False, True])
def test_the_self_test_fails_a_wrong_build(tmp_path, float32):
    ddkpc.export_c(pendulum_controller(), tmp_path, float32=float32)
    (tmp_path / "ddkpc_chain.c").write_text(
        (tmp_path / "ddkpc_chain.c").read_text().replace("+ p->offset[o]", "+ 0.01f")
    )
    assert subprocess.run([build(tmp_path, "self_test.c")], capture_output=True).stdout.startswith(b"FAILED")


@pytest.mark.parametrize(
    "compiler",
    [["avr-gcc", "-mmcu=atmega2560", "-std=c99", "-pedantic"], ["c++", "-x", "c++", "-std=c++11"]],
    ids=["AVR", "C++"],
)
def test_it_compiles_without_a_warning_for_an_arduino(tmp_path, compiler):
    """An AVR has integers of 16 bits and few functions in its math.h."""
    if not shutil.which(compiler[0]):
        pytest.skip(f"needs {compiler[0]}")
    ddkpc.export_c(ddkpc.design(sump_model(), u_levels=[0, 1], solver="native"), tmp_path, float32=True)
    command = [*compiler, "-Wall", "-Wextra", "-fsyntax-only", "example.c", *tmp_path.glob("ddkpc*.c")]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("second", ["direct", "curves and kernel"])
def test_one_program_holds_two_controllers_whose_sizes_are_as_stated(tmp_path, second):
    exports = {"swing": Export(pendulum_controller(), True, "swing"), "tank": Export(CASES[second](), False, "tank")}
    for name, export in exports.items():
        export.write(tmp_path / name)
    (tmp_path / "main.c").write_text(TWO_CONTROLLERS)
    sources = [path for name in exports for path in (tmp_path / name).glob(f"{name}*.c")]
    subprocess.run([*STRICT, "main.c", *sources, "-lm", "-o", "built"], cwd=tmp_path, check=True)
    u, dt, name, *sizes = subprocess.run([tmp_path / "built"], capture_output=True, text=True).stdout.split(",")
    assert float(u) == pytest.approx(pendulum_controller().step(0.0, 0.1)[0], abs=0.01)
    assert (float(dt), name) == (0.1, pendulum_model().output_names[0])
    assert [int(each) for each in sizes[:2]] == [0, 0]
    assert int(sizes[2]) == pytest.approx(exports["swing"].footprint.ram, abs=500)


TWO_CONTROLLERS = r"""
#include <stdio.h>
#include "swing/swing.h"
#include "tank/tank.h"
static swing_controller swing;
static tank_controller tank;
int main(void) {
    const float zero = 0, goal = 0.1f;
    const swing_sample sample = {.y = &zero, .reference = &goal};
    const char *names[] = SWING_OUTPUT_NAMES;
    float u;
    swing_init(&swing), tank_init(&tank), swing_reset_at_rest(&swing, &zero, &zero, 0), swing_step(&swing, &sample, &u);
    return printf("%g,%g,%s,%ld,%ld,%d", u, SWING_DT, names[0], swing_loop_size(&swing_exported) - SWING_MEMORY,
                  tank_loop_size(&tank_exported) - TANK_MEMORY, (int)sizeof swing) < 0;
}
"""


def test_a_linear_predictor_exports_as_its_gains_and_float32_is_refused_where_it_cannot_work(tmp_path):
    log = pendulum_log()
    footprint = Export(ddkpc.Controller(ddkpc.fit(log, 8, 40, kernel=None)), False, "ddkpc").footprint
    assert footprint.flash - CODE[False] < 9_000
    far = ddkpc.fit(ddkpc.Log(log.u, log.y + 1e6), 3, 8, kernel=None)
    with pytest.raises(ddkpc.SettingError, match="rounding"):
        ddkpc.export_c(ddkpc.Controller(far), tmp_path, float32=True)
    with pytest.raises(ddkpc.SettingError, match="prefix"):
        ddkpc.export_c(ddkpc.Controller(far), tmp_path, prefix="../a")


def test_the_makefile_builds_the_portable_loops_and_an_example_that_controls(tmp_path):
    controller = pendulum_controller()
    ddkpc.export_c(controller, tmp_path)
    subprocess.run(["make", "CFLAGS=-std=c99 -O1 -DDDKPC_PORTABLE"], cwd=tmp_path, check=True, capture_output=True)
    answer = subprocess.run([tmp_path / "example"], input="0.1 0.3\n", capture_output=True, text=True, check=True)
    controller.reset(np.full(3, controller.model.scaling.mean[0]), np.full(3, 0.1))
    assert float(answer.stdout) == pytest.approx(controller.step(0.1, 0.3)[0], abs=1e-6)


WRAPPER = """
#include "ddkpc.h"
static ddkpc_controller controller;
int start(const double *zeros) { ddkpc_init(&controller); return ddkpc_reset(&controller, zeros, zeros, zeros); }
int step(const double *y, const double *reference, const double *d, const double *u_ref, double *u) {
    const ddkpc_sample sample = {
        .y = y, .reference = reference, .preview = 1, .disturbance = d, .forecast = 1, .u_ref = u_ref};
    return ddkpc_step(&controller, &sample, u);
}
int limit_inputs(const double *to) { return ddkpc_set_input_limits(&controller, to, to + 1, to + 2); }
int limit_outputs(const double *to) { return ddkpc_set_output_limits(&controller, to, to + 1); }
int weigh(const double *by) { return ddkpc_scale_weights(&controller, by[0], by[1], by[2]); }
"""


def shared_library(controller, folder):
    ddkpc.export_c(controller, folder)
    (folder / "wrapper.c").write_text(WRAPPER)
    return ctypes.CDLL(str(build(folder, "wrapper.c", "-O2", "-shared", "-fPIC")))


def call(function, *arrays):
    return function(*(array.ctypes for array in arrays))


@pytest.mark.parametrize("form", FORMS)
def test_the_c_controller_leaves_local_minima_as_python_does(tmp_path, form):
    controller = ddkpc.Controller(in_form(valve_model(), form), 10, 0, 0.1, u_min=-1, u_max=1, solver="newton")
    library, plant, zeros, u = shared_library(controller, tmp_path), cubic_valve(), np.zeros(40), np.zeros(1)
    call(library.start, zeros)
    controller.reset(*np.zeros((2, controller.past)))
    y, switches = plant.reset(), 0
    for goal in np.repeat([0.2, 1.2, -1.2, 0.9], 20):
        assert call(library.step, y, zeros + goal, zeros, zeros, u) == 0
        assert u == pytest.approx(controller.step(y, goal), abs=1e-5)
        y, switches = plant.step(u), switches + controller.last.switched
    assert switches >= 3
    assert y == pytest.approx(0.9, abs=0.1)


@pytest.mark.parametrize("form", FORMS)
def test_the_c_controller_follows_python_for_1000_steps_in_its_own_closed_loop(tmp_path, form):
    controller = ddkpc.Controller(
        in_form(loaded_model(), form), R=0.001, du_max=3, y_max=0.6, offset_free=True, max_failures=3, **PENDULUM
    )
    library = shared_library(controller, tmp_path)
    loads, goals = (
        ddkpc.excitation.levels(1010, -1, 1, hold=(20, 50)),
        ddkpc.excitation.levels(1010, -0.7, 0.7, hold=(20, 50), seed=1),
    )
    ours, theirs, u_ref, u_c = LoadedPendulum(1.2 * loads), LoadedPendulum(1.2 * loads), np.ones(8), np.zeros(1)

    assert call(library.step, u_c, goals, loads, u_ref, u_c) == 3
    assert call(library.start, np.zeros(3)) == 0
    twin = ddkpc.Controller(controller.model, **controller.problem.settings, solver="newton", offset_free=True)
    twin.reset(*np.zeros((3, 3)))
    y, y_c = ours.reset(), theirs.reset()
    for t in range(1000):
        lost, forecast = t % 97 == 50, loads[t : t + 8].copy()
        forecast[3] = np.nan if t % 13 == 0 else forecast[3]
        u = twin.step(y * np.nan if lost else y, goals[t : t + 8], disturbance=forecast, u_ref=1.0)
        assert call(library.step, y_c * np.nan if lost else y_c, goals[t:], forecast, u_ref, u_c) == lost
        assert u_c == pytest.approx(u, abs=1e-6)
        y, y_c = ours.step(u), theirs.step(u_c)
    assert [call(library.step, y_c * np.inf, goals, loads, u_ref, u_c) for _ in range(3)] == [1, 1, 2]


@pytest.mark.parametrize("form", FORMS)
def test_the_c_controller_treats_a_dead_sensor_as_python_does(tmp_path, form):
    guards = {"y_valid": (-2, 2), "u_safe": -0.5, "max_failures": 15, "offset_free": True, "du_max": 3}
    controller, plant = pendulum_controller(model=in_form(pendulum_model(), form), **guards), Pendulum()
    library, zeros, u, y, outcomes = shared_library(controller, tmp_path), np.zeros(40), np.zeros(1), plant.reset(), []
    call(library.start, zeros)
    for step in range(60):
        seen = y - 127 * (step == 0 or 12 <= step < 30)
        outcomes.append(call(library.step, seen, zeros + 0.5 * (step > 9), zeros, zeros, u))
        assert u == pytest.approx(controller.step(seen, 0.5 * (step > 9)), abs=1e-5)
        assert (u == -0.5) == (outcomes[-1] == 2)
        y = plant.step(u)
    assert outcomes == [1] + [0] * 11 + [1] * 14 + [2] * 4 + [0] * 30


@pytest.mark.parametrize(("form", "limit_weight"), [(FORMS[0], None), (FORMS[1], None), (FORMS[1], 300)])
def test_the_setters_do_what_update_does(tmp_path, form, limit_weight):
    settings = {"R": 0.002, "du_max": 5, "y_max": 2, "u_safe": 0, "y_limit_weight": limit_weight}
    controller = pendulum_controller(model=in_form(pendulum_model(), form), **settings)
    library, zeros, u, plant = shared_library(controller, tmp_path), np.zeros(40), np.zeros(1), Pendulum()
    call(library.start, zeros)
    refused = [
        (library.limit_inputs, [1, 2, 1]),
        (library.limit_inputs, [-1, 1, np.nan]),
        (library.limit_outputs, [1, 0]),
    ]
    taken = [(library.limit_inputs, [-3, 6, 2]), (library.limit_outputs, [-0.2, 0.45]), (library.weigh, [100, 0.5, 4])]
    outcomes = [call(setter, np.array(to, float)) for setter, to in [*taken, *refused, (library.weigh, [1, 0, 1])]]
    assert outcomes == [0] * 3 + [3] * 4
    controller.update(u_min=-3, u_max=6, du_max=2, y_min=-0.2, y_max=0.45, Q=1000, R=0.001, R_delta=0.04)
    y = plant.reset()
    for goal in np.repeat([0.6, -0.5], 20):
        call(library.step, y, zeros + goal, zeros, zeros, u)
        assert u == pytest.approx(controller.step(y, goal), abs=1e-4)
        y = plant.step(u)


def test_names_stay_text(tmp_path):
    log, name = pendulum_log(), '*/ "; ??/\n#error ddkpc_x °\\'
    ddkpc.export_c(
        ddkpc.Controller(ddkpc.fit(ddkpc.Log(log.u, log.y, input_names=[name]), 2, 2, kernel=None)), tmp_path
    )
    (tmp_path / "name.c").write_text(
        '#include <stdio.h>\n#include "ddkpc.h"\nint main(void) { return fputs(ddkpc_names[0], stdout) < 0; }\n'
    )
    assert subprocess.run([build(tmp_path, "name.c")], capture_output=True, check=True).stdout.decode() == name


@pytest.mark.parametrize(
    "settings", [{"online": ddkpc.Online(60)}, {"time_limit": 0.1}, {"extra_cost": lambda symbols: symbols.u[0] ** 2}]
)
def test_what_the_c_code_cannot_do_is_refused_and_nothing_is_written(tmp_path, settings):
    with pytest.raises(ddkpc.SettingError, match=next(iter(settings))):
        ddkpc.export_c(pendulum_controller("ipopt", **settings), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_users_own_files_are_not_overwritten(tmp_path):
    (tmp_path / "Makefile").write_text("mine")
    with pytest.raises(ddkpc.DataError, match="folder of its own"):
        ddkpc.export_c(pendulum_controller(), tmp_path)
    assert (tmp_path / "Makefile").read_text() == "mine"


SAMPLE_WRAPPER = """
#include "ddkpc.h"
static ddkpc_controller controller;
int start(const ddkpc_real *at) {
    ddkpc_init(&controller);
    return ddkpc_reset_at_rest(&controller, at, at + 1, at + 2);
}
int step(const ddkpc_real *given, ddkpc_real *u) {
    const ddkpc_sample sample = {.y = given, .reference = given + 1, .disturbance = given + 2};
    return ddkpc_step(&controller, &sample, u);
}
int calming(void) { return ddkpc_calming_level(&controller); }
int spare_memory(void) { return (int)(DDKPC_MEMORY - ddkpc_loop_size(&ddkpc_exported)); }
"""


def sample_library(controller, folder, kind):
    ddkpc.export_c(controller, folder, float32=kind is np.float32)
    (folder / "wrapper.c").write_text(SAMPLE_WRAPPER)
    library = ctypes.CDLL(str(build(folder, "wrapper.c", "-O2", "-shared", "-fPIC")))
    assert call(library.start, np.zeros(3, kind)) == 0
    return library


@pytest.mark.parametrize(("kind", "tolerance"), [(np.float64, 1e-6), (np.float32, 5e-3)])
def test_the_c_guard_calms_and_recovers_as_python_does(tmp_path, kind, tolerance):
    controller = ddkpc.design(delayed_model(), solver="newton")
    library, plant, u = sample_library(controller, tmp_path, kind), delayed_lag(gain=3), np.zeros(1, kind)
    assert library.spare_memory() == 0
    controller.reset(0, y := plant.reset())
    levels = set()
    for t in range(1300):
        plant.parameters["gain"] = 3 if t < 200 else 1
        expected = controller.step(y, 0.2, u_applied=u)
        assert call(library.step, np.array([y[0], 0.2, 0], kind), u) == 0
        assert u == pytest.approx(expected, abs=tolerance)
        assert library.calming() == controller.last.calming
        levels.add(library.calming())
        y = plant.step(u)
    assert 1 in levels
    assert (library.calming(), y[0]) == pytest.approx((0, 0.2), abs=0.01)


@pytest.mark.parametrize(("kind", "tolerance"), [(np.float64, 1e-6), (np.float32, 1e-2)])
def test_the_c_controller_fades_a_disturbance_and_starts_from_no_lost_value(tmp_path, kind, tolerance):
    controller = ddkpc.design(meal_model(), solver="newton")
    library, step, u, y = sample_library(controller, tmp_path, kind), meal_plant(), np.zeros(1, kind), 0.0
    controller.reset(0, 0, 0)
    for d in meals(150) + (np.arange(150) > 40):
        assert call(library.step, np.array([y, 0, d], kind), u) == 0
        assert u == pytest.approx(controller.step(y, 0, disturbance=d), abs=tolerance)
        y = step(u[0], d)
    assert [call(library.start, each) for each in 9.9e37 * np.eye(3, dtype=kind)] == [3, 3, 3]
