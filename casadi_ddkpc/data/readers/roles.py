"""The columns that the user has chosen, by their roles."""

from dataclasses import dataclass

import numpy as np

from ...support.checks import Array
from ...support.errors import SettingError
from ..log import Log
from .columns import Column
from .source import Source

# An intermittent column is taken to hold its last reading if more than this share of its rows repeat the one before.
HELD_SHARE = 0.5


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


def new_readings(column: Column, source: Source) -> Array:
    """Return an intermittent column, with NaN where it only repeats its last reading, as historians make it do."""
    repeats = np.append(False, np.diff(column.values) == 0)
    if repeats.mean() <= HELD_SHARE:
        return column.values
    source.warn(
        f"It repeats its last value in {repeats.mean():.0%} of the rows. Only its changes were taken for readings.",
        f"column {column.name!r}",
    )
    return np.where(repeats, np.nan, column.values)
