"""Reading measurements and set points from lines of text."""

import re

import numpy as np

from ..support.checks import Array
from ..support.errors import DataError

# A comma within the value is taken along only if no name follows it.
NAMED_VALUE = re.compile(r"([^\s,;=]+)=([^\s,;=]*(?:,\d[^\s,;=]*(?![^\s,;]*=))*)")


def numbers_in(line: str, decimal: str | None) -> Array:
    """Return the numbers of a line. Spaces and semicolons separate them, and so do commas unless they are decimal."""
    words = re.split(r"\s*[,;]\s*|\s+", (line.replace(",", ".") if decimal == "," else line).strip())
    try:
        return np.array([float(word) for word in words])
    except ValueError:
        raise DataError(f"{line.strip()[:40]!r} is not a list of numbers") from None


def named_in(line: str, decimal: str | None) -> tuple[str, dict[str, float]]:
    """Take words such as temp=60 or temp.max=70 out of a line. Return the rest of it, and their values by name."""
    named = {}
    for name, value in NAMED_VALUE.findall(line):
        numbers = numbers_in(value, decimal)
        if len(numbers) > 1:
            raise DataError(f"{name}={value} holds several numbers. If the comma is a decimal mark, pass --decimal ,")
        named[name] = float(numbers[0])
    return NAMED_VALUE.sub("", line).rstrip().rstrip(",; \t"), named


def may_have_decimal_comma(line: str, decimal: str | None) -> bool:
    """Tell whether a comma that was taken to separate two numbers may have stood within one."""
    return decimal is None and "." not in line and bool(re.search(r"\d,\d", line))
