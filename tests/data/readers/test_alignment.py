"""Signals with time stamps of their own."""

import random
from datetime import datetime, timedelta

import numpy as np
import pandas
import pytest

from casadi_ddkpc.data.readers import read_log
from casadi_ddkpc.support.errors import DataError, DDKPCWarning

START = datetime(2025, 3, 1, 23, 59, 40)


def as_text(signals, form, stamp):
    cells = {name: [(stamp(time), value) for time, value in each] for name, each in signals.items()}
    if form == "beside":
        longest = max(map(len, cells.values()))
        rows = zip(
            *([f"{a};{b}" for a, b in each] + [";"] * (longest - len(each)) for each in cells.values()), strict=True
        )
        return (
            ";".join(f"{name} Time;{name} Value" for name in cells)
            + "\n"
            + "".join(";".join(row) + "\n" for row in rows)
        )
    rows = [(time, name, value) for name, each in signals.items() for time, value in each]
    rows = rows if form == "blocks" else sorted(rows, reverse=form == "newest first")
    if form == "sparse":
        return "time,u,y\n" + "".join(
            f"{stamp(time)},{',' * (name == 'y')}{value}{',' * (name == 'u')}\n" for time, name, value in rows
        )
    return "time,tag,value\n" + "".join(f"{stamp(time)},{name},{value}\n" for time, name, value in rows)


def dated(seconds):
    return f"{START + timedelta(seconds=seconds):%d.%m.%Y %H:%M:%S.%f}"


def aligned(path, **options):
    with pytest.warns(DDKPCWarning, match="aligned"):
        return read_log(path, "u", "y", **options)


@pytest.mark.parametrize("form", ["beside", "blocks", "mixed", "newest first"])
@pytest.mark.parametrize("stamp", [dated, float])
@pytest.mark.parametrize("seed", range(6))
def test_inputs_are_held_and_outputs_interpolated_but_never_across_a_gap(write, form, stamp, seed):
    """The output is the time itself, so each row tells when it is. The input is a staircase of that."""
    pick = random.Random(seed).choice
    period, every, late, dt = pick([2, 3]), pick([2, 4, 5]), pick([0, 22]), pick([0.5, 1])
    signals = {
        "u": [(time, time) for time in range(0, 200, period) if not 60 < time < 90],
        "y": [(time, time) for time in range(late, 240, every) if not 130 < time < 160],
    }
    log = aligned(write(as_text(signals, form, stamp)), resample=dt)
    times = log.y[:, 0]
    assert (log.dt, len(log.breaks), times[0]) == (dt, 2, late)
    np.testing.assert_allclose(log.u[:, 0], times // period * period, atol=1e-6)
    np.testing.assert_allclose(np.delete(np.diff(times), np.array(log.breaks) - 1), dt, atol=1e-6)
    assert not ((times > 60 + period) & (times < 90) | (times > 130) & (times < 160) | (times > 201)).any()
    assert len(log) * dt > 125 - late - 3 * every


@pytest.mark.parametrize("form", ["beside", "mixed", "sparse"])
def test_an_input_that_is_logged_on_change_is_held_to_the_end_and_averaged(write, form):
    signals = {"u": [(0.002, 1), (3, 5), (4.5, 2), (30.5, 8)], "y": [(time, time) for time in range(0, 42, 2)]}
    log = aligned(write(as_text(signals, form, float)))
    assert (log.dt, log.breaks, log.y[:, 0].tolist()) == (2, (), list(range(0, 42, 2)))
    assert log.u[:, 0].tolist() == [1, 3, 2.75, *[2] * 12, 6.5, *[8] * 5]


def test_bad_quality_and_words_are_holes_and_units_join_the_names(write):
    rows = [f"{name},{time},{time},Good,{unit}" for name, unit in ("uV", "yK") for time in range(12)]
    rows[3], rows[20] = "u,3,0,Bad,V", "y,8,unavailable,Good,K"
    with pytest.warns(DDKPCWarning, match="missing"):
        log = read_log(write("\n".join(["TagName,Time,Value,Quality,Unit", *rows, ""])), "u", "y")
    assert (log.names, log.breaks, log.y.sum()) == (("u (V)", "y (K)"), (3, 7), 66 - 3 - 8)


def test_a_frame_with_two_time_columns():
    times = pandas.date_range("2025-01-01", periods=8, freq="s")
    frame = pandas.DataFrame({"t_u": times, "u": range(8), "t_y": times + pandas.Timedelta("3s"), "y": range(3, 11)})
    assert aligned(frame).values.tolist() == [[time, time] for time in range(3, 8)]


def test_a_second_time_of_the_whole_row_aligns_nothing(write):
    text = "time,u,millis,y\n" + "".join(f"{row},{row},{2000 + 1000 * row},{row}\n" for row in range(9))
    assert read_log(write(text), "u", "y").values.tolist() == [[row, row] for row in range(9)]


def test_signals_that_never_overlap_are_refused(write):
    signals = {"u": [(time, 1) for time in range(9)], "y": [(time, 1) for time in range(50, 59)]}
    with pytest.raises(DataError, match="no time in common"):
        read_log(write(as_text(signals, "blocks", float)), "u", "y")
