"""pandas data frames."""

from typing import Any

import numpy as np

from .cells import NumberFormat, as_cell
from .columns import Column, ColumnBuilder, numeric_column
from .dates import elapsed
from .source import Source
from .table import Table


def read_frame(frame: Any, source: Source) -> Table:
    """Read the columns, and after them the index, unless that only numbers the rows."""
    if frame.empty:
        raise source.error("It is empty. Pass a frame with one row per sample.")
    source.check_size(values=frame.size)
    columns = [
        _column(" ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label), series, source)
        for label, series in frame.items()
    ]
    index = frame.index
    if index.nlevels == 1 and (index.name is not None or not np.array_equal(index, np.arange(len(index)))):
        columns.append(_column("index" if index.name is None else str(index.name), index.to_series(), source))
    return Table(source, columns)


def _column(name: str, series: Any, source: Source) -> Column:
    if series.dtype.kind in "mM":
        return Column(name, "time", elapsed(series))
    if series.dtype.kind in "biuf":
        return numeric_column(name, series.to_numpy(float, na_value=np.nan))
    cells = [as_cell(None if absent else value, source) for value, absent in zip(series, series.isna(), strict=True)]
    numbers = NumberFormat(source)
    numbers.learn(cells)
    builder = ColumnBuilder(source, numbers)
    builder.add(cells)
    return builder.build(name)
