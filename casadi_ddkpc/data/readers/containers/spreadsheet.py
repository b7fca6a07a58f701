"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from ....support.errors import unknown_choice
from ..cells import as_cell, is_value
from ..source import Source
from ..table import Table
from ..text.layout import HEAD_ROWS, Row
from ..text.rows import tabulate


def read_workbook(path: Path, source: Source) -> Table:
    """Read the sheet that holds the data. Formulas give the values last saved."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles and extensions.
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheet = _choose_sheet(book.worksheets, source)
            return tabulate(_rows(sheet, source), replace(source, name=f"{source.name}, sheet {sheet.title!r}"))


def _choose_sheet(sheets: list[Any], source: Source) -> Any:
    if source.sheet is not None:
        for index, sheet in enumerate(sheets):
            if source.sheet == index or str(source.sheet).casefold() == sheet.title.casefold():
                return sheet
        raise unknown_choice(f"sheet of {source.name}:", source.sheet, [sheet.title for sheet in sheets])

    def holds_data(sheet: Any) -> bool:
        return sum(sum(map(is_value, row)) > 1 for row in islice(_rows(sheet, source), HEAD_ROWS)) > 1

    tables = list(filter(holds_data, sheets)) if len(sheets) > 1 else sheets
    if len(tables) > 1:
        raise source.error(f"Several sheets hold data: {[sheet.title for sheet in tables]}. Choose one with sheet=.")
    return (tables or sheets)[0]


def _rows(sheet: Any, source: Source) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs declare fewer rows than they write.
    width = max(map(len, islice(sheet.values, HEAD_ROWS)), default=0)
    for values in sheet.values:
        yield [as_cell(value, source) for value in values[:width]] + [""] * (width - len(values))
