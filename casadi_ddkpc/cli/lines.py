"""Reading measurements and set points from lines of text."""

import re

import numpy as np

from ..support.checks import Array
from ..support.errors import DataError


def numbers_in(line: str, decimal: str | None) -> Array:
    """Return the numbers of a line. Spaces and semicolons separate them, and so do commas unless they are decimal."""
    words = re.split(r"\s*[,;]\s*|\s+", (line.replace(",", ".") if decimal == "," else line).strip())
    try:
        return np.array([float(word) for word in words])
    except ValueError:
        raise DataError(f"{line.strip()[:40]!r} is not a list of numbers") from None


def may_have_decimal_comma(line: str, decimal: str | None) -> bool:
    """Tell whether a comma that was taken to separate two numbers may have stood within one."""
    return decimal is None and "." not in line and bool(re.search(r"\d,\d", line))
