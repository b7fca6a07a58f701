"""What serial monitors, oscilloscopes and data loggers write, in generated variants."""

import random

import numpy as np
import pytest

from casadi_ddkpc.data.readers import read_log, read_table
from casadi_ddkpc.support.errors import DataError, DDKPCWarning, SettingError

ROWS = [[0, 20.5], [40, -1.25], [40, 21.75], [10, 206], [70, 22.5], [20, 25.25]]
STAMPS = ["", "{} -> ", "[{}] ", "{} > ", "[2025-03-01 {}] "]


def clock(seconds):
    return f"09:{15 + seconds // 60:02.0f}:{seconds % 60:06.3f}"


def table(head, line, rows=ROWS):
    return head + "".join(line.format(row, *values, t=row / 5) + "\n" for row, values in enumerate(rows))


@pytest.mark.parametrize("seed", range(120))
def test_pairs_of_a_name_and_a_value(write, seed):
    pick = random.Random(seed).choice
    stamp, mark, between, units = (
        pick(STAMPS),
        pick([":", ": ", "=", " = "]),
        pick([",", ", ", "\t", " ", "; ", " | ", "\n", "\n>"]),
        pick([("", ""), ("%", "rpm"), (" V", " °C")]),
    )
    decimal, rows = pick([".", ","]), ROWS * pick([1, 200])
    lines = [stamp.format(clock(0)) + each for each in pick([[], ["Booting..."], ["Sensors found: 2", "ready"]])]
    for number, (u, y) in enumerate(rows):
        text = ">" * (">" in between) + f"drive{mark}{u}{units[0]}{between}speed{mark}"
        text += str(y).replace(".", decimal) + units[1]
        lines += [stamp.format(clock(number / 2)) + each for each in text.split("\n")]
    log = read_log(
        write((pick(["\n", "\r\n"]).join(lines) + "\n").encode(pick(["utf-8", "cp1252", "utf-16"]))), "drive", "speed"
    )
    assert (log.values.tolist(), log.dt, log.breaks) == (rows, 0.5 if stamp else None, ())


@pytest.mark.parametrize("stamp", STAMPS[1:])
@pytest.mark.parametrize("between", [",", ", ", " ", "\t", ";"])
@pytest.mark.parametrize("head", [[], ["Booting"], ["Booting", "u{}y"]])
def test_whole_numbers_behind_a_time_stamp_stay_two_columns(write, stamp, between, head):
    lines = [each.format(between) for each in head] + [f"{40 + row}{between}{206 + row}" for row in range(6)]
    log = read_log(write("".join(f"{stamp.format(clock(row / 2))}{each}\n" for row, each in enumerate(lines))), 1, 2)
    assert (log.values[-1].tolist(), len(log), log.dt) == ([45, 211], 6, 0.5)


def test_words_and_a_log_level_among_the_pairs(write):
    log = read_log(write(table("", "[INFO] mode=AUTO drive={1} state:running, speed={2}")), "drive", "speed")
    assert log.values.tolist() == ROWS


def test_json_lines_and_teleplots_own_times(write):
    log = read_log(write(table("", '{{"time": {t}, "drive": {1}, "speed": {2}}}')), "drive", "speed")
    assert (log.values.tolist(), log.dt) == (ROWS, 0.2)
    log = read_log(write(table("", ">drive:1{0}00:{1}\n>speed:1{0}00:{2}§rpm|np")), "drive", "speed")
    assert (log.values.tolist(), log.dt, log.names) == (ROWS, 0.1, ("drive", "speed (rpm)"))


@pytest.mark.parametrize(
    "garbled",
    ["drive:4x0,speed:21.75", "drive:40", "drive:40,speed:21drive:40,speed:2", "drive:40mV,speed:1", "ive:4?ed:2"],
)
def test_a_garbled_pair_is_a_missing_row(write, garbled):
    with pytest.warns(DDKPCWarning, match="line 3.*missing"):
        log = read_log(
            write(table("", "drive:{1},speed:{2}").replace("drive:40,speed:21.75", garbled)), "drive", "speed"
        )
    assert (log.values.tolist(), log.breaks) == (ROWS[:2] + ROWS[3:], (2,))


@pytest.mark.parametrize("lost", [">drive:10\n", ">speed:206\n"])
def test_a_lost_line_shifts_no_later_pair(write, lost):
    with pytest.warns(DDKPCWarning, match="missing"):
        log = read_log(write(table("", ">drive:{1}\n>speed:{2}").replace(lost, "")), "drive", "speed")
    assert log.values.tolist() == ROWS[:3] + ROWS[4:]


def test_a_stamped_capture_that_begins_within_a_sample(write):
    text = table("", "10:00:0{0}.000 -> u=1{0}\n10:00:0{0}.004 -> y=2{0}").partition("\n")[2]
    with pytest.warns(DDKPCWarning, match="missing"):
        assert read_log(write(text), "u", "y").values.tolist() == [[10 + row, 20 + row] for row in range(1, 6)]


@pytest.mark.parametrize(
    ("head", "line", "names", "dt"),
    [
        ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2e-03,5e-04\n\n", "{},{},{},", ("CH1", "CH2"), 5e-4),
        ("x-axis,1,2\nsecond,Volt,Volt\n", "{t},{1},{2}", ("1", "2"), 0.2),
        ("Model,S1\nSample Interval,4.0e-03\n\nCH1,CH2\n", "{1},{2}", ("CH1", "CH2"), 4e-3),
        ("# Sampling rate: 2 kHz\nu;y\n", "{1};{2}", ("u", "y"), 5e-4),
        ("Sample time,10\n\nu,y,z\n", "{1},{2},0", ("u", "y"), None),
        ("clock;u;y\nms;ticks;inc\n", "{};{};{}", ("u", "y"), 1e-3),
        ("u;y\ndigits;digits\n", "{1};{2}", ("u", "y"), None),
        (
            'MIN=0\t-2\t-9\nDEF="Zeit" t / s\t"Kraft" F / N\t"Weg s" s / m\nEND=1\t3\t2\n',
            "{t}\t{1}\t{2}",
            ("Kraft", "Weg s"),
            0.2,
        ),
        ("GAIN=1;2;3\nt;u;y\n", "{t};{1};{2}", ("u", "y"), 0.2),
        *(
            (f"{name},u,y\n", "{},{},{}", ("u", "y"), dt)
            for name, dt in {
                "Zeit (Sekunden)": 1,
                "Temps [minutes]": 60,
                "Tiempo (horas)": 3600,
                "Tempo (millisecondi)": 1e-3,
                "Время (мс)": 1e-3,
                "时间(秒)": 1,
                "Zeit in Minuten": 60,
                "uptime_ms": 1e-3,
                "t_now": 1,
                "LoopTimeMs": 1e-3,
                "Dauer [Std.]": 3600,
            }.items()
        ),
    ],
)
def test_headers(write, head, line, names, dt):
    log = read_log(write(table(head, line)), *names)
    assert (log.values.tolist(), log.dt) == (ROWS, dt)


def test_a_rising_column_of_unknown_name_is_reported_only_with_a_gap(write):
    text = table("frame,u,y\n", "{},{},{}", ROWS * 3)
    assert read_log(write(text), "u", "y").dt is None
    with pytest.warns(DDKPCWarning, match="line 7, column 'frame'.*time="):
        read_log(write(text.replace("\n5,20,25.25", "")), "u", "y")


def test_labviews_special_blocks_are_no_data(write):
    special = "***Start_Special***\nNotes\n\t12\t34\n***End_Special***\n"
    segment = table(f"Delta_X\t0.1\t0.1\n{special}X_Value\tu\ty\n", "\t{1}\t{2}")
    log = read_log(write("LabVIEW Measurement\t\nX_Columns\tNo\n" + segment * 2 + special), "u", "y")
    assert log.values.tolist() == ROWS * 2


def test_a_name_may_have_a_unit_that_the_column_lacks(write):
    assert read_log(write(table("Heater 1,T (K)\n", "{1},{2}")), "Heater 1 (%)", "T").values.tolist() == ROWS
    with pytest.raises(SettingError):
        read_log(write(table("Heater 1,T (K)\n", "{1},{2}")), "Heater 1", "T (°C)")


@pytest.mark.parametrize("seed", range(40))
def test_reading_in_bulk_changes_nothing(write, monkeypatch, seed):
    pick = random.Random(seed).choice
    delimiter, end = pick([",", ";", "\t", "  "]), pick([False, True])
    decimal, first = "." if delimiter == "," else pick(".,"), pick(["{0}", "2025-03-01T08:{1:02}:{2:02}"])
    lines = [
        [first.format(row, *divmod(row, 60)), f"{row % 7}", f"{row / 8}".replace(".", decimal)] for row in range(1600)
    ]
    lines[1300] = pick(
        [
            ["time", "u", "y"],
            [],
            ["# note"],
            lines[1300][:2],
            [*lines[1300][:2], "n/a"],
            [*lines[1300][:2], '"5"'],
            [*lines[1300][:2], "1,234"],
            [*lines[1300], "9"],
        ]
    )
    path = write("".join(delimiter.join(each) + delimiter * end + "\n" for each in [["time", "u", "y"], *lines]))
    monkeypatch.setattr("casadi_ddkpc.data.readers.text.decoding.BLOCK", 3000)
    monkeypatch.setattr("casadi_ddkpc.data.readers.source.Source.warn", lambda _, *said: found.append(said))
    outcomes = []
    for _ in range(2):
        found = []
        read = read_table(path)
        outcomes.append(
            [found, read.place(1500), [(each.name, each.fault, each.values.tobytes()) for each in read.columns]]
        )
        monkeypatch.setattr("casadi_ddkpc.data.readers.text.rows._Reader._parsed", lambda *_: False)
    assert outcomes[0] == outcomes[1]
    assert (outcomes[0][1], np.nanmax(read.columns[2].values[-9:])) in [
        (f"line {line}", 1599 / 8) for line in (1502, 1503)
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [("1," * 1_100_000, "line 1.*2,000,000 characters"), ("1," * 60_000, "50,000 columns")],
    ids=["line", "width"],
)
def test_limits(write, text, message):
    with pytest.raises(DataError, match=message):
        read_table(write(f"{text}\n{text}\n"))
