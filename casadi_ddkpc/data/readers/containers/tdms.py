"""National Instruments' TDMS files."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ....support.errors import optional_import
from ..columns import Column, numeric_column, time_column
from ..dates import elapsed
from ..source import Source
from ..table import Table
from ..timebase import find_time_column


def read_tdms(path: Path, source: Source) -> Table:
    """Read every channel, scaled. A waveform has its own times, and any other channel those of its group."""
    with path.open("rb") as file, optional_import("nptdms", "formats").TdmsFile.open(file) as stored:
        channels = [channel for group in stored.groups() for channel in group.channels()]
        source.check_size(values=sum(map(len, channels)), columns=len(channels))
        counts = Counter(channel.name for channel in channels)
        starts = [each.properties["wf_start_time"] for each in channels if "wf_start_time" in each.properties]
        origin = min(starts or [each[0] for each in channels if len(each) and each.dtype.kind == "M"], default=None)
        columns = []
        for group in stored.groups():
            own = [_column(channel, counts[channel.name] > 1, origin) for channel in group.channels()]
            time = find_time_column([each for each in own if not each.clock])
            columns += [each if each is time else each.timed_by(time) for each in own]
    if not any(column.kind == "numeric" for column in columns):
        raise source.error("It holds no channel of numbers. Check that the export is complete.")
    return Table(source, columns)


def _column(channel: Any, qualified: bool, origin: Any) -> Column:
    values, facts, full = channel[:], channel.properties, f"{channel.group_name}.{channel.name}"
    name, aliases, unit = full if qualified else channel.name, (full, channel.name), facts.get("unit_string")
    if values.dtype.kind == "M" and len(values):
        return time_column(name, elapsed(values, origin), aliases)
    if values.dtype.kind not in "biuf" or not len(values):
        return Column(name, "text", np.full(1, np.nan), aliases, (0, "It holds no real numbers. Choose another."))
    column = numeric_column(f"{name} ({unit})" if unit else name, values.astype(float), aliases)
    if not (step := facts.get("wf_increment")) or facts.get("wf_xunit_string", "s") not in ("s", ""):
        return column
    start = (facts["wf_start_time"] - origin) / np.timedelta64(1, "s") if "wf_start_time" in facts else 0.0
    return column.timed_by(
        Column("time", "time", start + facts.get("wf_start_offset", 0.0) + step * np.arange(len(values)))
    )
