"""What can be simulated of Windows."""

import ctypes
import io
import sys
import threading
import time
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from casadi_ddkpc import rig
from casadi_ddkpc.cli.main import main
from casadi_ddkpc.cli.set_points import SetPoints
from casadi_ddkpc.export.libraries import Target, _command
from casadi_ddkpc.rig.console import Console
from casadi_ddkpc.support import windows


@pytest.fixture
def kernel32(monkeypatch):
    monkeypatch.setattr(windows, "is_windows", lambda: True)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=Mock()), raising=False)
    ctypes.windll.kernel32.GetStdHandle.return_value = 7
    return ctypes.windll.kernel32


def test_the_demo_runs_with_a_clock_that_ticks_64_times_a_second_and_with_no_compiled_solver(
    monkeypatch, tmp_path, capsys
):
    now = [1000.003]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(time, "monotonic", lambda: now[0] * 64 // 1 / 64)
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: now.__setitem__(0, now[0] + seconds + 3e-4))
    monkeypatch.setitem(sys.modules, "casadi_ddkpc.runtime._native", None)
    assert main(["demo", "--rig"]) == 0
    assert capsys.readouterr().err.count(" 0 missed") == 2


def test_closing_the_console_waits_for_the_safe_inputs(kernel32):
    heater, seen_at_return = rig.SimulatedHeater(), []
    write = heater.write

    def close_window():
        handler = kernel32.SetConsoleCtrlHandler.call_args_list[0].args[0]
        seen_at_return.extend([handler(0), handler(2), heater.heater])

    def write_and_close(values):
        write(values)
        if heater.heater != 5 and not closing.ident:
            closing.start()

    heater.write, closing = write_and_close, threading.Thread(target=close_window)
    inputs = {"heater": {"min": 0, "max": 100, "safe": 5}}
    described = rig.Rig(
        {"dt": 0.02, "link": {"type": "python", "class": lambda: heater}, "inputs": inputs, "outputs": {"temp": {}}}
    )
    with pytest.raises(SystemExit):
        rig.experiment(described, 10_000)
    closing.join()
    assert seen_at_return == [0, 1, 5]
    assert kernel32.SetConsoleCtrlHandler.call_args.args[1] is False


@pytest.mark.parametrize("takes_codes", [0, 1])
def test_escape_codes_go_only_to_a_console_that_takes_them(kernel32, monkeypatch, takes_codes):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    kernel32.SetConsoleMode.return_value = takes_codes
    console = Console(lambda: "status", progress=None)
    console.say("message")
    console.close()
    assert ("\x1b" in terminal.getvalue(), "status" in terminal.getvalue()) == (takes_codes, True)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "utf-8"])
def test_a_set_point_file_may_come_from_powershell(encoding, tmp_path):
    (tmp_path / "goal.txt").write_text("temp=60\r\n", encoding=encoding)
    assert SetPoints(str(tmp_path / "goal.txt"), None, skip_file=False)(0) == {"temp": 60}


def test_commands_are_quoted_and_split_as_on_windows(kernel32):
    words = ["ddkpc", "fit", r"logs\run.csv", r"my logs\b.csv", "T(C)"]
    assert windows.command_line(words) == r'ddkpc fit logs\run.csv "my logs\b.csv" "T(C)"'
    compiler = windows.words_of(r'"C:\Program Files\msys\gcc.exe" -m64')
    assert compiler == [r"C:\Program Files\msys\gcc.exe", "-m64"]
    assert "-fPIC" not in _command(compiler, Target("win64", ".dll", ""), ["a.c"], "a.dll")
    assert _command([r"C:\VC\CL.EXE"], Target("win64", ".dll", ""), ["a.c"], "a.dll")[-1] == "/Fea.dll"
