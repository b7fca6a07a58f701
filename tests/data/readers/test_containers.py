import subprocess
import sys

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
