"""What a user should know before trusting a log or a predictor."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..support.display import runs_of

NOTE = "note"
CAUTION = "caution"
UNUSABLE = "unusable"
SEVERITIES = (NOTE, CAUTION, UNUSABLE)
# A message lists at most this many runs of rows, to stay readable. `Concern.rows` has them all.
MOST_RUNS_NAMED = 12


@dataclass(frozen=True)
class Concern:
    """One finding.

    Attributes:
        code: A short name that programs can test for. docs/verdict.md lists them.
        severity: "note", which leaves the verdict good, "caution" or "unusable".
        text: The cause and the cure.
        rows: The rows of the log that it is about, from 0, if it is about single ones.
    """

    code: str
    severity: str
    text: str
    rows: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if self.severity not in SEVERITIES or not isinstance(self.text, str):
            raise ValueError(f"{self!r} is not a concern")
        object.__setattr__(self, "rows", tuple(map(int, self.rows)))

    def __str__(self) -> str:
        return f"{self.severity.capitalize()}: {self.text}"


def verdict_of(concerns: Iterable[Concern]) -> str:
    """Return "good", "caution" or "unusable"."""
    worst = max((each.severity for each in concerns), key=SEVERITIES.index, default=NOTE)
    return "good" if worst == NOTE else worst


def gravest_first(concerns: Iterable[Concern]) -> tuple[Concern, ...]:
    """Sort by severity, keeping the order within each."""
    return tuple(sorted(concerns, key=lambda each: -SEVERITIES.index(each.severity)))


def named_rows(rows: Sequence[int]) -> str:
    """Return rising row numbers in words, with runs joined."""
    words = runs_of(rows)
    if len(words) > MOST_RUNS_NAMED:
        words[MOST_RUNS_NAMED:] = ["..."]
    noun = "rows" if len(rows) > 1 else "row"
    return f"{noun} {', '.join(words)}"
