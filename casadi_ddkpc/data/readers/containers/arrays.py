"""Named arrays and structs, as MATLAB files and NumPy archives hold them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..columns import Column, numeric_column, time_column
from ..dates import elapsed
from ..source import Source
from ..table import Table
from ..timebase import find_time_column, is_time
from .frames import frame_columns

# The fields in which dSPACE and Simulink keep a signal's name and its samples.
_TITLES, _DATA = ("Name", "name", "label", "Label", "signalName"), ("Data", "values", "Values", "data")


def read_npz(path: Path, source: Source) -> Table:
    """Read an archive of arrays. Those of Python objects are never loaded, as that could run code."""
    arrays = {}
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                arrays[name] = archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                arrays[name] = None
    return table_of_variables(arrays, source)


def table_of_variables(variables: Mapping[str, Any], source: Source, advice: str = "") -> Table:
    """Return the table of some named values. `advice` is for a file that holds no signal."""
    columns = _fields("", variables, source)
    source.check_size(columns=len(columns))
    if all(column.kind in ("text", "empty") for column in columns):
        cure = advice or "Save the signals as plain vectors or matrices."
        raise source.error(f"It holds no arrays of real numbers. {cure}")
    # Scalars go last, so that indexes count the signals.
    return Table(source, sorted(columns, key=lambda column: len(column.values) < 2))


def _fields(prefix: str, fields: Mapping[str, Any], source: Source) -> list[Column]:
    """Return the columns of a struct. Its time axis is the clock of those signals that have none nearer to them."""
    title = next(
        (fields[key].strip() for key in _TITLES if isinstance(fields.get(key), str) and fields[key].strip()), ""
    )
    data = next((key for key in _DATA if key in fields), None)
    columns, axes = [], []
    for key, value in fields.items():
        name = f"{prefix}{key}"
        if key == "X" and (axes := _axes(name, value)):
            columns += axes
        elif key == "Y" and len(axes) > 1 and isinstance(value, list):
            for number, each in enumerate(value):
                index = int(np.squeeze(each.get("XIndex", 0))) - 1
                own = _columns(f"{name}[{number}]", each, source)
                columns += [column.timed_by(axes[index] if 0 <= index < len(axes) else None) for column in own]
        elif key == data and title and prefix:
            own = _columns(title, value, source)
            columns += [replace(each, aliases=(*each.aliases, name, title.rpartition("/")[2])) for each in own]
        elif not (title and data and prefix) or np.size(value if isinstance(value, np.ndarray) else 0) > 1:
            columns += _columns(name, value, source)
    times = [each for each in columns if len(each.values) > 1 and not each.clock and is_time(each)]
    lengths = Counter(len(each.values) for each in times)
    clocks = {len(each.values): each for each in times if lengths[len(each.values)] == 1}
    # At the top, one time for all is found as in any table.
    if prefix or len(clocks) > 1:
        columns = [each if each in times else each.timed_by(clocks.get(len(each.values))) for each in columns]
    return columns


def _axes(name: str, value: Any) -> list[Column]:
    """Return the time axes of a dSPACE capture, which has them as X.Data."""
    structs = value if isinstance(value, list) else [value]
    if not all(isinstance(each, dict) and isinstance(each.get("Data"), np.ndarray) for each in structs):
        return []
    names = [f"{name}[{number}].Data" for number in range(len(structs))] if len(structs) > 1 else [f"{name}.Data"]
    axes = [
        numeric_column(own, np.ravel(each["Data"]).astype(float), (own, "time"))
        for own, each in zip(names, structs, strict=True)
    ]
    return axes if all(map(is_time, axes)) else []


def _columns(name: str, value: Any, source: Source) -> Iterator[Column]:
    if isinstance(value, np.ndarray) and value.dtype.names and not value.dtype.hasobject:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, dict):
        yield from _fields(f"{name}.", value, source)
        return
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        for number, each in enumerate(value):
            yield from _fields(f"{name}[{number}].", each, source)
        return
    if hasattr(value, "columns"):
        own = [replace(each, aliases=(f"{name}.{each.name}",)) for each in frame_columns(value, source)]
        time = find_time_column(own)
        yield from (each if each is time else each.timed_by(time) for each in own)
        return
    array = np.atleast_1d(np.asarray(None if isinstance(value, list) else value).squeeze())
    source.check_size(values=array.size)
    aliases = (name, name.rpartition(".")[2])
    if array.dtype.kind in "mM" and array.ndim == 1:
        yield time_column(name, elapsed(array), aliases)
    elif array.dtype.kind not in "biuf" or array.ndim > 2 or not array.size:
        fault = "It is not a vector or matrix of real numbers. Save it as one, or choose another."
        yield Column(name, "text", np.full(1, np.nan), aliases, (0, fault))
    elif array.ndim == 1:
        yield numeric_column(name, array.astype(float), aliases)
    else:
        for index, channel in enumerate(array.T if len(array) >= array.shape[1] else array):
            yield numeric_column(f"{name}[{index}]", channel.astype(float), aliases)
