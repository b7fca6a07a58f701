"""Reading logs from files and data frames."""

from .columns import Column
from .reading import read_log, read_table
from .table import Table
from .timebase import TimeBase

__all__ = ["Column", "Table", "TimeBase", "read_log", "read_table"]
