"""A heater on the pipe: dead sensors, decimal commas, signals and restarts."""

import io
import signal
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

import casadi_ddkpc as ddkpc
from casadi_ddkpc.cli.main import main
from casadi_ddkpc.rig import SimulatedHeater


@cache
def heater_model():
    heater, u, y = SimulatedHeater(), ddkpc.excitation.levels(800, 0, 100, hold=(2, 25)), []
    for value in u[:, 0]:
        y.append(heater.read()["temp"])
        heater.write({"heater": value})
    return ddkpc.fit(ddkpc.Log(u, y), 4, 15)


@pytest.fixture
def pipe(tmp_path, monkeypatch, capsys):
    """Close the loop through the command. `line` turns a step and a reading into text."""
    monkeypatch.chdir(tmp_path)
    heater_model().save("model.ddkpc")

    def run(flags, line=lambda step, y: f"{y}", steps=120, heater=None):
        heater, rows, errors = heater or SimulatedHeater(), [], []

        class Input(io.BytesIO):
            def readline(self):
                out, error = capsys.readouterr()
                errors.extend(error.splitlines())
                if out:
                    heater.write({"heater": float(out)})
                    rows.append((heater.heater, heater.sensor))
                return f"{line(len(rows), heater.read()['temp'])}\n".encode() * (len(rows) < steps)

        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(Input()))
        assert main(f"control {flags} --solver native --reference 60".split()) == 0
        return *np.transpose(rows), errors

    return run


@pytest.mark.parametrize("flags", ["", "--y-valid -20 200"])
@pytest.mark.parametrize("reading", ["nan", "-127", "no sensor"])
def test_a_sensor_that_dies_in_the_warm_up_does_not_leave_full_power_on(pipe, reading, flags):
    u, y, errors = pipe(f"model.ddkpc --u0 0 {flags}", lambda step, y: reading if step > 3 else y)
    assert u[3] > 95
    assert 57 < y[-1] <= y.max() < 63
    assert len(errors) == 116
    assert not any("safe" in each for each in errors)


def test_the_safe_input_follows_and_control_comes_back(pipe):
    u, y, errors = pipe("model.ddkpc --u0 0 --u-safe 0", lambda step, y: -127 if step < 2 or 9 < step < 40 else y)
    assert np.flatnonzero(u[:40] == 0).tolist()[-11:] == list(range(29, 40))
    assert (u[:2] == 0).all()
    assert sum("sent the safe input" in each for each in errors) == 2 + 11
    assert y[-1] == pytest.approx(60, abs=0.3)


def test_a_decimal_comma_is_no_set_point(pipe):
    _, y, errors = pipe("model.ddkpc --u0 0", lambda step, y: {60: "59,987", 61: "59.9 987", 110: "59,61"}.get(step, y))
    assert y[:110].max() < 62
    assert [("refused" in each, "--decimal" in each) for each in errors] == [
        (False, True),
        (True, False),
        (False, True),
    ]
    assert y[-1] == pytest.approx(61, abs=0.5)
    _, y, errors = pipe("model.ddkpc --u0 0 --decimal ,", lambda step, y: f"{y}; 50.5".replace(".", ","))
    assert (y[-1], errors) == (pytest.approx(50.5, abs=0.3), [])


@pytest.mark.parametrize("flags", ["", "--u0 0"])
def test_a_restart_from_cold_keeps_what_was_learned_and_costs_little(pipe, flags):
    pipe("model.ddkpc --u0 0 --online 80 5 --save c.ddkpc")
    saved = ddkpc.load("c.ddkpc")
    pipe(f"c.ddkpc {flags} --save d.ddkpc", steps=saved.past + saved.horizon)
    assert ddkpc.load("d.ddkpc").adaptation.counts["admitted"] == saved.adaptation.counts["admitted"] > 0
    fresh, again = (np.sum((pipe(each)[1] - 60) ** 2) for each in ("model.ddkpc --u0 0", f"c.ddkpc {flags}"))
    assert again < 1.03 * fresh


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_saves(pipe, number):
    line = [sys.executable, "-m", "casadi_ddkpc", "control", "model.ddkpc", "--reference", "60", "--save", "c.ddkpc"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(line, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL), **pipes) as process:
        process.stdin.write(b"21\n")
        process.stdout.readline()
        process.send_signal(number)
        assert process.wait() == 128 + number
    assert ddkpc.load("c.ddkpc").running_state()["rows"][-1, -1] == 21


@pytest.mark.parametrize("flags", ["--save model.ddkpc/c", "--reference 987", "--y-valid 1", "--u-safe 0 --u-min 10"])
def test_mistakes_are_refused_before_the_first_line(pipe, flags):
    assert main(f"control model.ddkpc {flags}".split()) == 2


def test_calming_is_reported_unless_the_guard_is_off(pipe):
    def magnified(step, y):
        return f"{60 + 8 * (y - 60) if step > 60 else y}"

    *_, errors = pipe("model.ddkpc", magnified, steps=250)
    assert any("The loop hunts, so it is calmed (level 1 of 3)" in each for each in errors)
    *_, errors = pipe("model.ddkpc --no-hunting-guard --forecast hold", magnified, steps=250)
    assert not any("hunts" in each for each in errors)


def test_it_starts_at_the_first_reading_that_is_no_overload_code(pipe):
    _, temperatures, errors = pipe("model.ddkpc", lambda step, y: f"{y if step > 2 else 9.9e37}")
    assert ["lost measurement" in each for each in errors] == [True] * 3
    assert temperatures[-1] == pytest.approx(60, abs=0.5)
