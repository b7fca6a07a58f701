"""Random logs, written in random supported forms."""

import random
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

NAMES = ["valve", "temp", "flow"]
UNITS = ["%", "°C", "m3/h"]
STAMPS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%f%z",
    "%d.%m.%Y %H:%M:%S",
    "%d-%b-%y %I:%M:%S %p %Z",
    "%Y/%m/%d %H:%M:%S %Z",
    "%b %d, %Y %I:%M:%S %p",
    "%a %d %B %Y %H:%M:%S",
    "%Y%m%d %H:%M:%S",
    "unix",
]
QUALITIES = [None, ("Quality", "Good", "Bad"), ("quality", "192", "0"), ("Validity", "1", "0")]
LONG_HEADERS = [("tag", "time", "value"), ("tagpath", "t_stamp", "floatvalue"), ("VarName", "TimeString", "VarValue")]


@dataclass
class Export:
    """Files by name, and the log that they hold."""

    files: dict[str, bytes]
    values: list[list[float]]
    breaks: tuple[int, ...]
    dt: int


def random_export(seed):
    chance = random.Random(seed)
    pick = chance.choice
    count, dt = pick([15, 40, 1300]), pick([1, 60, 900])
    values = [[round(chance.uniform(-50, 900), 2) for _ in NAMES] for _ in range(count)]
    bad_row = pick([None, chance.randrange(3, count - 3)])
    form = _Form(chance, dt, bad_row)
    tables = pick([form.wide, form.long, form.one_each])(values)
    kept = [each for row, each in enumerate(values) if row != bad_row]
    files = {name: form.encoded(table) for name, table in tables.items()}
    return Export(files, kept, () if bad_row is None else (bad_row,), dt)


class _Form:
    def __init__(self, chance, dt, bad_row):
        self.pick = pick = chance.choice
        self.dt, self.bad_row = dt, bad_row
        self.stamp, self.quality = pick(STAMPS), pick(QUALITIES)
        self.delimiter = pick(",;\t|")
        self.decimal = "." if self.delimiter == "," else pick(".,")
        self.has_units, self.order = pick([False, True]), pick([1, 1, -1])
        self.zone = ZoneInfo(pick(["America/Denver", "Europe/Paris"])) if "%z" in self.stamp.lower() else UTC
        self.start = datetime(2024, *pick([(3, 9), (3, 30), (10, 26), (12, 31)]), 23, 50, tzinfo=UTC)

    def time(self, row):
        moment = (self.start + timedelta(seconds=row * self.dt)).astimezone(self.zone)
        return f"{moment.timestamp() * 1000:.0f}" if self.stamp == "unix" else f"{moment:{self.stamp}}"

    def cells(self, values, row, channel):
        """Return a value, and its quality if the form has one."""
        is_bad = (row, channel) == (self.bad_row, 1)
        number = f"{values[row][channel]}".replace(".", self.decimal) + f" {UNITS[channel]}" * self.has_units
        if self.quality:
            return [number, self.quality[1 + is_bad]]
        return [self.pick(["Bad", "I/O Timeout", "NaN", ""]) if is_bad else number]

    def titles(self, name):
        return [name, *(self.quality or ())[:1]]

    def wide(self, values):
        header = ["Timestamp", *(title for name in NAMES for title in self.titles(name))]
        rows = [
            [self.time(row), *(cell for channel in range(3) for cell in self.cells(values, row, channel))]
            for row in range(len(values))
        ]
        return {"log.csv": [header, *rows[:: self.order]]}

    def long(self, values):
        tag, time, value = self.pick(LONG_HEADERS)
        pairs = [(row, channel) for row in range(len(values)) for channel in range(3)]
        pairs.sort(key=self.pick([lambda pair: pair, lambda pair: pair[::-1]]))
        rows = [[NAMES[channel], self.time(row), *self.cells(values, row, channel)] for row, channel in pairs]
        return {"log.csv": [[tag, time, *self.titles(value)], *rows[:: self.order]]}

    def one_each(self, values):
        return {
            f"plant_{name}.csv": [
                ["Time", *self.titles("Value")],
                *[[self.time(row), *self.cells(values, row, channel)] for row in range(len(values))][:: self.order],
            ]
            for channel, name in enumerate(NAMES)
        }

    def encoded(self, table):
        case, quotes_all = self.pick([str, str.upper, str.lower]), self.pick([False, False, True])
        rows = [[case(cell) for cell in table[0]], *table[1:]]
        lines = [
            self.delimiter.join(f'"{cell}"' if quotes_all or self.delimiter in cell else cell for cell in row)
            for row in rows
        ]
        title = self.pick([[], ["Trend export", ""]])
        trailer = self.pick([[], [""], [f"Rows{self.delimiter}{len(rows)}"]])
        text = self.pick(["\n", "\r\n"]).join([*title, *lines, *trailer, ""])
        return text.encode(self.pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
