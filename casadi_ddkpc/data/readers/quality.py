"""Quality columns, which say whether the value beside them can be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..channels import split_unit
from .columns import Column, Labels
from .names import DOUBT_NAME, QUALITY_NAME, STATUS_NAME, VALIDITY_NAME, folded, may_be_time
from .words import BAD, GOOD, MISSING

# In OPC Classic, the two highest bits of a byte are set if a value is good. In OPC UA, those of 32 bits are clear.
_CLASSIC_GOOD, _CLASSIC_LAST_GOOD, _UA_UNCERTAIN = 192, 219, 1 << 30
# A column with more distinct numbers than this is a signal, whatever its name.
_MOST_CODES = 12


class Verdicts(NamedTuple):
    """What a quality column says.

    Attributes:
        stem: The folded name of the signal that it judges, or "" if its own name does not tell.
        bad: Per row. None if its codes vary and have no known meaning.
    """

    name: str
    stem: str
    bad: NDArray[np.bool_] | None

    def applied_to(self, signal: Column) -> Column:
        """Return a signal without its bad values."""
        if self.bad is not None:
            return signal.without(self.bad)
        return signal.remarked(
            f"The codes in column {self.name!r} vary, and their meaning is unknown, so all values were kept. "
            "Empty the cells of those that are bad."
        )


def verdicts_of(column: Column) -> Verdicts | None:
    """Read a column as a quality column, if its name and its cells are those of one."""
    title, bracketed = split_unit(column.name)
    spellings = [folded(name) for name in (title + bracketed, column.name, *column.aliases)]
    patterns = (DOUBT_NAME, QUALITY_NAME, VALIDITY_NAME, STATUS_NAME)
    match = next(filter(None, (pattern.fullmatch(each) for pattern in patterns for each in spellings)), None)
    stem, kind = (match["stem"], match.re) if match else ("", None)
    if column.kind == "text" and column.labels:
        bad = _bad_by_word(column.labels, is_named=kind is not None, is_sure=kind in (QUALITY_NAME, VALIDITY_NAME))
        return None if bad is None else Verdicts(column.name, stem, bad)
    if column.kind != "numeric" or not match:
        return None
    codes = np.unique(column.values[~np.isnan(column.values)])
    if len(codes) > _MOST_CODES or (codes != codes.round()).any():
        return None
    if kind is DOUBT_NAME and codes.max() <= 1:
        return Verdicts(column.name, stem, column.values == 1)
    if kind is VALIDITY_NAME:
        return Verdicts(column.name, stem, column.values == 0)
    bad = _bad_by_opc_code(column.values, codes)
    if bad is None and (kind is not QUALITY_NAME or len(codes) == 1):
        return None
    return Verdicts(column.name, stem, bad)


def _bad_by_word(labels: Labels, *, is_named: bool, is_sure: bool) -> NDArray[np.bool_] | None:
    """Judge by words. Unless the name `is_sure`, they must all be known, as "Running" and "Fault" are a machine's."""
    is_blank, is_good = (np.array([bool(each.fullmatch(word)) for word in labels.words]) for each in (MISSING, GOOD))
    if not (is_named or is_good.any()):
        return None
    is_bad = np.array([bool(BAD.search(word)) for word in labels.words]) & ~is_good
    if not (is_sure or (is_blank | is_good | is_bad).all()):
        return None
    # Beside "Good", an unknown word is something else.
    return (~(is_blank | is_good) if is_good.any() else is_bad)[labels.codes]


def _bad_by_opc_code(values: np.ndarray, codes: np.ndarray) -> NDArray[np.bool_] | None:
    if _CLASSIC_GOOD in codes:
        return (values < _CLASSIC_GOOD) | (values > _CLASSIC_LAST_GOOD)
    if np.abs(codes).max() >= _UA_UNCERTAIN:
        return np.abs(values) >= _UA_UNCERTAIN  # A signed export writes the bad codes as negative.
    return None


def with_quality(columns: Sequence[Column]) -> list[Column]:
    """Take the bad values out of a wide table's signals."""
    judges = {place: found for place, column in enumerate(columns) if (found := verdicts_of(column))}
    if not judges:
        return list(columns)
    signals = [
        place
        for place, column in enumerate(columns)
        if place not in judges and column.kind == "numeric" and not may_be_time(column)
    ]
    by_stem = {stem: place for place in signals for stem in _stems(columns[place])}
    nameless = [place for place, verdicts in judges.items() if not verdicts.stem]
    judged = list(columns)
    for place, verdicts in judges.items():
        if verdicts.stem:
            targets = [by_stem[verdicts.stem]] if verdicts.stem in by_stem else []
        else:
            targets = _beside(place, nameless, signals)
        for target in targets:
            judged[target] = verdicts.applied_to(judged[target])
    return judged


def _stems(signal: Column) -> set[str]:
    """Return how the name of its quality column may begin: "TI12" for "TI-12.PV" and for "TI-12 Value"."""
    names = [folded(name) for name in (signal.name, *signal.aliases)]
    return {name.removesuffix(ending) for name in names for ending in ("", "value", "val", "pv")}


def _beside(place: int, judges: list[int], signals: list[int]) -> list[int]:
    """Return the signals that a quality column judges by its place: its neighbour, or all if it stands outside them."""
    before, after = [each for each in signals if each < place], [each for each in signals if each > place]
    if not signals or max(judges) < signals[0] or min(judges) > signals[-1]:
        return signals
    return after[:1] if min(judges) < signals[0] else before[-1:]
