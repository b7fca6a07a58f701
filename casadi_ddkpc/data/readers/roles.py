"""The columns that the user has chosen, by their roles."""

from dataclasses import dataclass, replace

import numpy as np

from ...support.checks import Array
from ...support.errors import SettingError
from ..log import Log
from .columns import Column
from .signals import Signal
from .source import Source

# An intermittent column is taken to hold its last reading if more than this share of its rows repeat the one before.
HELD_SHARE = 0.5
# An input is seldom set if an output has this many readings for each of its own.
SELDOM = 4


@dataclass(frozen=True)
class Roles:
    """The `intermittent` columns are among the outputs."""

    inputs: list[Column]
    disturbances: list[Column]
    outputs: list[Column]
    intermittent: list[Column]

    def __post_init__(self) -> None:
        if not self.inputs or not self.outputs:
            raise SettingError("inputs and outputs must each name at least one column.")
        for column in self.intermittent:
            if column not in self.outputs:
                raise SettingError(f"Only outputs can be intermittent, and {column.name!r} is not among them.")

    @property
    def chosen(self) -> list[Column]:
        """All, in the order of `Log.values`."""
        return self.inputs + self.disturbances + self.outputs

    def with_new_readings(self, source: Source) -> "Roles":
        """Return them without the values in which an intermittent output only repeats itself."""
        new = {column: _new_readings(column, source) for column in self.intermittent}
        return replace(self, outputs=[new.get(each, each) for each in self.outputs], intermittent=[*new.values()])

    def signals(self, times: list[Array]) -> list[Signal]:
        """Return the `chosen` columns, each at its own times."""
        most = max(column.logged.sum() for column in self.outputs)
        return [
            Signal(
                column.name,
                own,
                column.values,
                held=column not in self.outputs,
                intermittent=column in self.intermittent,
                is_seldom_set=column in self.inputs and SELDOM * column.logged.sum() <= most,
            )
            for column, own in zip(self.chosen, times, strict=True)
        ]

    def log(self, values: Array, dt: float | None, breaks: list[int]) -> Log:
        """Return the log that has these values of the `chosen` columns."""
        u, d, y = np.split(values, [len(self.inputs), -len(self.outputs)], axis=1)
        return Log(
            u,
            y,
            dt,
            d=d if self.disturbances else None,
            input_names=[column.name for column in self.inputs],
            output_names=[column.name for column in self.outputs],
            disturbance_names=[column.name for column in self.disturbances],
            breaks=breaks,
            intermittent=[place for place, column in enumerate(self.outputs) if column in self.intermittent],
        )


def _new_readings(column: Column, source: Source) -> Column:
    """Return an intermittent column, with NaN where it only repeats its last reading, as historians make it do."""
    repeats = np.append(False, np.diff(column.values) == 0)
    if repeats.mean() <= HELD_SHARE:
        return column
    source.warn(
        f"It repeats its last value in {repeats.mean():.0%} of the rows. Only its changes were taken for readings.",
        f"column {column.name!r}",
    )
    return replace(column, values=np.where(repeats, np.nan, column.values))
