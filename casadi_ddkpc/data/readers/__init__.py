"""Reading logs from files and data frames.

Every source passes through one pipeline, and joins it as far down as its format allows.

1. Decode the bytes, and split them into cells: `text`, `containers`.
2. Type the cells: `cells`, `dates`, `columns`.
3. Arrange the columns as signals, oldest first and without their bad values: `arranging`, `joining`.
4. Find the time: `timebase`.
5. Cut whole rows into records, or align signals that have times of their own: `records`, `alignment`.

What differs from one system or language to the next stands in the tables of `words`, `names` and `zones`.
"""

from .columns import Column
from .reading import read_log, read_table
from .table import Table
from .timebase import TimeBase

__all__ = ["Column", "Table", "TimeBase", "read_log", "read_table"]
