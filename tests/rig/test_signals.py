"""The commands as processes, ended by signals and by a full disk."""

import random
import resource
import signal
import subprocess
import sys
import time
import warnings

import pytest
from devices import Device, wait_for

import casadi_ddkpc as ddkpc


def started(device, line, limit=None):
    def prepare():
        for number in (signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):  # A background job inherits them ignored.
            signal.signal(number, signal.SIG_DFL)
        if limit:
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-B", "-m", "casadi_ddkpc", *line.split()]
    return subprocess.Popen(command, cwd=device.folder, text=True, preexec_fn=prepare, **pipes)


def rows_of(path):
    with warnings.catch_warnings(action="ignore"):
        return len(ddkpc.read_log(path, "heater", "temp", time=None))


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGHUP", "SIGTSTP", "SIGKILL"])
def test_a_signal_at_any_moment_leaves_a_safe_plant_and_whole_files(tmp_path, heater_model, name):
    device, number = Device("python", tmp_path), signal.Signals[name]
    process = started(
        device, f"operate rig.toml {heater_model} --reference 60 --log run.csv --save c --save-every 0.02"
    )
    device.wait_for_writes(8)
    wait_for((tmp_path / "c").exists)
    time.sleep(random.Random(name).uniform(0, 0.3))
    process.send_signal(number)
    _, errors = process.communicate()
    inputs = device.seen()[0]
    assert len(inputs) - 1 <= rows_of(tmp_path / "run.csv") <= len(inputs)
    assert ddkpc.load(tmp_path / "c").running_state()
    assert "Traceback" not in errors
    if name != "SIGKILL":
        assert (process.returncode, inputs[-1]) == (128 + number, 1)


def test_set_points_come_from_standard_input_and_from_a_file(tmp_path, heater_model):
    device = Device("python", tmp_path)
    process = started(device, f"operate rig.toml {heater_model} --solver native --reference-file goal --decimal ,")
    try:
        print("warm\n40,5", file=process.stdin, flush=True)
        wait_for(lambda: device.seen()[1][-5:] == pytest.approx([40.5] * 5, abs=0.2))
        (tmp_path / "goal").write_text("50\n")
        wait_for(lambda: device.seen()[1][-5:] == pytest.approx([50] * 5, abs=0.2))
    finally:
        process.terminate()
    assert "'warm' is not a list of numbers" in process.communicate()[1]


@pytest.mark.parametrize("command", ["operate", "experiment"])
def test_a_full_disk_ends_an_experiment_but_not_control(tmp_path, heater_model, command):
    flags = f"{heater_model} --reference 60 --solver native --samples 120 --log" if command == "operate" else "-o"
    with Device("modbus", tmp_path) as device:
        process = started(device, f"{command} rig.toml {flags} run.csv", limit=700)
        _, errors = process.communicate()
    inputs, temperatures = device.seen()
    assert ("Free some space" in errors, "Traceback" in errors, inputs[-1]) == (True, False, 1)
    assert (tmp_path / "run.csv").read_text().count("\n") - 1 == rows_of(tmp_path / "run.csv") > 5
    assert (tmp_path / "run.csv").read_text().endswith("\n")
    if command == "operate":
        assert (process.returncode, temperatures[-2]) == (0, pytest.approx(60, abs=1))
    else:
        assert process.returncode == 2
