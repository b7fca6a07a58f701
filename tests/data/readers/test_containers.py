import struct
import subprocess
import sys
import zlib

import numpy as np
import openpyxl
import pandas
import pytest
import scipy.io

from casadi_ddkpc.data.readers import read_log, read_table
from casadi_ddkpc.support.errors import DataError

U, Y = np.array([1, 2, 3], np.int16), np.array([[0.5, 5], [1.5, 6], [2.5, 7]])
VALUES = np.column_stack([U, Y]).tolist()


@pytest.mark.parametrize("version", ["4", "5"])
def test_matlab(tmp_path, version):
    scipy.io.savemat(tmp_path / "a.mat", {"Ts": 0.1, "u": U, "y": Y, "who": "me", "short": U[:2]}, format=version)
    log = read_log(tmp_path / "a.mat", 0, "y")
    assert (log.values.tolist(), log.dt, log.names) == (VALUES, 0.1, ("u", "y[0]", "y[1]"))
    with pytest.raises(DataError, match="one length"):
        read_log(tmp_path / "a.mat", "short", "y")


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("kind", [0, 8, 14, 200, 60_000])
def test_a_wrong_type_tag_in_a_matlab_file_is_refused_before_it_crashes_scipy(tmp_path, kind, nested, compressed):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"run": {"u": U, "y": Y}} if nested else {"y": Y})
    header, body = path.read_bytes()[:128], path.read_bytes()[128:]
    body = body.replace(struct.pack("II", 9, Y.nbytes), struct.pack("II", kind, Y.nbytes))
    if compressed:
        body = struct.pack("II", 15, len(zlib.compress(body))) + zlib.compress(body)
    path.write_bytes(header + body)
    with pytest.raises(DataError, match="damaged or cut short"):
        read_table(path)


def test_a_text_without_a_shape_in_a_matlab_file_is_refused_too(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"who": "me"})
    path.write_bytes(path.read_bytes().replace(struct.pack("4I", 5, 8, 1, 2), struct.pack("4I", 5, 1, 1, 2)))
    with pytest.raises(DataError, match="damaged or cut short"):
        read_table(path)


def test_matlab_struct(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"u": U, "y": Y.T, "fs": 4}})
    log = read_log(tmp_path / "a.mat", "u", "run.y")
    assert (log.values.tolist(), log.dt) == (VALUES, 0.25)


def test_matlab_7_3(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["u"], file["y"], file["who"] = U[None], Y.T, U[None]
        file["who"].attrs["MATLAB_class"] = np.bytes_("char")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert read_log(tmp_path / "a.mat", [0], "y").values.tolist() == VALUES


def test_npz_leaves_objects_unloaded(tmp_path):
    np.savez(tmp_path / "a.npz", t=[0, 2, 4], u=U, y=Y, extra=np.array([{}, {}, {}]))
    table = read_table(tmp_path / "a.npz")
    assert [column.kind for column in table.columns] == ["numeric"] * 4 + ["text"]
    assert (table.to_log("u", "y").values.tolist(), table.time_base().dt) == (VALUES, 2)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the trial"])
    sheet = book.create_sheet("Run")
    stamps = pandas.date_range("2025-01-01", periods=3, freq="500ms")
    for row in [["Trial"], [], ["when", "u", "a", "b"], *([at, *row] for at, row in zip(stamps, VALUES, strict=True))]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    log = read_log(tmp_path / "a.xlsx", "u", ["a", "b"])
    assert (log.values.tolist(), log.dt) == (VALUES, 0.5)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(DataError, match="sheet="):
        read_table(tmp_path / "a.xlsx")
    assert len(read_table(tmp_path / "a.xlsx", sheet="run")) == 3


def test_frame():
    index = pandas.date_range("2025-01-01", periods=3, freq="2s", tz="UTC")
    frame = pandas.DataFrame({"u": pandas.array(U, "Int64"), "a": ["0,5", "1,5", "2,5"], "b": Y[:, 1]}, index)
    log = read_log(frame, 0, ["a", "b"])
    assert (log.values.tolist(), log.dt) == (VALUES, 2)


def test_parsers_load_only_when_needed():
    code = "import sys, casadi_ddkpc.data.readers; sys.exit(bool({'pandas', 'openpyxl', 'scipy.io'} & {*sys.modules}))"
    subprocess.run([sys.executable, "-c", code], check=True)


AXIS = 0.005 * np.arange(3)


def struct_array(*structs):
    return np.array([tuple(each.values()) for each in structs], [(key, object) for key in structs[0]])


@pytest.mark.parametrize(
    "variables",
    [
        {"run": {"X": {"Data": AXIS}, "u": U, "y": Y, "Capture": {"SamplingPeriod": 0.001, "Downsampling": 2}}},
        {"run": {"u": U, "y": Y, "Capture": {"SamplingPeriod": 0.001, "Downsampling": 5}}},
        {"run": {"X": {"Data": AXIS}, "Y": struct_array({"Name": "u", "Data": U}, {"Name": "y", "Data": Y})}},
        {
            "run": {
                "X": struct_array({"Data": np.arange(3.0)}, {"Data": AXIS}),
                "Y": struct_array(
                    {"Name": "Model Root/u", "XIndex": 2, "Data": U}, {"Name": "y", "XIndex": 2, "Data": Y}
                ),
            }
        },
        {"scope": {"time": AXIS, "signals": struct_array({"values": U, "label": "u"}, {"values": Y, "label": "y"})}},
        {name: {"time": AXIS, "signals": {"values": values, "label": name}} for name, values in (("u", U), ("y", Y))},
    ],
)
def test_captures_of_dspace_and_simulink(tmp_path, variables):
    scipy.io.savemat(tmp_path / "a.mat", variables)
    log = read_log(tmp_path / "a.mat", "u", "y")
    assert (log.values.tolist(), log.dt) == (VALUES, 0.005)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlab_objects(tmp_path, monkeypatch, version):
    import matio

    frame = pandas.DataFrame(
        VALUES, pandas.to_timedelta([0, 2, 4], "s").as_unit("s").rename("Time"), ["drive", "a", "b"]
    )
    signals = struct_array({"values": U, "label": "u"}, {"values": Y, "label": "y"})
    matio.save_to_mat(tmp_path / "a.mat", {"run": frame, "scope": {"time": AXIS, "signals": signals}}, version=version)
    log = read_log(tmp_path / "a.mat", "drive", ["a", "run.b"])
    assert (log.values.tolist(), log.dt) == (VALUES, 2)
    matio.save_to_mat(tmp_path / "b.mat", {"run": frame}, version=version)
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    assert read_log(tmp_path / "a.mat", "u", "y").values.tolist() == VALUES
    with pytest.raises(DataError, match="formats"):
        read_table(tmp_path / "b.mat")


@pytest.mark.parametrize("layout", ["binTrans", "binNormal"])
def test_modelica_results_with_an_alias_and_events(tmp_path, layout):
    def characters(*lines):
        return np.array([list(each.ljust(12)) for each in lines])

    data = np.array([[0, 1, 5], [0.1, 1, 6], [0.1, 2, 6], [0.2, 2, 7], [0.3, 3, 8], [0.3, 3, 8]], np.float32)
    parts = {"name": characters("Time", "k", "valve.u", "tank.y"), "data_2": data}
    parts["dataInfo"] = np.array([[0, 1, 0, -1], [1, 2, 0, 0], [2, 2, 0, -1], [2, -3, 0, -1]], np.int32)
    parts = {name: each.T.copy() if layout == "binTrans" else each for name, each in parts.items()}
    scipy.io.savemat(tmp_path / "a.mat", {"Aclass": characters("Atrajectory", "1.1", "", layout), **parts}, format="4")
    log = read_log(tmp_path / "a.mat", "valve.u", "tank.y")
    assert (log.values.tolist(), log.dt) == ([[1, -5], [2, -6], [2, -7], [3, -8]], 0.1)


def test_tdms_with_waveforms_and_with_a_time_channel(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    wave = {"wf_increment": 0.25, "wf_start_time": np.datetime64("2025-03-01T08:00:00"), "unit_string": "V"}
    channels = [ChannelObject("fast", "u", U, wave), ChannelObject("fast", "y", Y[:, 0], wave)]
    channels += [ChannelObject("slow", name, values) for name, values in (("Time", AXIS), ("u", U), ("z", Y[:, 1]))]
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment(channels)
    fast, slow = read_log(tmp_path / "a.tdms", "fast.u", "y"), read_log(tmp_path / "a.tdms", "slow.u", "z")
    assert (fast.names, fast.dt, slow.dt) == (("fast.u (V)", "y (V)"), 0.25, 0.005)
    assert np.c_[fast.values, slow.y].tolist() == VALUES


def test_parquet(tmp_path):
    pandas.DataFrame(VALUES, pandas.date_range("2025-01-01", periods=3, freq="2s"), ["u", "a", "b"]).to_parquet(
        tmp_path / "a"
    )
    log = read_log(tmp_path / "a", "u", ["a", "b"])
    assert (log.values.tolist(), log.dt) == (VALUES, 2)
