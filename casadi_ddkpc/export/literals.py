"""Numbers, arrays, structs and text as C source."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..support.errors import SettingError

GENERATED = "/* Written by casadi-ddkpc's export. */\n"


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

    def struct(self, declaration: str, fields: Mapping[str, Any]) -> str:
        """Return the definition of a struct, after those of its arrays. Text stands for itself."""
        constants, members = "", ""
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                array = f"{declaration.split()[-1]}_{name.replace('.', '_')}"
                constants, value = constants + self.array(array, value), array
            members += f"    .{name} = {value if isinstance(value, str) else self.number(value)},\n"
        return f"{constants}\n{declaration} = {{\n{members}}};\n\n"
