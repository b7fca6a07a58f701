"""Named arrays: MATLAB files and NumPy archives."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import optional_import
from .columns import Column, numeric_column
from .dates import elapsed
from .source import Source
from .table import Table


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
    return _table(arrays, source)


def read_mat(path: Path, source: Source) -> Table:
    """Read a MATLAB file of version 4 to 7."""
    import scipy.io

    with path.open("rb") as file:
        source.check_size(values=sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(file)))
        variables = scipy.io.loadmat(file, simplify_cells=True)
    return _table({name: value for name, value in variables.items() if not name.startswith("__")}, source)


def read_mat73(path: Path, source: Source) -> Table:
    """Read a MATLAB file of version 7.3, which is HDF5."""
    h5py = optional_import("h5py", "mat73")
    datasets = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            datasets[name.replace("/", ".")] = item

    def numbers(dataset: Any) -> Any:
        # Text, objects, sparse and empty arrays are stored as integers that are not their values.
        attributes = {*dataset.attrs, *dataset.parent.attrs}
        coded = attributes & {"MATLAB_object_decode", "MATLAB_sparse", "MATLAB_empty"}
        return None if coded or dataset.attrs.get("MATLAB_class") in (b"char", "char") else np.transpose(dataset[()])

    with h5py.File(path, "r") as file:
        file.visititems(collect)
        source.check_size(values=sum(dataset.size for dataset in datasets.values()))
        return _table({name: numbers(dataset) for name, dataset in datasets.items()}, source)


def _table(variables: Mapping[str, Any], source: Source) -> Table:
    columns = [column for name, value in variables.items() for column in _columns(name, value, source)]
    if all(column.kind in ("text", "empty") for column in columns):
        raise source.error("It holds no arrays of real numbers. Save the signals as plain vectors or matrices.")
    # Scalars go last, so that indexes count the signals.
    return Table(source, sorted(columns, key=lambda column: len(column.values) < 2))


def _columns(name: str, value: Any, source: Source) -> Iterator[Column]:
    if isinstance(value, np.ndarray) and value.dtype.names and not value.dtype.hasobject:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _columns(f"{name}.{field}", inner, source)
        return
    array = np.atleast_1d(np.asarray(None if isinstance(value, list) else value).squeeze())
    source.check_size(values=array.size)
    aliases = (name, name.rpartition(".")[2])
    if array.dtype.kind in "mM" and array.ndim == 1:
        yield Column(name, "time", elapsed(array), aliases)
    elif array.dtype.kind not in "biuf" or array.ndim > 2 or not array.size:
        fault = "It is not a vector or matrix of real numbers. Save it as one, or choose another."
        yield Column(name, "text", np.full(1, np.nan), aliases, (0, fault))
    elif array.ndim == 1:
        yield numeric_column(name, array.astype(float), aliases)
    else:
        for index, channel in enumerate(array.T if len(array) >= array.shape[1] else array):
            yield numeric_column(f"{name}[{index}]", channel.astype(float), aliases)
