"""What serial monitors capture: lines behind the monitor's time stamp, and pairs of a name and a value."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise, tee
from typing import NamedTuple

import numpy as np

from ..cells import is_missing, is_value
from ..dates import parse_stamps
from ..source import Source
from .layout import Row

RowReader = Callable[[Iterable[str], int], Iterator[Row]]

STAMP_NAME = "time stamp"
_CLOCK = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?(?:Z|[-+]\d\d:\d\d)?"
_STAMP = re.compile(rf"\s*(?:({_CLOCK}) *(?:->|>|→) ?|\[({_CLOCK})\] *)")
_BARE_STAMP = re.compile(rf"\s*({_CLOCK})[\s,;:|]+")
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:[-+]?(?:nan|inf)|ovf|null|true|false|on|off)\b"
# A word after a value is its unit, unless a colon shows it to be the next name.
_PAIR = re.compile(
    r"""[\s,;|>{]*"?(?P<name>[^\W\d][^:=,;|"\t]{0,60}?)"?\s*[:=]\s*"?"""
    rf"(?:(?P<stamp>{_CLOCK})|(?:(?P<millis>\d+):)?(?P<value>{_NUMBER})"
    r"""(?:[ §]?(?P<unit>(?:[^\W\d_]|[%°*/^²³])+)(?=[\s,;|}"]|$)(?!\s*[:=]))?|[^\W\d][\w-]*)"?(?=[\s,;|}]|$)"""
)
_END = re.compile(r"(?:\|[a-z,]+)?[\s,;|}]*")
_LEVEL = re.compile(r"\s*(?:\[[^\]]{1,30}\]\s*)+")
_LONGEST = 20_000


class Pair(NamedTuple):
    """One reading, with an empty value for a word. `millis` is its own time, where the line gives one."""

    name: str
    value: str
    unit: str
    millis: str


def split_stamp(line: str) -> tuple[str, str]:
    """Return the monitor's time stamp, or "", and the rest of the line."""
    found = _STAMP.match(line)
    return (_plain_stamp(found[1] or found[2]), line[found.end() :]) if found else ("", line)


def _plain_stamp(stamp: str) -> str:
    return re.sub(r"(?<=:\d\d:\d\d):(?=\d{3}$)", ".", stamp)


def holds_stamps(sample: list[str]) -> bool:
    """Tell whether most of some lines begin with a monitor's time stamp."""
    return 2 * sum(bool(_STAMP.match(line)) for line in sample) > len(sample)


def stamped_rows(lines: Iterable[str], rows_of: RowReader) -> Iterator[Row]:
    """Yield each line's cells, with its time stamp as the first."""
    ours, theirs = tee(map(split_stamp, lines))
    for (stamp, _), row in zip(ours, rows_of((rest for _, rest in theirs), 1), strict=False):
        if any(map(is_value, row)):
            yield [stamp, *row]
        else:
            yield [STAMP_NAME, *row] if len(row) > 1 else []


def _pairs(line: str) -> tuple[str, list[Pair] | None]:
    """Return a line's time stamp and its pairs, or None if it holds anything else too."""
    stamp, text = split_stamp(line.rstrip())
    if not stamp and (bare := _BARE_STAMP.match(text)):
        stamp, text = _plain_stamp(bare[1]), text[bare.end() :]
    pairs, place = [], level.end() if (level := _LEVEL.match(text)) else 0
    while len(text) < _LONGEST and (found := _PAIR.match(text, place)):
        value = found["stamp"] or (found["value"] or "").lower().replace("ovf", "nan")
        pairs.append(Pair(" ".join(found["name"].split()), value, found["unit"] or "", found["millis"] or ""))
        place = found.end()
    return stamp, pairs if pairs and _END.fullmatch(text, place) else None


def holds_pairs(sample: list[str]) -> bool:
    """Tell whether most of some lines are pairs such as "speed:20.5", and those names come again."""
    found = [pairs for _, pairs in map(_pairs, sample) if pairs]
    counts = Counter(pair.name for pairs in found for pair in pairs if pair.value)
    return 2 * len(found) > len(sample) and 2 * sum(counts.values()) >= 3 * len(counts) > 0


def pair_rows(head: list[str], later: Iterable[str], source: Source) -> Iterator[Row]:
    """Yield a header, and then for each line a row, which is empty unless the line completes a sample."""
    parsed = list(map(_pairs, head))
    found = [(stamp, pairs) for stamp, pairs in parsed if pairs]
    counts = Counter(pair.name for _, pairs in found for pair in pairs if pair.value)
    # Names that hardly come again are messages, or the cut start of the first line.
    most = max(counts.values())
    usual = {name for name, count in counts.items() if count > min(1 + most // 50, most - 1)}
    seen = Counter((pair.name, pair.unit) for _, pairs in found for pair in pairs if not is_missing(pair.value))
    units = dict.fromkeys(usual, "") | {name: unit for (name, unit), _ in seen.most_common()[::-1] if name in usual}
    lines = chain(zip(head, parsed, strict=True), ((line, _pairs(line)) for line in later))
    if 2 * sum(bool(pairs[0].millis) for _, pairs in found) > len(found):
        yield ["name", "time (ms)", "value"]
        for _, (_, pairs) in lines:
            own = pairs[0] if pairs and pairs[0].name in usual and pairs[0].millis else None
            yield [_titled(own.name, units), own.millis, _value(own, units)] if own else []
        return
    stamped = 2 * sum(bool(stamp) for stamp, _ in found) > len(found)
    names, whole_lines = _cycle(found, usual, stamped, source)
    yield [STAMP_NAME] * stamped + [_titled(name, units) for name in names]
    yield from _samples(lines, names, units, stamped, whole_lines)


def _titled(name: str, units: dict[str, str]) -> str:
    return f"{name} ({units[name]})" if units[name] else name


def _value(pair: Pair, units: dict[str, str]) -> str:
    """A number with another unit than the usual one may be on another scale, or garbled."""
    return pair.value if pair.unit == units[pair.name] else ""


def _cycle(
    found: list[tuple[str, list[Pair]]], usual: set[str], stamped: bool, source: Source
) -> tuple[list[str], bool]:
    """Return the names in the order in which a sample brings them, and whether that takes one line."""
    listed = [tuple(dict.fromkeys(pair.name for pair in pairs if pair.name in usual)) for _, pairs in found]
    commonest, count = Counter(listed).most_common(1)[0]
    if len(commonest) > 1 and count > 0.7 * len(listed):
        return list(dict.fromkeys(chain(commonest, *listed))), True
    names = list(dict.fromkeys(chain(*listed)))
    if stamped:  # A capture may begin within a sample. The next one follows the longest pause.
        seconds, pauses = parse_stamps([stamp for stamp, _ in found], source).seconds, {}  # type: ignore[var-annotated]
        for own, (before, now) in zip(listed[1:], pairwise(seconds), strict=True):
            pauses.setdefault(own[:1], []).append(now - before)
        first = int(np.nanargmax([np.median(pauses.get((name,), [0])) for name in names]))
        names = names[first:] + names[:first]
    return names, False


def _samples(
    lines: Iterable[tuple[str, tuple[str, list[Pair] | None]]],
    names: list[str],
    units: dict[str, str],
    stamped: bool,
    whole_lines: bool,
) -> Iterator[Row]:
    """A sample ends with the last name, or where a name comes out of turn. So a lost line shifts no later one."""
    places, blank = {name: place for place, name in enumerate(names, stamped)}, [""] * (len(names) + stamped)
    row, last = list(blank), -1
    for line, (stamp, pairs) in lines:
        known = [pair for pair in pairs or () if pair.name in places]
        ready: Row = []
        if known and not whole_lines and places[known[0].name] <= last:
            ready, row, last = row, list(blank), -1
        if known and stamped and last < 0:
            row[0] = stamp
        for pair in known:
            row[places[pair.name]], last = _value(pair, units), places[pair.name]
        if known and not ready and (whole_lines or last == len(blank) - 1):
            ready, row, last = row, list(blank), -1
        elif pairs is None and whole_lines and _was_a_sample(split_stamp(line)[1], names):
            ready = [stamp] * stamped + ["nan"] * len(names)
        yield ready


def _was_a_sample(text: str, names: list[str]) -> bool:
    """Tell a garbled line of data from a message."""
    return any(f"{name}{mark}" in text for name in names for mark in ':="') or bool(re.search(r"[:=]\s*[-+]?\d", text))
