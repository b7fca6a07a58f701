"""What the benchmarks share."""

import argparse
import multiprocessing
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from casadi_ddkpc.studies import Scenario
from casadi_ddkpc.support.display import text_table

SCENARIOS = Path(__file__).parent.parent / "scenarios"
PLANTS = ("vehicle", "pendulum", "quadruple_tank", "cstr", "inverted_pendulum")
SEEDS = range(5)
# The rules of `fit` were developed on lower seeds.
FRESH_SEED = 10
# A yardstick must cost more when it is given these multiples of its set points.
AIMS = (0.95, 1.05)


def scenario(name: str, changes: dict[str, Any] | None = None) -> Scenario:
    """Load one of the shipped scenarios, with changes at dotted keys."""
    return Scenario.load(SCENARIOS / f"{name}.toml").changed(changes or {})


def in_parallel(function: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> list[Any]:
    """Call a function on each tuple of arguments. Not for timings."""
    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a fresh process, for timings."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def show(title: str, header: list[str], rows: list[list[Any]]) -> None:
    """Print a table."""
    print(f"\n{title}\n{text_table(header, rows)}", flush=True)


def arguments(description: str | None, cases: Iterable[str], others: Iterable[str]) -> tuple[list[str], range]:
    """Return the cases and the seeds that the command line asks for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--others", action="store_true", help="use the plants that no rule was developed on")
    parser.add_argument("--first-seed", type=int, default=FRESH_SEED)
    given = parser.parse_args()
    return list(others if given.others else cases), range(given.first_seed, given.first_seed + len(SEEDS))
