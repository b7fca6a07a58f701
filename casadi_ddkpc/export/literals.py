"""Numbers, arrays, structs and text as C source."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..support.errors import SettingError

GENERATED = "/* Written by casadi-ddkpc's export. */\n"
# An int may have only 16 bits.
SMALLEST_INT_MAX = 32767

# A struct's members in their order, each with its own if it is a struct too.
Members = Mapping[str, "Members"]
SPARSE_MEMBERS: Members = {"starts": {}, "places": {}, "values": {}}


def text(name: str) -> str:
    """Return a string literal. All but letters and digits is escaped, so that no name can become code.

    So is the first letter of "ddkpc", which a prefix would replace.
    """
    plain = (chr(byte) if bytes([byte]).isalnum() or byte == 32 else f"\\{byte:03o}" for byte in name.encode())
    return '"' + "".join(plain).replace("ddkpc", "\\144dkpc").replace("DDKPC", "\\104DKPC") + '"'


class Literals:
    """Writes constants in single or double precision.

    Attributes:
        size: The bytes of the arrays so far.
    """

    def __init__(self, float32: bool) -> None:
        self.float32, self.size = float32, 0

    def number(self, value: float) -> str:
        """Return an int as it is, and any other number as a `ddkpc_real`."""
        if isinstance(value, int):
            return str(value)
        if np.isinf(value):
            return "-" * (value < 0) + "DDKPC_INFINITY"
        if not self.float32:
            return repr(float(value))
        if abs(value) > (limits := np.finfo(np.float32)).max:
            raise SettingError(f"The controller holds the number {value:g}, which float32 cannot. Leave float32 out.")
        return f"{np.float32(value if abs(value) > limits.tiny else 0.0)!s}f"

    def array(self, name: str, values: np.ndarray, storage: str = "static ") -> str:
        """Return the definition of an array."""
        whole = values.dtype.kind in "ib"
        # C has no empty arrays.
        numbers = [self.number(each) for each in values.astype(int if whole else float).ravel().tolist() or [0]]
        self.size += len(numbers) * (4 if whole or self.float32 else 8)
        per_line = 16 if whole else 4
        lines = (", ".join(numbers[start : start + per_line]) for start in range(0, len(numbers), per_line))
        kind = "int" if whole else "float" if self.float32 else "double"
        return f"{storage}const {kind} {name}[] = {{\n    " + ",\n    ".join(lines) + "\n};\n"

    def struct(self, declaration: str, members: Members, fields: Mapping[str, Any]) -> str:
        """Return the definition of a struct, after those of its arrays. Text stands for itself.

        It lists all `members` in their order, since C++ cannot name them. Those that `fields` leaves out are zero.
        """
        constants, values = "", {}
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                values[name] = f"{declaration.split()[-1]}_{name.replace('.', '_')}"
                constants += self.array(values[name], value)
            elif isinstance(value, int) and value > SMALLEST_INT_MAX:
                values[name] = f"DDKPC_COUNT({value})"
            else:
                values[name] = value if isinstance(value, str) else self.number(value)
        return f"{constants}\n{declaration} = {_initialiser(members, values, path='', depth=0)};\n\n"


def _initialiser(members: Members, values: Mapping[str, str], path: str, depth: int) -> str:
    indent = "    " * depth
    lines = [
        f"{indent}    /* {name} */ "
        + (_initialiser(inner, values, f"{path}{name}.", depth + 1) if inner else values.get(path + name, "0"))
        for name, inner in members.items()
    ]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def members_in(header: str, macro: str) -> Members:
    """Return the members that a macro such as DDKPC_PROBLEM_FIELDS lists in the text of a header."""
    body = re.search(rf"#define {macro}\(.*?\)((?:.*\\\n)*.*)", header)
    assert body
    found = re.findall(r"\b(INTEGER|NUMBER|ARRAY|INDEXES|SPARSE)\((\w+)\)", body[1])
    return {name: SPARSE_MEMBERS if kind == "SPARSE" else {} for kind, name in found}
