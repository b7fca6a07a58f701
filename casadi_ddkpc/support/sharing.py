"""What it takes for Python and the C runtime to work on the same arrays."""

from typing import Any

# DDKPC_PADDING: the runtime's loops run over whole blocks of this many numbers.
BLOCK = 4


def whole_blocks(length: Any) -> Any:
    """Round a length, or an array of them, up to whole blocks."""
    return -(-length // BLOCK) * BLOCK


class Tallied:
    """A whole number that is kept at one place of its owner's array `tally`."""

    def __init__(self, place: int) -> None:
        self._place = place

    def __get__(self, owner: Any, _: type) -> int:
        return int(owner.tally[self._place])

    def __set__(self, owner: Any, value: int) -> None:
        owner.tally[self._place] = value
