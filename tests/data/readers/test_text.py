import random

import numpy as np
import pytest

from casadi_ddkpc.data.readers import read_log, read_table
from casadi_ddkpc.support.errors import DataError, DDKPCWarning, SettingError
from casadi_ddkpc.support.files import write_csv

CLEAN = "time,u,y\n0,1.50,10.25\n1,2.50,11.25\n2,3.50,12.25\n"
VALUES = [[1.5, 10.25], [2.5, 11.25], [3.5, 12.25]]


@pytest.mark.parametrize("seed", range(150))
def test_any_ordinary_form_gives_the_same_log(write, seed):
    pick = random.Random(seed).choice
    values = np.random.default_rng(seed).normal(0, 50, (pick([5, 30, 700]), 2)).round(4)
    delimiter = pick([",", ";", "\t", "   ", ", ", "|"])
    decimal, style = "." if "," in delimiter else pick(".,"), pick([".4f", ".8e"])
    quote, note, end = pick(["", '"']), pick([[], ["ok"], ["geprüft"]]), pick(["", delimiter])
    names = pick([[], [["time", "heater", "temp"]], [["TIME (s)", "Heater [%]", "Temp (°C)"]]])
    units = pick([[], [["s", "%", "°C"]]]) if names and names[0][0] == "time" else []
    rows = [row + ["note"] * len(note) for row in names] + [row + ["-"] * len(note) for row in units]
    rows += [[f"{x:{style}}".replace(".", decimal) for x in (k / 2, *row)] + note for k, row in enumerate(values)]
    lines = [delimiter.join(quote + cell + quote for cell in row) + end for row in rows]
    lines.insert(4, pick(["", "  ", "\0\0", "# a remark"]))
    newline = pick(["\n", "\r\n", "\r"])
    text = newline.join(pick([[], ["Oven trial", ""]]) + lines) + pick(["", newline, newline * 3, newline + "\x1a"])
    path = write(text.encode(pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])))
    log = read_log(path, "heater", "temp") if names else read_log(path, 1, 2, time=0)
    np.testing.assert_array_equal(log.values, values)
    assert (log.dt, log.breaks) == (0.5, ())


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Operator,Kim\nRate,1\n\n" + CLEAN,
        "clock,drive,sensor\n" + CLEAN,
        "# " + CLEAN.replace(",", " "),
        '"u","y","Ts",\n1.5,10.25,1,\n2.5,11.25,,\n3.5,12.25,,\n\n',
        'time,u,y,note\n0,1.5,10.25,"two\nlines"\n1,2.5,11.25\n2,3.5,12.25,hot, very\n',
        "time  pump speed  u  y\n0 7 1.5 10.25\n1 7 2.5 11.25\n2 7 3.5 12.25\n",
    ],
)
def test_special_forms(write, text):
    log = read_log(write(text), "u", "y")
    assert (log.values.tolist(), log.dt) == (VALUES, 1)


@pytest.mark.parametrize("last", ["3,4.5", "3,4.50,", "3,4.50,13.2", "3,4.50,1", "Total,7.50,33.75\n", "End of log\n"])
def test_a_cut_line_or_a_footer_is_dropped(write, last):
    with pytest.warns(DDKPCWarning, match="line 5.*dropped"):
        assert read_log(write(CLEAN + last), "u", "y").values.tolist() == VALUES


def test_a_short_line_is_not_read_shifted(write):
    with pytest.warns(DDKPCWarning) as caught:
        log = read_log(write("u y z\n1 2 3\n4 5 6\n8 9\n1 2 3\n4 5 6\n"), "u", "y")
    assert "line 4" in str(caught[0].message)
    assert (log.u.ravel().tolist(), log.breaks) == ([1, 4, 1, 4], (2,))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("u,y\n", "no rows of numbers"),
        (bytes(range(256)) * 4, "binary"),
        (b"\x80\x04K\x01.", "pickle"),
        (b"PK\3\4 broken", "damaged"),
        (b"MATLAB 5.0 broken", "damaged"),
        (CLEAN.replace("2.50", "2.5O"), "line 3, column 'u': '2.5O' is not a number"),
        (CLEAN.replace("2.50", "2\0\x0050"), "line 3, column 'u'"),
        ("u\ty\n1,234\t5\n2,345\t6\n", "line 2, column 'u'.*decimal="),
        ("u,y\n1,5,2,5\n3,5,4,5\n", "line 1.*do not line up"),
        ('u,y,note\n1,2,"open\n3,4,x\n5,6,"\n7,8,x\n', "line 2: A quote"),
    ],
)
def test_refusals_name_the_file_and_the_cause(write, content, message):
    with pytest.raises(DataError, match=f"log.csv.*{message}"):
        read_log(write(content), "u", "y")


def test_paths_that_cannot_be_read(tmp_path, write, monkeypatch):
    monkeypatch.setattr("casadi_ddkpc.data.readers.source.MAX_BYTES", 10_000)
    for path, message in ((tmp_path / "no.csv", "Check the path"), (tmp_path, "folder"), (write(CLEAN * 999), "limit")):
        with pytest.raises(DataError, match=message):
            read_table(path)


def test_overrides_settle_what_is_ambiguous(write):
    path = write("u\tТемп\n1,234\t5\n2,345\t6\n".encode("cp1251"))
    assert read_log(path, "u", "темп", decimal=",", encoding="cp1251").u[0] == 1.234
    assert read_log(path, "u", "темп", decimal=".", encoding="cp1251").u[0] == 1234
    assert read_log(write("t,101,102\n0,1,2\n1,3,4\n"), "101", "102", header=1).values.tolist() == [[1, 2], [3, 4]]


def test_names(write, tmp_path):
    path = write("t,T,Flow (l/s),Flow (%)\n0,5,1,7\n1,6,2,8\n")
    log = read_log(path, "flow(L/s)", "T", disturbances=3)
    assert (log.names, log.values[0].tolist()) == (("Flow (l/s)", "Flow (%)", "T"), [1, 7, 5])
    with pytest.raises(SettingError, match="several columns"):
        read_log(path, "flow", "T")
    with pytest.raises(SettingError, match="Choose from: t, T, Flow"):
        read_log(path, "valve", "T")
    write_csv(tmp_path / "ours.csv", ["=1+1", "<b>x</b>"], np.array(VALUES))
    assert read_log(tmp_path / "ours.csv", "=1+1", "<b>x</b>").names == ("=1+1", "<b>x</b>")


def test_labview_segments_take_their_time_from_the_header(write):
    segment = (
        "Channels\t2\t\t\nY_Unit_Label\tV\t°C\t\nX0\t{0}\t{0}\t\nDelta_X\t0,5\t0,5\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tu\ty\tComment\n\t1,5\t2,5\tstart\n\t3,5\t4,5\n\t\n"
    )
    text = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\nX_Columns\tNo\n***End_of_Header***\t\n\t\n"
    path = write((text + "".join(map(segment.format, ("0,0", "1,0", "9,0")))).encode("latin-1"), "log.lvm")
    with pytest.warns(DDKPCWarning, match="gap"):
        log = read_log(path, "u", "y")
    assert (log.names, log.dt, log.breaks) == (("u (V)", "y (°C)"), 0.5, (4,))
    assert log.values.tolist() == [[1.5, 2.5], [3.5, 4.5]] * 3
