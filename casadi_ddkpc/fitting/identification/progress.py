"""How a long fit reports that it is getting on."""

from collections.abc import Callable

# Called once for each piece of work, such as one evaluation of a likelihood. Its result is ignored.
Progress = Callable[[], object]
