"""The FMU, in FMPy."""

import importlib.util
import subprocess
import sys
import zipfile

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu
from support import (
    PENDULUM,
    CurvedPlant,
    LoadedPendulum,
    curved_model,
    delayed_lag,
    delayed_model,
    loaded_model,
    pendulum_log,
)

import casadi_ddkpc as ddkpc

HAS_ZIG = importlib.util.find_spec("ziglang") is not None


@pytest.fixture(scope="module", autouse=True)
def without_zig():
    """Its first build takes minutes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "ziglang", None)
        yield


def loaded_controller():
    return ddkpc.Controller(loaded_model(), offset_free=True, du_max=3, solver="newton", **PENDULUM)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return ddkpc.export_fmu(loaded_controller(), tmp_path_factory.mktemp("fmu") / "1 swing.fmu")


def instance(path, name, starting=4):
    description, folder = fmpy.read_model_description(path), fmpy.extract(path, path.parent / name)
    unit = FMU2Slave(
        guid=description.guid,
        unzipDirectory=folder,
        modelIdentifier=description.coSimulation.modelIdentifier,
        instanceName=name,
    )
    unit.instantiate()
    unit.setupExperiment(startTime=5.0)
    unit.setReal([starting], [0.0])
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    return unit


def test_two_instances_each_close_a_loop_as_python_does(path):
    """The second is stepped four times per sample."""
    assert validate_fmu(str(path)) == []
    loads = ddkpc.excitation.levels(121, -1, 1, hold=(20, 50))
    loops = [
        (instance(path, f"unit {parts}"), parts, loaded_controller(), LoadedPendulum(loads * parts / 2))
        for parts in (1, 4)
    ]
    for _, _, controller, plant in loops:
        controller.reset(0, plant.reset(), plant.disturbance)
    for step in range(120):
        for unit, parts, controller, plant in loops:
            y, goal = np.nan if step == 70 else plant.state[0], (0.5 if step < 60 else -0.3) / parts
            for part in range(parts):
                unit.setReal([0, 1, 2], [y + part, goal, plant.disturbance])
                unit.doStep(5 + 0.1 * (step + part / parts), 0.1 / parts)
            assert unit.getReal([3]) == pytest.approx(controller.step(y, goal, disturbance=plant.disturbance), abs=1e-6)
            assert unit.getInteger([0]) == [step == 70]
            plant.step(unit.getReal([3]))
    assert [plant.state[0] for *_, plant in loops] == pytest.approx([-0.3, -0.075], abs=0.03)
    with pytest.raises(FMICallException):
        loops[0][0].doStep(17.0, 0.2)


def test_a_chain_with_curves_closes_its_loop_as_in_python(tmp_path):
    controller, plant = ddkpc.design(curved_model("kernel"), solver="newton"), CurvedPlant(drag=0.5, load=0.05)
    unit = instance(ddkpc.export_fmu(controller, tmp_path / "curved.fmu"), "curved", starting=6)
    unit.setReal([7], [0.0])
    y, goal = plant.reset(), [0.5, -0.2]
    controller.reset([0, 0], y)
    for step in range(60):
        unit.setReal([0, 1, 2, 3], [*y, *goal])
        unit.doStep(5.0 + step, 1.0)
        assert unit.getReal([4, 5]) == pytest.approx(controller.step(y, goal), abs=1e-5)
        y = plant.step(unit.getReal([4, 5]))
    assert y == pytest.approx(goal, abs=1e-3)


def test_fmpy_simulates_it_by_the_channels_names(path):
    result = fmpy.simulate_fmu(str(path), stop_time=1, output_interval=0.1, start_values={"angle (rad).reference": 0.5})
    assert result["torque (N m)"][-1] > 5


def test_names_stay_text_and_without_a_compiler_there_are_the_sources(tmp_path, monkeypatch):
    log, name = pendulum_log(), '"/><b a="&'
    model = ddkpc.fit(ddkpc.Log(log.u, log.y, input_names=[name], output_names=["status"]), 2, 2, kernel=None)
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.warns(ddkpc.DDKPCWarning, match="only its sources"):
        path = ddkpc.export_fmu(ddkpc.Controller(model), tmp_path / "a.fmu")
    assert validate_fmu(str(path)) == []
    assert name in [each.name for each in fmpy.read_model_description(path).modelVariables]
    assert {each.partition("/")[0] for each in zipfile.ZipFile(path).namelist()} == {"sources", "modelDescription.xml"}


def functions_in(file):
    listed = subprocess.run(["nm", "--defined-only", "--extern-only", file], capture_output=True, text=True, check=True)
    return {line.split()[-1] for line in listed.stdout.splitlines()}


@pytest.mark.parametrize("compiler", [["cc"], ["c++", "-x", "c++"]], ids=["C", "C++"])
def test_the_sources_functions_begin_with_the_identifier_and_the_librarys_do_not(path, tmp_path, compiler):
    identifier = fmpy.read_model_description(path).coSimulation.modelIdentifier
    fmpy.extract(path, tmp_path)
    (source,) = tmp_path.glob("sources/*_fmu.c")
    command = [*compiler, "-Wall", "-Werror", "-c", source, "-o", tmp_path / "unit.o"]
    subprocess.run(command, check=True)
    (library,) = tmp_path.glob("binaries/*/*")
    plain = functions_in(library)
    assert len(plain) == 34  # All that FMI 2.0 asks of co-simulation.
    assert functions_in(tmp_path / "unit.o") == {f"{identifier}_{each}" for each in plain}
    # FMPy builds a library from the sources with a header of its own, which asks for the plain names.
    subprocess.run([*command, "-I", f"{fmpy.__path__[0]}/c-code"], check=True)
    assert functions_in(tmp_path / "unit.o") == plain


@pytest.mark.skipif(not HAS_ZIG, reason="needs the package ziglang")
def test_with_zig_one_unit_has_libraries_for_three_systems(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "ziglang")
    monkeypatch.delenv("CC", raising=False)
    path = ddkpc.export_fmu(loaded_controller(), tmp_path / "swing.fmu")
    with zipfile.ZipFile(path) as unit:
        starts = {each: unit.read(each)[:2] for each in unit.namelist() if each.startswith("binaries")}
    assert starts == {
        "binaries/win64/ddkpc_swing.dll": b"MZ",
        "binaries/linux64/ddkpc_swing.so": b"\x7fE",
        "binaries/darwin64/ddkpc_swing.dylib": b"\xcf\xfa",
    }
    result = fmpy.simulate_fmu(str(path), stop_time=1, output_interval=0.1, start_values={"angle (rad).reference": 0.5})
    assert result["torque (N m)"][-1] > 5


def test_it_waits_for_a_usable_first_reading_and_shows_its_calming(tmp_path):
    controller = ddkpc.design(delayed_model(), solver="native", u_safe=-0.5, max_failures=3)
    path = ddkpc.export_fmu(controller, tmp_path / "guarded.fmu")
    unit, plant = instance(path, "guarded", starting=3), delayed_lag(gain=3)
    places = {each.name: each.valueReference for each in fmpy.read_model_description(path).modelVariables}

    def sample(number, y):
        unit.setReal([0, 1], [y, 0.2])
        unit.doStep(5.0 + number, 1.0)
        return *unit.getReal([2]), *unit.getInteger([places["status"], places["calming"]])

    assert [sample(*each) for each in enumerate([9.9e37, np.nan, np.nan])] == [(0, 1, 0), (0, 1, 0), (-0.5, 2, 0)]
    controller.reset(-0.5, y := plant.reset())
    for number in range(3, 200):
        u, status, calming = sample(number, y[0])
        assert (u, status, calming) == pytest.approx((*controller.step(y, 0.2), 0, controller.last.calming), abs=1e-6)
        y = plant.step(u)
    assert calming > 0
