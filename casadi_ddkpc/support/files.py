"""Writing files so that a crash loses nothing and users' text stays text."""

import csv
import io
import json
import math
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from .errors import DataError

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only once it is complete and on disk."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and not target.is_file():
            raise OSError(0, "It is not a regular file")
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}. Choose another path.") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as file:
        file.write(text.encode())


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Return lines of CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if formula else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(rows.tolist() if isinstance(rows, np.ndarray) else (map(cell, row) for row in rows))
    return text.getvalue()


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table atomically."""
    write_text(path, csv_text([header]) + csv_text(rows))


def to_json(value: Any, indent: int | None = 2) -> str:
    """Return strict JSON: arrays become lists, and what is not finite becomes null."""

    def plain(each: Any) -> Any:
        if isinstance(each, np.ndarray | np.generic):
            each = each.tolist()
        if isinstance(each, dict):
            return {key: plain(item) for key, item in each.items()}
        if isinstance(each, list | tuple):
            return [plain(item) for item in each]
        return None if isinstance(each, float) and not math.isfinite(each) else each

    return json.dumps(plain(value), indent=indent)


def check_writable(path: PathLike) -> None:
    """Raise now the `DataError` that `atomic_write` would raise later. The file is left as it is."""

    class Enough(Exception):
        pass

    with suppress(Enough), atomic_write(path):
        raise Enough
