"""Tables, notebook output and plots of results. pandas and matplotlib load only when these are asked for."""

import html
import importlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import starmap
from typing import Any

import numpy as np

from .checks import Array

ROWS_SHOWN = 12


class Displayed(ABC):
    """A result that can become a table."""

    @abstractmethod
    def columns(self) -> list[tuple[str, Array]]:
        """Return named columns of equal length. The first is the index."""

    def to_pandas(self) -> Any:
        """Return a `pandas.DataFrame`."""
        import pandas as pd

        (index_name, index), *columns = self.columns()
        values = np.column_stack([values for _, values in columns])
        return pd.DataFrame(values, pd.Index(index, name=index_name), [name for name, _ in columns])

    def _repr_html_(self) -> str:
        names, columns = zip(*self.columns(), strict=True)
        rows: list[Sequence[Any]] = [[column[row] for column in columns] for row in range(len(columns[0]))[:ROWS_SHOWN]]
        if len(columns[0]) > ROWS_SHOWN:
            rows.append(["…"] * len(names))
        return f"<p><code>{html.escape(repr(self))}</code></p>{html_table(names, rows)}"


def plots() -> Any:
    """Return the module `plots`."""
    return importlib.import_module("casadi_ddkpc.support.plots")


def cell(value: Any) -> str:
    """Format one value for a table: numbers to four digits, and a dash for what is missing."""
    if isinstance(value, float | np.floating):
        number = float(value)
        return "-" if np.isnan(number) else f"{number:.0f}" if 1e4 <= abs(number) < 1e7 else f"{number:.4g}"
    return "-" if value is None else str(value)


def runs_of(numbers: Sequence[int]) -> list[str]:
    """Return rising whole numbers in words, with runs joined."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return [f"{first} to {last}" if last > first else str(first) for first, last in runs]


def text_table(header: Sequence[str], rows: Sequence[Sequence[Any]], left: int = 1) -> str:
    """Return a table for the terminal, with the first `left` columns flush left and the others flush right."""
    lines = [list(header), *([cell(value) for value in row] for row in rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]

    def padded(column: int, text: str) -> str:
        return text.ljust(widths[column]) if column < left else text.rjust(widths[column])

    return "\n".join("  ".join(starmap(padded, enumerate(line))).rstrip() for line in lines)


def html_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Return an HTML table in which every value is text."""
    lines = ["".join(f"<th>{html.escape(name)}</th>" for name in header)]
    lines += ["".join(f"<td>{html.escape(cell(value))}</td>" for value in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
