"""A column of a table."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...support.checks import Array, Indexes
from ..channels import split_unit
from .dates import Origin, Stamps


class Labels(NamedTuple):
    """A text for each row: the distinct `words`, of which the first is "", and each row's place among them."""

    words: tuple[str, ...]
    codes: np.ndarray

    def word(self, row: int) -> str:
        """Return that of one row."""
        return self.words[self.codes[row]]

    def at(self, rows: Indexes) -> "Labels":
        """Return those of some rows."""
        return Labels(self.words, self.codes[rows])


@dataclass(frozen=True, eq=False)
class Column:
    """One column, as the file holds it.

    Attributes:
        name: The name with its unit; "column 0", "column 1", ... where the file gives none.
        kind: "time" stands for dates and clock times. A time in plain numbers is "numeric".
        values: Shape (rows,), with NaN where there is no number. Dates and clock times are in seconds.
        aliases: Other names that select it, such as that of its matrix.
        fault: The first row that cannot be read, and why. It is an error only once the column is used.
        clock: The column with its own times, where the signals do not all share one.
        labels: For a column of few distinct words, each row's.
        notes: What cells hold beside a number, which is a unit, or in its place.
        bad: The rows whose value is NaN because the source marks it as bad, and not because there is none.
        remarks: Warnings for whoever chooses this column.
        origin: The moment from which its dates count.
    """

    name: str
    kind: Literal["numeric", "time", "text", "empty"]
    values: Array
    aliases: tuple[str, ...] = ()
    fault: tuple[int, str] | None = None
    clock: "Column | None" = None
    labels: Labels | None = None
    notes: Labels | None = None
    bad: NDArray[np.bool_] | None = None
    remarks: tuple[str, ...] = ()
    origin: Origin | None = None

    @property
    def logged(self) -> NDArray[np.bool_]:
        """The rows that hold a reading, be it good or bad."""
        known = ~np.isnan(self.values)
        return known if self.bad is None else known | self.bad

    def timed_by(self, clock: "Column | None") -> "Column":
        """Return it with a clock, if it has none yet and that one has its length."""
        fits = clock and not self.clock and self.kind == "numeric" and len(clock.values) == len(self.values)
        return replace(self, clock=clock) if fits else self

    def at(self, rows: Indexes) -> "Column":
        """Return some of its rows, in the given order."""
        faulty = np.flatnonzero(rows == self.fault[0]).tolist() if self.fault else []
        return replace(
            self,
            values=self.values[rows],
            fault=(faulty[0], self.fault[1]) if self.fault and faulty else None,
            clock=self.clock and self.clock.at(rows),
            labels=self.labels and self.labels.at(rows),
            notes=self.notes and self.notes.at(rows),
            bad=None if self.bad is None else self.bad[rows],
        )

    def without(self, bad: NDArray[np.bool_]) -> "Column":
        """Return it with the values of some rows marked as bad."""
        if not bad.any():
            return self
        return replace(self, values=np.where(bad, np.nan, self.values), bad=bad if self.bad is None else bad | self.bad)

    def remarked(self, remark: str) -> "Column":
        """Return it with one more remark."""
        return replace(self, remarks=(*self.remarks, remark))

    def renamed(self, title: str) -> "Column":
        """Return it with another name and the same unit. The old name still selects it."""
        old, unit = split_unit(self.name)
        return replace(self, name=f"{title} ({unit})" if unit else title, aliases=(*self.aliases, old, self.name))


def numeric_column(name: str, values: Array, aliases: tuple[str, ...] = ()) -> Column:
    """Make a column of `values`, in which infinite ones count as missing."""
    finite = np.isfinite(values)
    return Column(name, "numeric" if finite.any() else "empty", np.where(finite, values, np.nan), aliases)


def time_column(name: str, stamps: Stamps, aliases: tuple[str, ...] = ()) -> Column:
    """Make a column of dates or clock times."""
    return Column(name, "time", stamps.seconds, aliases, origin=stamps.origin)
