"""The results of Dymola and OpenModelica: MATLAB files of version 4 with a table of names beside the numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..columns import Column, numeric_column
from ..source import Source
from ..table import Table

PARTS = ("Aclass", "name", "dataInfo", "data_2")


def read_trajectories(parts: Mapping[str, Any], source: Source) -> Table:
    """Read the variables that change. `parts` are the file's matrices, with text as single characters."""
    transposed = "binTrans" in _lines(parts["Aclass"])
    names, places, data = (parts[name].T if transposed else parts[name] for name in PARTS[1:])
    source.check_size(values=len(names) * len(data), columns=len(names))
    data = data[_output_rows(data[:, 0].astype(float), source)].astype(float)
    # Dymola stores single precision, whose rounding would count as jitter.
    single = parts["data_2"].dtype == np.float32
    columns = [
        Column("time", "time", np.array([float(f"{each:.7g}") for each in data[:, 0]]) if single else data[:, 0])
    ]
    for name, (matrix, place, *_) in zip(_lines(names), places.astype(int), strict=True):
        # Variables that are equal, or equal but for their sign, share a column.
        if matrix == 2 and name.lower() != "time":
            columns.append(numeric_column(name, np.sign(place) * data[:, abs(place) - 1] + 0.0))
    return Table(source, columns)


def _lines(characters: np.ndarray) -> list[str]:
    return ["".join(row).strip(" \0") for row in characters]


def _output_rows(times: np.ndarray, source: Source) -> np.ndarray:
    """An event is stored before and after it. Keep the latter, unless it lies between two rows of an even grid."""
    rows = np.flatnonzero(np.diff(times, append=np.inf) > 1e-6 * np.ptp(times) / len(times))
    if len(rows) < 3:
        return rows
    count = round(np.ptp(times) / np.median(np.diff(times[rows])))
    places = (times[rows] - times[0]) / np.ptp(times) * count
    on_grid = np.abs(places - np.round(places)) < 0.01
    even = rows[on_grid][np.diff(np.round(places[on_grid]), append=np.inf) > 0]
    if len(even) != count + 1:
        return rows
    if not on_grid.all():
        source.warn(f"{np.sum(~on_grid)} event(s) between the output points were left out, and show at the next one.")
    return even
