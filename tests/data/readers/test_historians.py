"""What historians and building systems export: zones, quality, status words, units, trailers and tags."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from casadi_ddkpc.data.readers import read_log, read_table
from casadi_ddkpc.support.errors import DataError, DDKPCWarning, SettingError

START = datetime(2024, 3, 14, 8)
ROWS = range(12)


def stamp(row, minutes=1, start=START):
    return start + timedelta(minutes=row * minutes)


def text(header, rows):
    return "\n".join([header, *rows, ""])


def wide(header, cells):
    return text(f"time,{header}", (f"{stamp(row)},{cells(row)}" for row in ROWS))


def long(cells=lambda tag, row: row, header="value", times=stamp, rows=ROWS):
    return text(
        f"tag,time,{header}", (f"{tag},{times(row)},{cells(tag, row)}" for row in rows for tag in ("valve", "temp"))
    )


def read(path, warning=None, **options):
    if warning is None:
        return read_log(path, "valve", "temp", **options)
    with pytest.warns(DDKPCWarning) as said:
        log = read_log(path, "valve", "temp", **options)
    assert any(warning in str(each.message) for each in said), [str(each.message) for each in said]
    return log


def assert_rows(log, rows, breaks=(), dt=60):
    assert (log.y[:, 0].tolist(), log.breaks, log.dt) == (list(rows), breaks, dt)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("start", [datetime(2024, 3, 10, 5), datetime(2024, 10, 26, 23), datetime(2024, 11, 3, 4)])
@pytest.mark.parametrize(
    ("zone", "form"),
    [
        ("America/New_York", "%d-%b-%y %I:%M:%S %p %Z"),
        ("America/Chicago", '"%a, %d %b %Y %H:%M:%S (%Z)"'),
        ("America/Denver", "%b %d %Y\u00a0%I:%M:%S\u202f%p %Z"),
        ("Europe/Berlin", "%d.%m.%Y %H:%M %Z"),
        ("Europe/Dublin", "%Y-%m-%d %H:%M:%S %Z"),
        ("America/New_York", "%Y-%m-%dT%H:%M:%S%z New_York"),
        ("Europe/Berlin", "%H:%M:%S GMT%z %d/%b/%Y"),
    ],
)
def test_named_zones_give_even_steps_across_daylight_saving(write, zone, form, start, newest_first):
    moments = [stamp(row, 20, start).replace(tzinfo=UTC).astimezone(ZoneInfo(zone)) for row in ROWS]
    rows = [f"{moment:{form}},1,{row}" for row, moment in enumerate(moments)]
    assert_rows(read(write(text("Timestamp,valve,temp", rows[:: -1 if newest_first else 1]))), ROWS, dt=1200)


def test_a_zone_that_is_spelled_out_or_unknown(write):
    def named(first, second):
        stamps = [f"2024-11-03 01:{row % 6}0:00 {first if row < 6 else second}" for row in ROWS]
        return write(text("time,valve,temp", (f"{each},1,{row}" for row, each in enumerate(stamps))))

    assert_rows(read(named("Eastern Daylight Time", "Eastern Standard Time")), ROWS, dt=600)
    assert_rows(read(named("Asia/Tokyo", "Asia/Tokyo"), "split"), ROWS, (6,), 600)
    with pytest.raises(DataError, match="'XDT' is not a known"):
        read(named("EST", "XDT"))


@pytest.mark.parametrize("form", ["%d. Maerz 2024 um %H:%M:%S Uhr", "day %j at %Hh%M", "%Y%m%dT%H%M%S"])
def test_a_time_that_cannot_be_read_is_not_dropped_in_silence(write, form):
    path = write(text("when,valve,temp", (f"{stamp(row):{form}},1,{row}" for row in ROWS)))
    assert_rows(read(path, "looks like a time"), ROWS, dt=None)
    assert_rows(read(path, time=None, dt=60), ROWS)


def test_a_damaged_first_stamp_is_located(write):
    with pytest.raises(DataError, match="line 2, column 'time'"):
        read(write(wide("valve,temp", lambda row: f"1,{row}").replace(str(START), "start")))


def test_a_fault_is_located_in_a_file_that_has_the_newest_first(write):
    rows = [f"{stamp(row)},1,{'x' if row == 9 else row}" for row in reversed(ROWS)]
    with pytest.raises(DataError, match="line 4, column 'temp'"):
        read(write(text("time,valve,temp", rows)))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("quality", "GOOD", "Calc Hold"),
        ("Status", "{ok}", "{stale}"),
        ("StatusCode", "GoodLocalOverride", "BadCommunicationError"),
        ("Quality", 192, 0),
        ("OPC_Quality", 192, 64),
        ("status", 0, 0x80050000),
        ("Validity", 1, 0),
        ("Questionable", False, True),
    ],
)
@pytest.mark.parametrize("form", ["after", "before", "by name", "for the row", "long"])
def test_values_of_bad_quality_are_dropped(write, form, name, good, bad):
    def judged(row):
        return bad if row in (4, 5) else good

    content = {
        "after": wide(f"valve,{name},temp,{name}", lambda row: f"1,{good},{row},{judged(row)}"),
        "before": wide(f"{name},valve,{name},temp", lambda row: f"{good},1,{judged(row)},{row}"),
        "by name": wide(f"temp {name},valve,temp", lambda row: f"{judged(row)},1,{row}"),
        "for the row": wide(f"valve,temp,spare,{name}", lambda row: f"1,{row},0,{judged(row)}"),
        "long": long(lambda tag, row: f"{row},{judged(row) if tag == 'temp' else good}", f"value,{name}"),
    }
    assert_rows(read(write(content[form]), "marked as bad"), [0, 1, 2, 3, *range(6, 12)], (4,))


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("spare,Quality", lambda row: f"1,{'Bad' if row == 4 else 'Good'}"),
        ("pump status,status", lambda row: f"{row % 2},{row % 3}"),
        ("air quality,quality", lambda row: f"{192 - row},{row / 7}"),
        ("mode,status", lambda row: "auto," + ("Fault" if row == 4 else "Running")),
    ],
)
def test_signals_and_other_signals_qualities_drop_nothing(write, header, cell):
    path = write(wide(f"valve,Quality,temp,Quality,{header}", lambda row: f"1,Good,{row},Good,{cell(row)}"))
    assert_rows(read(path), ROWS)


def test_quality_codes_of_unknown_meaning_get_a_warning(write):
    assert_rows(
        read(write(long(lambda _, row: f"{row},{3 * (row == 4)}", "value,quality")), "meaning is unknown"), ROWS
    )


@pytest.mark.parametrize("word", ["Bad", "I/O Timeout", "Comm Fail", "[-11059] No Good Data", "Over Range", "####"])
@pytest.mark.parametrize(("row", "breaks"), [(0, ()), (4, (4,)), (11, ())])
def test_a_status_word_is_a_missing_value(write, word, row, breaks):
    log = read(write(wide("valve,temp", lambda each: f"1,{word if each == row else each}")), "marked as bad")
    assert_rows(log, [each for each in ROWS if each != row], breaks)


@pytest.mark.parametrize(
    "content",
    [
        wide("valve,temp", lambda row: f"{row}%,{row}.0 °C"),
        text("valve;temp", (f"{row},0 %;{row},0°C" for row in ROWS)),
        long(lambda tag, row: f"{row} {'%' if tag == 'valve' else '°C'}"),
    ],
)
def test_units_in_cells_join_the_names(write, content):
    log = read(write(content))
    assert (log.names, log.values.tolist()) == (("valve (%)", "temp (°C)"), [[row, row] for row in ROWS])


@pytest.mark.parametrize(
    "cell", [lambda row: f"{row + 1} {'kW' if row == 7 else 'W'}", lambda row: f"{row}{'k' * (row == 7)}"]
)
def test_a_unit_that_changes_is_refused(write, cell):
    with pytest.raises(DataError, match=r"line 9.*unit 'kW?' differs"):
        read(write(wide("valve,temp", lambda row: f"1,{cell(row)}")))


@pytest.mark.parametrize("trailer", ["Rows,12,", "Maximum,1,11\nMinimum,1,0", "Exported,2024-03-15 09:00:00,"])
@pytest.mark.parametrize("time", [stamp, lambda row: 60.0 * row + 0.5])
def test_a_trailer_is_dropped(write, time, trailer):
    content = text("time (s),valve,temp", [*(f"{time(row)},1,{row}" for row in ROWS), trailer])
    assert_rows(read(write(content), "below the data"), ROWS)


def panel(tags):
    days = [45365 + (480 + row) / 1440 for row in ROWS]
    rows = (
        f'"{tag}";"{stamp(row):%d.%m.%Y %H:%M:%S}";{row};1;{days[row] * 1e6:.4f}'.replace(".", ",").replace(",", ".", 2)
        for row in ROWS
        for tag in tags
    )
    return text('"VarName";"TimeString";"VarValue";"Validity";"Time_ms"', [*rows, '"$RT_COUNT$";25;;;'])


def test_an_operator_panel_s_export(write):
    assert_rows(read(write(panel(["valve", "temp"])), "below the data"), ROWS)
    with pytest.warns(DDKPCWarning, match="below the data"):
        table = read_table(write(panel(["temp"])))
    assert (table.time_base().dt, table.columns[-1].name) == (60, "temp")


def test_tag_paths_with_a_column_for_each_type_of_value(write):
    rows = (
        f"21boiler/{tag},{cells.format(row)},192,{1710403200000 + 60000 * row}"
        for row in ROWS
        for tag, cells in [("valve", "{},"), ("temp", ",{}")]
    )
    log = read(write(text("tagpath,intvalue,floatvalue,dataintegrity,t_stamp", rows)))
    assert (log.values.tolist(), log.dt) == ([[row, row] for row in ROWS], 60)


def test_two_devices_with_one_field_are_two_channels(write):
    rows = (f"{stamp(row)},temp,{room},{row * sign}" for row in ROWS for room, sign in [("hall", 1), ("lab", -1)])
    log = read_log(write(text("time,field,room,value", rows)), "temp hall", "temp lab")
    assert log.values.tolist() == [[row, -row] for row in ROWS]


@pytest.mark.parametrize("tag", ["vlave", "Valve", ""])
def test_a_mistyped_tag_gets_a_warning(write, tag):
    read(write(long().replace(f"valve,{stamp(11)}", f"{tag},{stamp(11)}")), f"line 24, have the tag {tag!r}")


def test_a_mistyped_value_gets_a_warning(write):
    log = read(
        write(long(lambda tag, row: "1O" if (tag, row) == ("temp", 10) else row)), "line 23, '1O' is not a number"
    )
    assert_rows(log, [*range(10), 11], (10,))


def autumn(row):
    """Local time in steps of 20 minutes. Row 6 is 02:00 for the second time."""
    return stamp(row - 3 * (row >= 6), 20, datetime(2024, 10, 27, 1))


@pytest.mark.parametrize("order", [1, -1])
def test_long_format_keeps_its_order_when_the_clocks_go_back(write, order):
    assert_rows(read(write(long(times=autumn, rows=ROWS[::order])), "split"), ROWS, (6,), 1200)


def test_alignment_leaves_out_the_hour_that_comes_twice(write):
    rows = [f"valve,{autumn(0)},5", f"valve,{autumn(7)},6", *(f"temp,{autumn(row)},{row}" for row in ROWS)]
    log = read(write(text("tag,time,value", rows)), "aligned")
    assert (log.values.tolist(), log.breaks) == ([[5, 0], [5, 1], [5, 2], [6, 9], [6, 10], [6, 11]], (3,))


def test_long_format_in_no_order_is_sorted(write):
    rows = np.random.default_rng(0).permutation(12).tolist()
    assert_rows(read(write(long(times=lambda row: stamp(row, 1, datetime(2024, 10, 27, 2)), rows=rows))), ROWS)


@pytest.mark.parametrize("order", [1, -1])
def test_names_keep_their_tags(write, order):
    header = ["Time,FC-11.OP,TI-12.PV", ",Steam valve,Outlet"][::order]
    path = write(text("\n".join([*header, ",%,degC"]), (f"{stamp(row)},1,{row}" for row in ROWS)))
    for names in [("FC-11.OP", "TI-12.PV"), ("Steam valve", "Outlet")]:
        first, second = read_log(path, *names).names
        assert first.startswith("FC-11.OP") and second.startswith("TI-12.PV") and second.endswith("(degC)")


def test_an_unnamed_time_column_over_a_row_of_unknown_units(write):
    log = read(write(text(";valve;temp\nms;inc;inc", (f"{4 * row};1;{row}" for row in ROWS))))
    assert (log.names, log.dt) == (("valve (inc)", "temp (inc)"), 0.004)


def test_two_channels_never_get_one_name(write):
    assert read_log(write(text("pump,pump,fan\nspeed,flow,speed", ["1,2,3", "3,4,5"])), 0, 2).names == (
        "pump speed",
        "fan speed",
    )
    path = write(text("T (K),T (K)", ["1,2", "3,4"]))
    assert read_log(path, 0, 1).names == ("T #0 (K)", "T #1 (K)")
    with pytest.raises(SettingError, match="several columns"):
        read_log(path, 0, "T")
