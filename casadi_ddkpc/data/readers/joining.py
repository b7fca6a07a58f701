"""Joining the signals of several files by time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np

from ..channels import split_unit
from . import zones
from .columns import Column
from .dates import Origin
from .names import VALUE_NAME, may_be_time, named
from .quality import verdicts_of
from .source import Source
from .table import Table
from .timebase import find_time_column, in_seconds, is_absolute


def signals_of(table: Table) -> list[Column]:
    """Return the columns of a table that are neither time nor quality nor text."""
    own = [each for each in table.columns if each.clock]
    if own:
        return own
    time = find_time_column(table.columns)
    numeric = (each for each in table.columns if each.kind == "numeric" and each is not time)
    return [each for each in numeric if not (verdicts_of(each) or (may_be_time(each) and is_absolute(each)))]


def joined(tables: Sequence[Table]) -> Table:
    """Return one table with the signals of all, each with its own times. Those count from one moment."""
    others = tables[1].name if len(tables) == 2 else f"{len(tables) - 1} other files"
    source = replace(tables[0].source, name=f"{tables[0].name} and {others}")
    stems = [Path(table.name).stem for table in tables]
    signals, files = [], []
    for table, stem, distinctive in zip(tables, stems, _distinctive(stems), strict=True):
        found = [_timed(signal, table) for signal in signals_of(table)]
        if not found:
            raise table.source.error("It holds no signal. Give files with a time and a value in each row.")
        signals += [_named_for_file(found[0], stem, distinctive)] if len(found) == 1 else found
        files += [stem] * len(found)
    by_name: dict[str, list[tuple[str, Column]]] = {}
    for stem, signal in zip(files, _on_one_clock(signals, source), strict=True):
        by_name.setdefault(signal.name, []).append((stem, signal))
    return Table(source, [signal for namesakes in by_name.values() for signal in _continued(namesakes)])


def _timed(signal: Column, table: Table) -> Column:
    """Return a signal with its times in seconds, and with a fault that says where it is."""
    clock = signal.clock or find_time_column([each for each in table.columns if len(each.values) == len(signal.values)])
    if not clock:
        raise table.source.error("It has no time column, so it cannot be joined with other files. Export it with one.")
    table.check_readable(clock)
    if clock.kind != "time":
        origin = Origin(0.0, 0.0, zones.UTC) if is_absolute(clock) else None
        clock = Column(clock.name, "time", in_seconds(clock, table.source), origin=origin)
    fault = signal.fault and (signal.fault[0], f"In {table.name}, {table.place(signal.fault[0])}: {signal.fault[1]}")
    return replace(signal, clock=clock, fault=fault)


def _distinctive(stems: list[str]) -> list[str]:
    """Return the files' names without the words with which they all begin or end."""
    words = [re.split(r"([\s_.-]+)", stem) for stem in stems]
    first = _shared(words)
    last = _shared([each[::-1] for each in words])
    return ["".join(each[first : len(each) - last]) or stem for each, stem in zip(words, stems, strict=True)]


def _shared(lists: list[list[str]]) -> int:
    """Count the items with which all lists begin."""
    return len([*takewhile(lambda items: len(set(items)) == 1, zip(*lists, strict=False))])


def _named_for_file(signal: Column, stem: str, distinctive: str) -> Column:
    """The file's name selects a signal that is alone in it, and names one that is only called "Value"."""
    if named(VALUE_NAME, signal) or re.fullmatch(r"column \d+( \(.*\))?", signal.name):
        signal = signal.renamed(stem)
    return replace(signal, aliases=(*signal.aliases, stem, distinctive))


def _on_one_clock(signals: list[Column], source: Source) -> list[Column]:
    clocks = [each.clock for each in signals if each.clock]
    origins = [each.origin for each in clocks if each.origin]
    if not origins:
        return signals
    if len(origins) < len(clocks):
        raise source.error("Some have dates, and others only count the time. Export all with dates.")
    readings = [each for each in np.array([origin[:2] for origin in origins]).T if not np.isnan(each).any()]
    if len({tuple(each - each[0]) for each in readings}) != 1:
        raise source.error("Their dates do not fit one order of day and month. Pass dayfirst=True or dayfirst=False.")
    if len(named_zones := {origin.zone or "none" for origin in origins}) > 1:
        source.warn(
            f"Their time zones differ ({', '.join(sorted(named_zones))}), and one that is not given or not known was "
            "taken for UTC. If that is wrong, export all in one zone."
        )
    starts = readings[0]
    # Small numbers keep the fractions of a second.
    zero = min(start + np.nanmin(clock.values, initial=np.inf) for start, clock in zip(starts, clocks, strict=True))
    return [
        replace(
            signal,
            clock=replace(clock, values=clock.values + (start - zero), origin=Origin(zero, zero, origin.zone)),
        )
        for signal, clock, origin, start in zip(signals, clocks, origins, starts, strict=True)
    ]


def _continued(namesakes: list[tuple[str, Column]]) -> list[Column]:
    """Return signals of one name as one, if each ends before the next begins. Else their files' names part them."""
    timed = [(signal.clock, signal) for _, signal in namesakes if signal.clock]
    timed.sort(key=lambda pair: np.nanmin(pair[0].values))
    if any(np.nanmax(early.values) > np.nanmin(late.values) for (early, _), (late, _) in pairwise(timed)):
        return [signal.renamed(f"{stem} {split_unit(signal.name)[0]}") for stem, signal in namesakes]
    clocks, signals = zip(*timed, strict=True)
    whole = replace(
        signals[0],
        values=np.concatenate([each.values for each in signals]),
        fault=next((each.fault for each in signals if each.fault), None),
        clock=replace(clocks[0], values=np.concatenate([each.values for each in clocks])),
        labels=None,
        notes=None,
        bad=np.concatenate([each.logged & np.isnan(each.values) for each in signals]),
        remarks=sum((each.remarks for each in signals), ()),
    )
    return [whole]
