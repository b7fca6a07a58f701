"""Finding the signals that have time stamps of their own: beside them in a column, or in long format."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from ...support.checks import Indexes
from .columns import Column
from .source import Source
from .table import Table
from .time_names import SHORT_NAME, TIME_NAME, folded, named
from .timebase import is_time

_TAG = re.compile(
    r"(?:tag|entity|signal|sensor|channel|var(?:iable)?|point|item|metric|topic|field|kanal)(?:name|id)?|name|id"
)
_VALUE = re.compile(r"(?:var|real|tag)?val(?:ue)?|state|reading|wert|messwert|valeur|valor|payload")
_UNIT, _QUALITY = re.compile(r"units?|unitofmeasurement|einheit"), re.compile(r"quality|status(?:code)?|qualität")
_BAD = re.compile(r"bad|uncertain|invalid|questionable|schlecht", re.IGNORECASE)


def table_of(source: Source, columns: Sequence[Column], lines: Indexes | None = None, dt: float | None = None) -> Table:
    """Return the table for columns of one length. `dt` is the sample time that the file states."""
    if signals := _from_long_format(columns, source):
        # Its own columns are of no use if it has only the one with the values.
        kept = [each for each in columns if each.kind == "numeric" and not _may_be_time(each)]
        return Table(source, [*columns, *signals] if len(kept) > 1 else signals, None, dt)
    return Table(source, _with_own_times(columns), lines, dt)


def _with_own_times(columns: Sequence[Column]) -> list[Column]:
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


def _may_be_time(column: Column) -> bool:
    return column.kind == "time" or bool(
        column.kind == "numeric" and (named(TIME_NAME, column) or named(SHORT_NAME, column))
    )


def _from_long_format(columns: Sequence[Column], source: Source) -> list[Column]:
    """Return a column per tag, if each row holds a tag, a time and a value."""
    if not (2 < len(columns) < 20 and (times := [each for each in columns if _may_be_time(each)])):
        return []
    numeric = [each for each in columns if each.kind == "numeric" and each not in times]
    values = [each for each in numeric if named(_VALUE, each)] or (numeric if len(numeric) == 1 else [])
    texts = [each for each in columns if each.kind == "text" and each.labels and len(each.labels[0]) > 2]
    plain = [each for each in texts if not (named(_UNIT, each) or named(_QUALITY, each))]
    tags = [each for each in texts + numeric if named(_TAG, each) and each not in values] or plain[: len(numeric) == 1]
    if not (values and tags) or (len(numeric) > 1 and not named(_VALUE, values[0])):
        return []
    # An export may also hold the start and the end of its query, which never change.
    time, value = max(times, key=lambda each: len(np.unique(each.values))), values[0]
    names, codes = _labels(tags[0])
    if len(names) - 1 > min(len(codes) / 2, 50_000) or len(names) < 3:
        return []
    for column in (time, value):
        if column.fault and (column is time or "decimal" in column.fault[1]):
            raise source.error(column.fault[1], f"row {column.fault[0]}, column {column.name!r}")
    readings = np.where(_bad_rows(columns), np.nan, value.values)
    units = next((each.labels for each in columns if each.labels and named(_UNIT, each)), None)
    order, signals = np.argsort(codes, kind="stable"), []
    for name, rows in zip(names, np.split(order, np.searchsorted(codes[order], range(1, len(names)))), strict=True):
        if name and len(rows):
            unit = units[0][units[1][rows[0]]] if units else ""
            # Exports often have the newest first. Plain numbers are not sorted, since they may restart.
            backwards = np.mean(np.diff(time.values[rows], prepend=np.inf) < 0) > 0.5
            rows = (
                rows[np.argsort(time.values[rows], kind="stable")]
                if time.kind == "time"
                else rows[:: -1 if backwards else 1]
            )
            clock, kind = (
                replace(time, values=time.values[rows]),
                "numeric" if np.isfinite(readings[rows]).any() else "empty",
            )
            aliases = (name, re.split(r"[./]", name)[-1])
            signals.append(Column(f"{name} ({unit})" if unit else name, kind, readings[rows], aliases, clock=clock))  # type: ignore[arg-type]
    return signals


def _labels(tags: Column) -> tuple[tuple[str, ...], np.ndarray]:
    if tags.labels:
        return tags.labels
    numbers, codes = np.unique(tags.values, return_inverse=True)
    return ("", *(f"{folded(tags.name)} {each:.15g}" if np.isfinite(each) else "" for each in numbers)), codes + 1


def _bad_rows(columns: Sequence[Column]) -> np.ndarray:
    bad = np.zeros(len(columns[0].values), bool)
    for column in columns:
        if column.labels and named(_QUALITY, column):
            bad |= np.array([bool(_BAD.match(each)) for each in column.labels[0]])[column.labels[1]]
    return bad
