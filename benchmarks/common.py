"""What the benchmarks share."""

from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from casadi_ddkpc.studies import Scenario
from casadi_ddkpc.support.display import text_table

SCENARIOS = Path(__file__).parent.parent / "scenarios"
PLANTS = ("vehicle", "pendulum", "quadruple_tank", "cstr", "inverted_pendulum")
SEEDS = range(5)


def scenario(name: str, changes: dict[str, Any] | None = None) -> Scenario:
    """Load one of the shipped scenarios, with changes at dotted keys."""
    return Scenario.load(SCENARIOS / f"{name}.toml").changed(changes or {})


def in_parallel(function: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> list[Any]:
    """Call a function on each tuple of arguments. Not for timings."""
    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))


def show(title: str, header: list[str], rows: list[list[Any]]) -> None:
    """Print a table."""
    print(f"\n{title}\n{text_table(header, rows)}", flush=True)
