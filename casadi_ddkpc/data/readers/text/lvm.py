"""LabVIEW measurement files: segments of data, each below a header of keys and values."""

from collections.abc import Iterator

from ..cells import as_cell, is_number
from ..source import Source
from .layout import Row, filled_width


def lvm_rows(rows: Iterator[Row], source: Source) -> Iterator[Row]:
    """Yield a plain table: the names with their units, then the data with their time. Other lines become blank."""
    keys: dict[str, Row] = {}
    names: Row = []
    start, step, sample, special = 0.0, 0.0, 0, False
    for line, row in enumerate(rows, 1):
        key = row[0].strip() if row else ""
        if special or key == "***Start_Special***":
            special = key != "***End_Special***"
            yield []
        elif key == "X_Value":
            if names and row != names:
                raise source.error("This segment has other channels than the first. Save it alone.", f"line {line}")
            yield [] if names else _with_units(row, keys)
            names = row
        elif names and filled_width(row) and (not key or is_number(key)):
            if not key and step and keys.get("X_Columns", [""])[0] == "No":
                row[0] = as_cell(start + sample * step, source)
            sample += 1
            yield row
        else:
            keys[key] = row[1:]
            if key in ("X0", "Delta_X"):
                numbers = {float(cell.replace(",", ".")) for cell in row[1:] if is_number(cell)}
                if key == "X0":
                    start, sample = min(numbers, default=0.0), 0
                elif len(numbers) > 1:
                    raise source.error("The channels have different rates. Save one rate per file.", f"line {line}")
                else:
                    step = min(numbers, default=0.0)
            yield []


def _with_units(names: Row, keys: dict[str, Row]) -> Row:
    in_seconds = keys.get("X_Dimension", ["Time"])[:1] == ["Time"]
    units = ["s" if in_seconds else "", *keys.get("Y_Unit_Label", []), *[""] * len(names)]
    return [
        f"{name} ({unit})" if unit and f"({unit})" not in name else name
        for name, unit in zip(names, units, strict=False)
    ]
