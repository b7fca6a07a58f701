"""Wide tables in which each signal has a time column beside it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from .columns import Column
from .names import folded
from .timebase import is_time


def with_own_times(columns: Sequence[Column]) -> list[Column]:
    """Give each signal its neighbour's times, where times and signals alternate in equal groups."""
    used = [each for each in columns if each.kind in ("numeric", "time")]
    if len(used) < 4 or not (is_time(used[0]) or is_time(used[-1])):
        return list(columns)
    runs = [list(run) for _, run in groupby(used if is_time(used[0]) else used[::-1], is_time)]
    times, groups = [each[-1] for each in runs[::2]], runs[1::2]
    if len(times) != len(groups) or len(times) < 2 or len({each.kind for each in times}) > 1:
        return list(columns)
    clocks = {signal: time for time, group in zip(times, groups, strict=True) for signal in group}
    # A device's time beside the computer's has a name of another family, and both are times of the whole row.
    stems = {re.sub(r"[\d\W_]", "", folded(each.name)) for each in times}
    related = all(set(_words(each.name.lower())) & set(_words(time.name.lower())) for each, time in clocks.items())
    if not (related or len(stems) == 1 or _rates_differ(times)):
        return list(columns)
    return [_timed(each, clocks[each]) if each in clocks else each for each in columns]


def _rates_differ(times: list[Column]) -> bool:
    spans = [np.ptp(known) if len(known := each.values[~np.isnan(each.values)]) else 0.0 for each in times]
    return times[0].kind == "time" and bool(min(spans) < 0.9 * max(spans))


def _timed(signal: Column, clock: Column) -> Column:
    """What "pump Time" and "pump Value" have in common names the signal too."""
    shared = [ours for ours, theirs in zip(_words(signal.name), _words(clock.name), strict=False) if ours == theirs]
    tag = " ".join(shared) if shared and _words(signal.name)[: len(shared)] == shared else ""
    return replace(signal, clock=clock, aliases=(*signal.aliases, *filter(None, [tag])))


def _words(name: str) -> list[str]:
    return re.split(r"[\s_.:]+", name.strip())
