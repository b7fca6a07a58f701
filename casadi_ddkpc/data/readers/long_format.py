"""Long format, in which each row holds a tag, a time and a value."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import SequenceMatcher

import numpy as np

from ...support.checks import Indexes
from ..channels import folded_name
from .columns import Column, Labels
from .gathering import interpreted
from .names import QUALITY_NAME, STATUS_NAME, TAG_NAME, UNIT_NAME, VALUE_NAME, folded, may_be_time, named
from .ordering import oldest_first
from .quality import verdicts_of
from .source import MAX_COLUMNS, Source

# A tag may be a slip of the pen if it has so few rows, and is this much like another.
_FEW_ROWS, _ALIKE = 3, 0.7
_MOST_SLIPS = 20


def from_long_format(columns: Sequence[Column], source: Source, place: Callable[[int], str]) -> list[Column]:
    """Return a column per tag, or none if the table is not in long format. `place` says where a row is."""
    times = [each for each in columns if may_be_time(each)]
    if not (2 < len(columns) < 20 and times):
        return []
    judges = {each: found for each in columns if (found := verdicts_of(each))}
    others = [each for each in columns if each not in times and each not in judges]
    numeric = [each for each in others if each.kind == "numeric"]
    titled = [each for each in numeric if named(VALUE_NAME, each)]
    values = titled or (numeric if len(numeric) == 1 else [])
    texts = [each for each in others if each.kind == "text" and each.labels and not _describes_values(each)]
    tags = [each for each in texts + numeric if named(TAG_NAME, each) and each not in values]
    is_named = bool(tags and titled)
    # Unless the names leave no doubt, a column with one word throughout is no column of tags.
    tags = [each for each in tags if len(_labels(each).words) > 2] or tags[:is_named]
    tags = tags or [each for each in texts if len(numeric) == 1 and len(_labels(each).words) > 2]
    if not (values and tags):
        return []
    time, value = _time_of_rows(times), _merged(values)
    labels = _channels(tags[0], texts, time)
    if len(labels.words) - 1 > min(len(labels.codes) / 2, MAX_COLUMNS):
        return []
    for column in (time, value):
        if column.fault and (column is time or "decimal" in column.fault[1]):
            raise source.error(column.fault[1], f"{place(column.fault[0])}, column {column.name!r}")
    for verdicts in judges.values():
        value = verdicts.applied_to(value)
    units = next((each.labels for each in columns if each.labels and named(UNIT_NAME, each)), None)
    rows_of = _rows_by_word(labels)
    signals = {name: _signal(name, rows, time, value, units, place) for name, rows in rows_of.items() if name}
    for name, remark in _slips(rows_of, time, value, place):
        signals[name] = signals[name].remarked(remark)
    return list(signals.values())


def _describes_values(column: Column) -> bool:
    return any(named(pattern, column) for pattern in (UNIT_NAME, QUALITY_NAME, STATUS_NAME))


def _time_of_rows(times: list[Column]) -> Column:
    """Prefer stamps, which need no unit. An export may also hold the start and the end of its query."""
    return max(times, key=lambda each: len(np.unique(each.values)) * (4 if each.kind == "time" else 1))


def _merged(values: list[Column]) -> Column:
    """Return the first column of values, with those that take turns with it, such as one for whole numbers."""
    merged, *others = values
    for other in others:
        if not (merged.logged & other.logged).any():
            merged = replace(merged, values=np.where(other.logged, other.values, merged.values))
    return merged


def _labels(tags: Column) -> Labels:
    if tags.labels:
        return tags.labels
    numbers, codes = np.unique(tags.values, return_inverse=True)
    words = (f"{folded(tags.name)} {each:.15g}" if np.isfinite(each) else "" for each in numbers)
    return Labels(("", *words), codes + 1)


def _channels(tags: Column, texts: list[Column], time: Column) -> Labels:
    """Return each row's channel. Where a tag has two values at one time, another column may tell them apart."""
    labels = _labels(tags)
    for other in (_labels(each) for each in texts if each is not tags and len(_labels(each).words) > 2):
        pairs, codes = np.unique(labels.codes.astype(np.int64) * len(other.words) + other.codes, return_inverse=True)
        if len(pairs) >= len(labels.words) and _repeats(codes, time) < _repeats(labels.codes, time) - 0.1:
            firsts, seconds = np.divmod(pairs, len(other.words))
            words = (f"{labels.words[a]} {other.words[b]}".strip() for a, b in zip(firsts, seconds, strict=True))
            labels = Labels(("", *words), codes + 1)
    return labels


def _repeats(codes: np.ndarray, time: Column) -> float:
    """Return the share of rows that have the channel and the time of another."""
    return 1 - len(np.unique(codes + 1j * time.values)) / len(codes)


def _rows_by_word(labels: Labels) -> dict[str, Indexes]:
    order = np.argsort(labels.codes, kind="stable")
    groups = np.split(order, np.searchsorted(labels.codes[order], range(1, len(labels.words))))
    return {word: rows for word, rows in zip(labels.words, groups, strict=True) if len(rows)}


def _signal(
    name: str, rows: Indexes, time: Column, value: Column, units: Labels | None, place: Callable[[int], str]
) -> Column:
    rows = rows[oldest_first(time.at(rows))]
    unit = units.word(rows[0]) if units else ""
    signal = replace(
        value.at(rows),
        name=f"{name} ({unit})" if unit else name,
        aliases=(name, re.split(r"[./]", name)[-1]),
        fault=None,
        labels=None,
        clock=time.at(rows),
    )
    signal = interpreted(signal)
    if np.isnan(signal.values).all():
        return replace(signal, kind="empty", fault=None)
    if not signal.fault or not signal.notes:
        return signal
    row, cause = signal.fault
    if not np.isnan(signal.values[row]):  # It has two units.
        return signal
    # Historians have more words for a bad value than any table could list.
    signal = signal.without(np.isnan(signal.values) & (signal.notes.codes > 0))
    return replace(signal, fault=None).remarked(f"In {place(int(rows[row]))}, {cause}")


def _slips(
    rows_of: dict[str, Indexes], time: Column, value: Column, place: Callable[[int], str]
) -> list[tuple[str, str]]:
    """Return tags that may have lost rows to a blank or mistyped one, each with a warning."""
    slips = []
    folded_tags = {name: folded_name(name).strip(".") for name in rows_of}
    spelled = {plain: name for name, plain in folded_tags.items()}
    odd = {name for name, plain in folded_tags.items() if spelled[plain] != name}
    odd |= {spelled[folded_tags[name]] for name in odd}
    odd |= {name for name, rows in rows_of.items() if not name or len(rows) <= _FEW_ROWS}
    for slip in sorted(odd)[:_MOST_SLIPS]:
        lost = rows_of[slip][~np.isnan(value.values[rows_of[slip]])]
        for name, rows in rows_of.items():
            if not (name and name != slip and len(lost) and _may_mean(folded_tags[slip], folded_tags[name])):
                continue
            is_rarer = len(lost) < len(rows) or folded_tags[slip] == folded_tags[name]
            if is_rarer and not np.isin(time.values[lost], time.values[rows]).any():
                found = f"{len(lost)} row(s), first in {place(int(lost[0]))}, have the tag {slip!r} and were left out"
                slips.append((name, f"{found}. If they belong to this one, correct the tag."))
    return slips


def _may_mean(slip: str, tag: str) -> bool:
    """Tags that differ only in their numbers are siblings."""
    are_siblings = slip != tag and re.sub(r"\d+", "0", slip) == re.sub(r"\d+", "0", tag)
    return not slip or (not are_siblings and SequenceMatcher(None, slip[:200], tag[:200]).ratio() >= _ALIKE)
