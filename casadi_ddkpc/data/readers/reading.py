"""The entry points, which choose a reader by what a file holds."""

import os
import sys
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...support.errors import DataError, DDKPCError, DDKPCWarning
from ...support.files import PathLike
from ..channels import Selection
from ..log import Log
from .containers.arrays import read_npz
from .containers.frames import read_frame, read_parquet
from .containers.matlab import read_mat, read_mat73
from .containers.spreadsheet import read_workbook
from .containers.tdms import read_tdms
from .joining import joined
from .source import Source
from .table import Table
from .text.delimited import read_text

if TYPE_CHECKING:
    from pandas import DataFrame

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"\x93NUMPY": "a single NumPy array. Save it with numpy.savez",
    b"\x1f\x8b": "compressed. Unpack it first",
}


def read_log(
    source: "PathLike | Sequence[PathLike] | DataFrame",
    inputs: Selection,
    outputs: Selection,
    *,
    disturbances: Selection = (),
    intermittent: Selection = (),
    time: str | int | None = "auto",
    dt: float | None = None,
    resample: float | None = None,
    decimate: int = 1,
    shift: int = 0,
    **overrides: Any,
) -> Log:
    """Read a log from a file or a data frame. A gap or a missing value starts a new record, with a warning.

    Args:
        source: A file in one of the forms of docs/log-files.md, or a pandas frame. Or a list of files, whose signals
            are joined by time.
        inputs: A column's name, its index from 0, or a list of them. Letter case, spaces and the unit may be left
            out of a name. Likewise `outputs` and `disturbances`.
        intermittent: Those of the outputs that are measured only now and then. An empty cell there is no gap.
        time: The time column, "auto" to look for one, or None to take the rows as evenly spaced.
        dt: The sample time in seconds, for a file that does not give it.
        resample: A new sample time in seconds. Outputs are interpolated, and inputs averaged over each step.
        decimate: Keep the outputs of every n-th row, and average the inputs in between.
        shift: Move the outputs down by this many rows: 1 if a row holds the output that followed its input.
        overrides: Those of `read_table`, for a file whose form is ambiguous.

    Raises:
        DataError: If the file cannot be read, is ambiguous, or is beyond a limit on its size.
        SettingError: If an argument has a bad value, or names no column.
        MissingPackage: If the file's format needs an extra.

    Example:
        >>> from pathlib import Path
        >>> import casadi_ddkpc as ddkpc
        >>> _ = Path("run.csv").write_text("Time (ms);Heater (%);T (C)\\n0;40;20,5\\n500;40;20,7\\n1000;0;21,0\\n")
        >>> log = ddkpc.read_log("run.csv", inputs="heater", outputs="T")
        >>> log.dt, log.y.ravel()
        (0.5, array([20.5, 20.7, 21. ]))
    """
    return read_table(source, **overrides).to_log(
        inputs,
        outputs,
        disturbances=disturbances,
        intermittent=intermittent,
        time=time,
        dt=dt,
        resample=resample,
        decimate=decimate,
        shift=shift,
    )


def read_table(
    source: "PathLike | Sequence[PathLike] | DataFrame",
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    time_unit: str | None = None,
    dayfirst: bool | None = None,
) -> Table:
    """Read every column of a file or a data frame. What is left at None is detected.

    Args:
        source: As for `read_log`.
        delimiter: The character between cells; " " stands for any run of spaces and tabs.
        decimal: "." or ",". The other one then separates thousands.
        encoding: The code page of a text file that has no byte-order mark.
        header: The line of the column names, from 1, or 0 if there are none.
        sheet: The name of a workbook's sheet, or its index from 0.
        time_unit: The unit of a time in plain numbers: "ns", "us", "ms", "s", "min", "h" or "d".
        dayfirst: Whether 03/04/2025 is the third of April.

    Raises:
        DataError: If the file cannot be read, is ambiguous, or is beyond a limit on its size.
        SettingError: If an argument has a bad value.
        MissingPackage: If the file's format needs an extra.
    """
    overrides = delimiter, decimal, encoding, header, sheet, time_unit, dayfirst
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return read_frame(source, Source("The data frame", *overrides))
    paths: list[Any] = list(source) if isinstance(source, list | tuple | Iterator) else [source]
    if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
        raise DataError(
            f"Expected a path, a list of paths or a pandas DataFrame, not {source!r:.60}. For arrays, use Log(u, y)."
        )
    tables = [_read_file(Source(os.fsdecode(each), *overrides)) for each in paths]
    return tables[0] if len(tables) == 1 else joined(tables)


def _read_file(origin: Source) -> Table:
    path = Path(os.path.expanduser(origin.name))
    try:
        return _choose_reader(path, origin)(path, origin)
    except (DDKPCError, DDKPCWarning):
        raise
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise origin.error(f"{error.strerror}. Check the path, and that you may read the file.") from error
    except Exception as error:  # The parsers raise errors of many types on damaged files.
        raise origin.error(f"It cannot be read ({error!r:.150}). It may be damaged: export it again.") from error


def _choose_reader(path: Path, source: Source) -> Callable[[Path, Source], Table]:
    source.check_size(size=path.stat().st_size)
    if not path.is_file():
        raise source.error("It is a folder or a device. Give the path of a file.")
    with path.open("rb") as file:
        start = file.read(128)
    for signature, cause in _REFUSED.items():
        if start.startswith(signature):
            raise source.error(f"It is {cause}.")
    if start.startswith(b"\x80") and start[1:2] in b"\2\3\4\5":
        raise source.error("It is a pickle, which could run code and is never loaded. Export it as CSV.")
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        with zipfile.ZipFile(path) as archive:
            source.check_size(size=sum(member.file_size for member in archive.infolist()))
            names = archive.namelist()
        if "xl/workbook.xml" in names:
            return read_workbook
        if all(name.endswith(".npy") for name in names):
            return read_npz
        raise source.error("It is an archive, but neither .xlsx nor .npz. Unpack it, or export the data as CSV.")
    if start.startswith((b"PAR1", b"TDSm")) and 0 in start:
        return read_parquet if start.startswith(b"PAR1") else read_tdms
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")) or start.endswith(b"\0\2IM"):
        return read_mat73
    # Version 4 has no signature.
    is_mat = start.startswith(b"MATLAB 5.0") or (path.suffix.lower() == ".mat" and 0 in start)
    return read_mat if is_mat else read_text
