"""Several files, joined by time."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from casadi_ddkpc.cli.main import main
from casadi_ddkpc.data.readers import read_log
from casadi_ddkpc.support.errors import DataError, DDKPCWarning


def signal(minutes, form="%Y-%m-%d %H:%M:%S", header="Times,Value", start=datetime(2024, 3, 4, 23, 55), hours=0):
    """Each value is its own minute, so a row shows whether the files were joined rightly."""
    rows = (f"{start + timedelta(minutes=minute, hours=hours):{form}},{minute}" for minute in minutes)
    return "\n".join([header, *rows, ""])


def test_files_are_named_after_themselves_and_joined_by_time(write):
    valve = write(signal(range(12), header="Times,Value (%)"), "tag_valve_raw.csv")
    temp = write(signal(range(20, 6, -1), "%d.%m.%Y %H:%M"), "tag_temp_raw.csv")
    with pytest.warns(DDKPCWarning, match="aligned"):
        log = read_log([valve, temp], "valve", "tag_temp_raw")
    assert (log.names, log.dt) == (("tag_valve_raw (%)", "tag_temp_raw"), 60)
    assert log.values.tolist() == [[minute, minute] for minute in range(7, 12)]


def test_zones_and_unix_times_agree(write):
    first = datetime.fromisoformat("2024-03-04 23:55Z").timestamp()
    files = [
        write(signal(range(9), "%Y-%m-%d %H:%M:%S EST", "time,valve", hours=-5), "a.csv"),
        write("time,temp\n" + "".join(f"{1000 * (first + 60 * row):.0f},{row}\n" for row in range(9)), "b.csv"),
    ]
    assert read_log(files, "valve", "temp").values.tolist() == [[minute, minute] for minute in range(9)]


def test_a_file_without_a_zone_beside_one_with_a_zone_gets_a_warning(write):
    files = [write(signal(range(9), "%Y-%m-%dT%H:%M:%SZ"), "u.csv"), write(signal(range(9)), "y.csv")]
    with pytest.warns(DDKPCWarning, match="time zones differ"):
        read_log(files, "u", "y")


def test_one_file_settles_the_order_of_day_and_month_for_the_others(write):
    days = [1440 * day for day in range(40)]
    files = [write(signal(days, "%d/%m/%Y %H:%M"), "u.csv"), write(signal(range(4), "%d/%m/%Y %H:%M"), "y.csv")]
    with pytest.warns(DDKPCWarning, match="aligned"):
        assert read_log(files, "u", "y").values.tolist() == [[0, minute] for minute in range(4)]
    files[0] = write(signal(range(6, 9), "%d/%m/%Y %H:%M"), "u.csv")
    with pytest.raises(DataError, match="dayfirst"):
        read_log(files, "u", "y")


def test_a_signal_goes_on_in_another_file_unless_the_two_overlap(write):
    parts = [("a", "u", range(5, 9)), ("b", "u", range(5)), ("c", "y", range(9)), ("d", "y", range(9))]
    files = [write(signal(minutes, header=f"time,{name}"), f"{stem}.csv") for stem, name, minutes in parts]
    log = read_log(files, "u", ["c", "d"])
    assert (log.names, log.values.tolist()) == (("u", "c y", "d y"), [[minute] * 3 for minute in range(9)])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\n1,2\n3,4\n2,1\n", "y.csv: It has no time column"),
        ("time,Value\n0,1\n1,2\n", "Export all with dates"),
        (signal(range(9)).replace(",4\n", ",4x\n"), "y.csv, line 6"),
    ],
)
def test_what_cannot_be_joined_is_named(write, content, cause):
    with pytest.raises(DataError, match=cause):
        read_log([write(signal(range(9)), "u.csv"), write(content, "y.csv")], "u", "y")


def test_the_commands_join_files(write, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    u = np.repeat(np.random.default_rng(0).normal(size=60), 4)
    y = np.convolve(u, np.append(0, 0.5 ** np.arange(30)))[: len(u)]
    for name, values, first in [("valve", u, 0), ("temp", y, 7)]:
        write("time,Value\n" + "".join(f"{row},{values[row]}\n" for row in range(first, len(u))), f"{name}.csv")
    files, roles = ["valve.csv", "temp.csv"], ["--inputs", "valve", "--outputs", "temp"]
    assert main(["inspect", *files, *roles]) == 0
    assert main(["fit", *files, *roles, "--past", "2", "--horizon", "4", "--kernel", "none"]) == 0
    capsys.readouterr()
    assert main(["predict", "model.ddkpc", *files, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["free_run_rmse"][0] < 1e-2
