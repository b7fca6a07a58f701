"""Columns that are not logged in every row, and signals that are logged on change."""

import numpy as np
import pytest

from casadi_ddkpc.data.readers import read_log
from casadi_ddkpc.support.errors import DDKPCWarning

COUNT = 600


def plant(seed=0):
    """Return a valve that rests for long, and a temperature in steps of 0.1 that comes to rest too."""
    u, y = np.repeat(np.random.default_rng(seed).permutation(10) + 1.0, COUNT // 10), np.zeros(COUNT)
    for row in range(1, COUNT):
        y[row] = 0.85 * y[row - 1] + 0.15 * u[row - 1]
    return u, y.round(1)


def changes(values):
    return np.append(True, np.diff(values) != 0)


def export(write, form, **signals):
    """Each signal is its values, and the rows in which it is logged."""
    if form == "long":
        rows = [
            f"{name},{row},{values[row]}" for name, (values, kept) in signals.items() for row in np.flatnonzero(kept)
        ]
        return write("\n".join(["tag,time (s),value", *rows, ""]))
    cells = [[f"{values[row]}" * int(kept[row]) for values, kept in signals.values()] for row in range(COUNT)]
    rows = [",".join([str(row), *each]) for row, each in enumerate(cells) if any(each)]
    return write("\n".join([",".join(["time (s)", *signals]), *rows, ""]))


def aligned(path, **options):
    with pytest.warns(DDKPCWarning, match="aligned"):
        return read_log(path, "u", "y", **options)


ALL = np.ones(COUNT, bool)


@pytest.mark.parametrize("form", ["long", "wide"])
@pytest.mark.parametrize("input_on_change", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_an_output_that_is_logged_on_change_holds_through_its_rests(write, form, input_on_change, seed):
    u, y = plant(seed)
    log = aligned(export(write, form, u=(u, changes(u) | (not input_on_change)), y=(y, changes(y))))
    assert (log.dt, log.breaks) == (1, ()) and len(log) > COUNT - 45
    np.testing.assert_array_equal(log.values, np.column_stack([u, y])[: len(log)])


def test_an_outage_of_such_an_output_is_still_a_gap(write):
    u, y = plant()
    step = 60 * (np.abs(np.diff(u[::60])).argmax() + 1)
    kept = changes(y)
    kept[step : step + 25] = False
    assert len(aligned(export(write, "long", u=(u, ALL), y=(y, kept))).breaks) == 1


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("digits", [1, 6])
def test_outages_of_a_signal_with_a_fixed_rate_are_never_filled(write, seed, digits):
    u, y = plant(seed)
    y = (y + 0.05 * np.random.default_rng(seed).normal(size=COUNT)).round(digits)
    kept = np.arange(COUNT) % 120 // 10 != 4
    for lossy in "uy":
        path = export(write, "long", u=(u, kept | (lossy != "u")), y=(y, kept | (lossy != "y")))
        assert len(aligned(path).breaks) == 5


def test_a_busy_input_holds_while_it_is_saturated(write):
    u = np.sin(np.arange(COUNT) / 100).clip(-2, 0.95)
    log = aligned(export(write, "long", u=(u, changes(u)), y=(plant()[1], ALL)))
    assert log.breaks == ()
    np.testing.assert_array_equal(log.u[:, 0], u)


@pytest.mark.parametrize("levels", [[0, 1] * 5 + [1] * 5, [1, 2, 3, 4, 5, 5, 5, 5, 20, 19, 18, 17, 16, 15, 15]])
def test_an_input_that_changes_at_even_times_holds_through_a_rest(write, levels):
    u = np.repeat(levels, 40)
    np.testing.assert_array_equal(aligned(export(write, "wide", u=(u, changes(u)), y=(plant()[1], ALL))).u[:, 0], u)


@pytest.mark.parametrize("every", [2, 15])
def test_the_rows_of_an_unchosen_column_leave_the_time_base_alone(write, every):
    u, y = plant()
    sampled, events = np.arange(COUNT) % every == 0, np.arange(COUNT) % 7 == 3
    log = read_log(export(write, "wide", u=(u, sampled), y=(y, sampled), pump=(u, events)), "u", "y")
    assert (log.dt, log.breaks, log.y[:, 0].tolist()) == (every, (), y[::every].tolist())


@pytest.mark.parametrize("resample", [1, 2, 10])
@pytest.mark.parametrize("sparse", ["u", "y"])
def test_resampling_does_not_shred_a_sparse_column(write, sparse, resample):
    u, y = plant()[0], np.arange(COUNT, dtype=float)
    kept = {"u": ALL, "y": ALL, sparse: changes(u) if sparse == "u" else y % 5 == 0}
    log = aligned(export(write, "wide", u=(u, kept["u"]), y=(y, kept["y"])), resample=resample)
    assert log.breaks == () and len(log) * resample > COUNT - 10
    np.testing.assert_allclose(log.values, np.column_stack([u, y])[::resample][: len(log)])


def test_an_input_is_not_held_through_a_status_word(write):
    u, y = plant()
    cells, kept = u.astype(object), changes(u)
    cells[130], kept[130] = "Comm Fail", True
    with pytest.warns(DDKPCWarning, match="marked as bad"):
        log = aligned(export(write, "wide", u=(cells, kept), y=(y, ALL)))
    assert (log.breaks, len(log)) == ((130,), COUNT - 50)
