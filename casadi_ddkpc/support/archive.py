"""The stored file: a zip archive of one JSON header and plain arrays. Nothing is pickled."""

import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .checks import Array, frozen
from .errors import DataError, DDKPCError, MissingPackage, UsageError
from .files import PathLike, atomic_write

FORMAT = "casadi-ddkpc"
VERSION = 3
HEADER = "header.json"
MAX_BYTES = 2**31


def write_archive(path: PathLike, content: dict[str, Any]) -> None:
    """Write plain data, in which arrays may stand anywhere. An interrupted write leaves the old file whole."""
    arrays: dict[str, np.ndarray] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise UsageError(f"{value!r} cannot be saved. Use numbers and text in the settings.")
        arrays[name := f"{len(arrays)}.npy"] = value.astype(float)
        return {"array": name}

    plain = json.loads(json.dumps(content, default=set_aside))
    shapes = {name: array.shape for name, array in arrays.items()}
    header = json.dumps({"format": FORMAT, "version": VERSION, **plain, "shapes": shapes}, indent=1)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(HEADER, header)
        for name, array in arrays.items():
            with archive.open(name, "w") as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(path: PathLike, build: Callable[[dict[str, Any]], Any]) -> Any:
    """Return what `build` makes of a file's content. Whatever is wrong with the file becomes a `DataError`."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError("it unpacks to more than 2 GB")
            text = archive.read(HEADER)
            header = json.loads(text)
            _check_version(path, header)
            read = partial(_array, archive, header.get("shapes", {}))
            content = json.loads(text, object_hook=lambda each: read(each["array"]) if [*each] == ["array"] else each)
        return build(content)
    except (_NewerFile, MissingPackage):
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except _SIGNS_OF_DAMAGE as error:
        raise DataError(
            f"{path} is not a casadi-ddkpc file, or is cut off or damaged ({error}). "
            "Pass a file written by save or by `ddkpc fit`."
        ) from error


def stored_array(stored: Any, *shape: int) -> Array:
    """Return a read-only copy. Raise a `ValueError` unless the array has a shape, in which -1 is any size."""
    array = frozen(stored)
    if array.ndim != len(shape) or any(
        wanted not in (-1, size) for size, wanted in zip(array.shape, shape, strict=True)
    ):
        raise ValueError(f"it holds an array of shape {array.shape} in the place of {shape}")
    return array


def optional_array(stored: Any, *shape: int) -> Array | None:
    """Like `stored_array`, for one that may be None."""
    return None if stored is None else stored_array(stored, *shape)


_SIGNS_OF_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,  # NumPy parses an array's header as Python.
    DDKPCError,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


class _NewerFile(DataError):
    """The file's format is from a later release."""


def _check_version(path: PathLike, header: dict[str, Any]) -> None:
    if header["format"] != FORMAT or header["version"] < 1:
        raise ValueError(f"its format is {header['format']!r}, version {header['version']}")
    if header["version"] > VERSION:
        raise _NewerFile(
            f"{path} has format version {header['version']}, which is newer than this release reads "
            f"(up to {VERSION}). Upgrade casadi-ddkpc."
        )


def _array(archive: zipfile.ZipFile, stated_shapes: dict[str, list[int]], name: str) -> np.ndarray:
    """Read an array from the bytes that are there, so that a false shape cannot claim memory."""
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, by_columns, kind = np.lib.format.read_array_header_1_0(member)
        if kind not in (np.dtype("<f8"), np.dtype(">f8")):
            raise ValueError(f"it holds an array of {kind}")
        if [*shape] != stated_shapes.get(name, [*shape]):
            raise ValueError(f"its array {name} has the shape {shape}, and not {tuple(stated_shapes[name])}")
        values = np.frombuffer(member.read(), kind, math.prod(shape))
    return values.reshape(shape, order="F" if by_columns else "C").astype(float)
