import tracemalloc

import pytest

from casadi_ddkpc.data.readers import read_log, read_table
from casadi_ddkpc.support.errors import DataError, DDKPCWarning, SettingError


def timed(name, times):
    return f"{name},u,y\n" + "".join(f"{time},{row},{10 * row}\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    ("name", "times", "options", "dt"),
    [
        ("time_ms", [0, 20, 40], {}, 0.02),
        ("Time [min]", [0, 1, 2], {}, 60),
        ("time", [0, 1.02, 2], {}, 1),
        ("timestamp", [1700000000000, 1700000000250, 1700000000500], {}, 0.25),
        ("when", ["2025-03-30T01:59:59+01:00", "2025-03-30T03:00:00+02:00"], {}, 1),
        ("when", ["31.01.2025 23:59:59.5", "01.02.2025 00:00:00.0"], {}, 0.5),
        ("when", ["1/31/2025 11:59:00 PM", "2/1/2025 12:00:00 AM"], {}, 60),
        ("when", ["23:59:58", "00:00:00", "00:00:02"], {}, 2),
        ("Date,Time", ["2025-01-01,08:00:00", "2025-01-02,08:00:00"], {}, 86400),
        ("when", ["03/04/2025", "04/04/2025"], {"dayfirst": True}, 86400),
        ("time (ticks)", [0, 5], {"time_unit": "ms"}, 0.005),
        ("time", [0, 0, 1, 1], {"time": None, "dt": 0.5}, 0.5),
        ("T", [20, 22, 21, 20], {}, None),
    ],
)
def test_sample_time(write, name, times, options, dt):
    log = read_log(write(timed(name, times)), "u", "y", **options)
    assert (log.dt, log.breaks, len(log)) == (dt, (), len(times))


@pytest.mark.parametrize(
    ("name", "times", "cure"),
    [
        ("when", ["03/04/2025", "04/04/2025"], "dayfirst"),
        ("when", ["10:01", "10:02"], "time_unit"),
        ("time (ticks)", [0, 5], "time_unit"),
        ("time", [45355.4166666667, 45355.4166898148], "time_unit"),
        ("time", [0, 0, 1, 1], "time=None"),
    ],
)
def test_an_ambiguous_time_is_refused(write, name, times, cure):
    with pytest.raises(DataError, match=cure):
        read_log(write(timed(name, times)), "u", "y")


def test_dt_must_agree_with_the_file(write):
    with pytest.raises(SettingError, match="steps by 1"):
        read_log(write(timed("time", [0, 1, 2])), "u", "y", dt=0.1)


@pytest.mark.parametrize("name", ["time", "sample"])
def test_gaps_and_restarts_split_the_log(write, name):
    table = read_table(write(timed(name, [0, 1, 2, 4, 5, 6, 0, 1, 2])))
    assert table.time_base().gaps == (3, 6)
    with pytest.warns(DDKPCWarning, match="line 5.*2 such gap"):
        assert table.to_log("u", "y").breaks == (3, 6)


@pytest.mark.parametrize("row", ["3,", "3,NaN", "inf,4", "#N/A,4", ","])
def test_a_missing_value_splits_the_log(write, row):
    with pytest.warns(DDKPCWarning, match="line 3.*missing"):
        log = read_log(write(f"u,y\n1,2\n{row}\n5,6\n7,8\n"), "u", "y")
    assert (log.values.tolist(), log.breaks) == ([[1, 2], [5, 6], [7, 8]], (1,))


def test_resampling_holds_inputs_interpolates_outputs_and_keeps_gaps(write):
    with pytest.warns(DDKPCWarning, match="gap"):
        log = read_log(write(timed("time", [0, 1, 9, 10])), "u", "y", resample=0.5)
    assert log.values.tolist() == [[0, 0], [0, 5], [1, 10], [2, 20], [2, 25], [3, 30]]
    assert (log.dt, log.breaks) == (0.5, (3,))


def test_decimation_averages_inputs(write):
    log = read_log(write(timed("time", range(6))), "u", "y", decimate=2)
    assert (log.values.tolist(), log.dt) == ([[0.5, 0], [2.5, 20], [4.5, 40]], 2)


def test_a_bad_stamp_deep_in_a_file_is_located(write):
    stamps = [f"2025-01-01 00:{row // 60:02}:{row % 60:02}" for row in range(2000)]
    stamps[900] = "2025-01-01 00:1x:00"
    with pytest.raises(DataError, match="line 902, column 'when'"):
        read_log(write(timed("when", stamps)), "u", "y")


@pytest.mark.parametrize("resample", [None, 2.0])
def test_shift_moves_the_outputs_down_before_resampling(tmp_path, resample):
    (tmp_path / "early.csv").write_text("time (s),u,y\n" + "".join(f"{row},{row},{row + 1}\n" for row in range(9)))
    log = read_log(tmp_path / "early.csv", "u", "y", shift=1, resample=resample)
    assert log.y.ravel().tolist() == list(range(1, 9, int(resample or 1)))
    assert log.u[0] == (1.5 if resample else 1)


def test_one_very_long_stamp_does_not_make_all_of_them_that_wide(write):
    # Repeated stamps, as in a long file, take another path through pandas.
    stamps = [f"2025-01-01T00:00:{row // 20:02}+01:00" for row in range(1000)]
    read_table(write(timed("when", stamps)))
    stamps[500] += "x" * 50_000
    path = write(timed("when", stamps))
    tracemalloc.start()
    read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
