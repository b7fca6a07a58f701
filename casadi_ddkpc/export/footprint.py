"""How much memory an exported controller takes."""

from typing import NamedTuple

from ..control.guard import state_length
from ..runtime.arrays import PADDING, Fields, whole_blocks
from ..solvers.switching import BEAM_WIDTH

# In bytes on a Cortex-M4F at -Os, with what it takes from the C library. benchmarks/microcontroller.py measures them.
CODE = {True: 25_900, False: 36_000}
FEATURE_CODE = {"WITH_DISCRETE": 4_500, "WITH_INTERMITTENT": 2_500}
STACK = {True: 1_500, False: 2_000}
STRUCTS = 1_000


class Footprint(NamedTuple):
    """Bytes on a 32-bit processor. The code in `flash`, and `stack`, are estimates that err on the high side."""

    flash: int
    ram: int
    stack: int

    def __str__(self) -> str:
        return "Flash {:.1f} kB, RAM {:.1f} kB per controller, stack {:.1f} kB".format(*(each / 1e3 for each in self))


def loop_size(problem: Fields, dictionary: Fields, settings: Fields) -> int:
    """Return what `ddkpc_loop_size` does, which C cannot compute where it declares the memory."""
    names = ("size", "cells", "rows", "dense_rows", "limits", "entries", "point_size", "steps", "width", "outputs")
    size, cells, rows, dense, limits, entries, point, steps, width, outputs = (problem.get(each, 0) for each in names)
    stride, active, horizon = whole_blocks(size), size + limits + 1, settings["horizon"]
    work = 2 * cells + 4 * rows + 4 * limits + 2 * problem["move_count"] + 8 * size + entries + outputs * width
    work += (dense + 2 * stride + 2) * stride + PADDING * dense
    per_step = entries + point + outputs * (point + 1) + point * (point + 1) // 2
    chain = steps * per_step + point * (point + 1) + 2 * (point + outputs) * stride + cells
    if "knots" in problem:
        chain += 2 * cells
    work += chain if steps else 2 * entries + stride + size + problem["column_rows"]
    work += max(stride + active * (stride + 2 * active + 4), cells * stride * bool(steps))
    if "discrete" in problem:
        work += _switching_size(problem) + problem["inputs"]
    if "patience" in settings:
        estimated = (settings["lags"] + settings["order"]) * outputs
        work += outputs + estimated * (estimated + 2)
    recent = (settings["past"] + horizon + 1) * (problem["inputs"] + settings["disturbances"] + outputs)
    offsets = (settings["forecast_rows"] + 4 * horizon + 4) * outputs
    guard = state_length(problem["inputs"], outputs) if "guard.time_scale" in settings else 0
    return int(
        work + recent + offsets + 2 * limits + guard + 2 * (problem["data_size"] + size) + dictionary["size"] + 1
    )


def _switching_size(problem: Fields) -> int:
    size, rows = problem["size"], problem["rows"]
    member = size + rows + 1 + 2 * problem["discrete"]
    effects = len(problem["block_starts"]) * len(problem["u_levels"]) * rows
    return int(BEAM_WIDTH * (2 * member + 3) + effects + 2 * size + 4 * rows)


def footprint(constant_bytes: int, memory: int, problem: Fields, float32: bool, features: dict[str, bool]) -> Footprint:
    """Return the footprint of a controller with that many bytes of constants and numbers of memory."""
    settable = 3 * problem["inputs"] + problem["rows"] + 2 * problem["limits"] + 2
    ram = (memory + settable) * (4 if float32 else 8) + STRUCTS
    code = CODE[float32] + sum(FEATURE_CODE[name] for name, is_on in features.items() if is_on)
    return Footprint(constant_bytes + STRUCTS + code, ram, STACK[float32])
