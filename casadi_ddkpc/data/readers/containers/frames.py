"""pandas data frames, and Parquet files."""

from pathlib import Path
from typing import Any

import numpy as np

from ....support.errors import optional_import
from ..arranging import table_of
from ..cells import NumberFormat, as_cell
from ..columns import Column, numeric_column, time_column
from ..dates import elapsed
from ..gathering import ColumnBuilder, build_columns
from ..source import Source
from ..table import Table


def read_frame(frame: Any, source: Source) -> Table:
    """Read the columns, and after them the index, unless that only numbers the rows."""
    if frame.empty:
        raise source.error("It is empty. Pass a frame with one row per sample.")
    source.check_size(values=frame.size, columns=frame.shape[1])
    return table_of(source, frame_columns(frame, source))


def frame_columns(frame: Any, source: Source) -> list[Column]:
    """Return the columns, and the index. All dates count from one moment."""
    named = [
        (" ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label), each)
        for label, each in frame.items()
    ]
    index = frame.index
    if index.nlevels == 1 and (index.name is not None or not np.array_equal(index, np.arange(len(index)))):
        named.append(("index" if index.name is None else str(index.name), index.to_series()))
    columns: dict[int, Column] = {}
    builders, origins = {}, {}  # type: ignore[var-annotated]
    for place, (name, series) in enumerate(named):
        if series.dtype.kind in "mM" and series.notna().any():
            origin = origins.setdefault((series.dtype.kind, getattr(series.dtype, "tz", None) is None), series.min())
            columns[place] = time_column(name, elapsed(series, origin))
        elif series.dtype.kind in "biuf":
            columns[place] = numeric_column(name, series.to_numpy(float, na_value=np.nan))
        else:
            cells = [
                as_cell(None if absent else value, source) for value, absent in zip(series, series.isna(), strict=True)
            ]
            numbers = NumberFormat(source)
            numbers.learn(cells)
            builders[place] = ColumnBuilder(source, numbers)
            builders[place].add(cells)
    built = build_columns([*builders.values()], [named[place][0] for place in builders], [()] * len(builders), source)
    return [column for _, column in sorted((columns | dict(zip(builders, built, strict=True))).items())]


def read_parquet(path: Path, source: Source) -> Table:
    """Read a Parquet file."""
    with path.open("rb") as file:
        stored = optional_import("pyarrow.parquet", "formats").ParquetFile(file)
        rows, columns = stored.metadata.num_rows, stored.metadata.num_columns
        source.check_size(values=rows * columns, columns=columns)
        return read_frame(stored.read().to_pandas(), source)
