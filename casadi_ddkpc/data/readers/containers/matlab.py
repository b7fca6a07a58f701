"""MATLAB files of every version."""

import importlib.util
import math
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ....support.errors import optional_import
from ..source import Source
from ..table import Table
from . import modelica
from .arrays import table_of_variables
from .matlab_tags import check_tags

_OBJECTS = "A MATLAB table or timetable needs: pip install 'casadi-ddkpc[formats]'."


def read_mat(path: Path, source: Source) -> Table:
    """Read a MATLAB file of version 4 to 7."""
    import scipy.io

    with path.open("rb") as file, warnings.catch_warnings(action="ignore", category=scipy.io.matlab.MatReadWarning):
        if scipy.io.matlab.matfile_version(file)[0] == 1:
            check_tags(file, source)
        listed = []
        with suppress(TypeError, ValueError):  # It fails on a file with an object, which can still be loaded.
            listed = scipy.io.whosmat(file)
        source.check_size(values=sum(math.prod(shape) for _, shape, _ in listed))
        if set(modelica.PARTS) <= {name for name, _, _ in listed}:
            return modelica.read_trajectories(scipy.io.loadmat(file, chars_as_strings=False), source)
        variables = scipy.io.loadmat(file, simplify_cells=True)
    has_objects = "__function_workspace__" in variables or variables.pop("None", None) is not None
    variables = {name: value for name, value in variables.items() if not name.startswith("__") and name != "None"}
    return _with_objects(variables, has_objects, path, source)


def read_mat73(path: Path, source: Source) -> Table:
    """Read a MATLAB file of version 7.3, which is HDF5."""
    h5py, total = optional_import("h5py", "mat73"), 0

    def content(item: Any, depth: int) -> Any:
        nonlocal total
        # Objects, sparse and empty arrays are stored as integers that are not their values.
        if depth > 12 or {*item.attrs} & {"MATLAB_object_decode", "MATLAB_sparse", "MATLAB_empty"}:
            return None
        if isinstance(item, h5py.Group):
            # A link may lead to another file.
            own = [name for name in item if name[0] != "#" and isinstance(item.get(name, getlink=True), h5py.HardLink)]
            fields = {name: content(item[name], depth + 1) for name in own}
            listed = own and all(
                isinstance(fields[each], list) and "MATLAB_class" not in item[each].attrs for each in own
            )
            return (
                [dict(zip(own, each, strict=True)) for each in zip(*fields.values(), strict=True)] if listed else fields
            )
        source.check_size(values=(total := total + (item.size or 0) + 100))
        if h5py.check_ref_dtype(item.dtype):
            return [content(item.file[each], depth + 1) for each in np.ravel(item[()])]
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            return "".join(map(chr, np.ravel(item[()])))
        return np.transpose(item[()])

    with h5py.File(path, "r") as file:
        variables, has_objects = content(file, 0), "#subsystem#" in file
    return _with_objects(variables, has_objects, path, source)


def _with_objects(variables: dict[str, Any], has_objects: bool, path: Path, source: Source) -> Table:
    """Add the tables, timetables, dates and durations, if mat-io is there and can read them."""
    if has_objects and importlib.util.find_spec("matio"):
        # The plain arrays are worth having, whatever an object does to that reader.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            for name, value in optional_import("matio", "formats").load_from_mat(path).items():
                if not name.startswith("__") and variables.get(name) is None:
                    variables[name] = value
        return table_of_variables(variables, source, "Save a timeseries as a timetable, with timeseries2timetable.")
    return table_of_variables(variables, source, _OBJECTS * has_objects)
