"""Outputs that a historian has filled in, and real ones that look so."""

import numpy as np
import pytest
import scipy.signal

from casadi_ddkpc import Log, excitation
from casadi_ddkpc.fitting.diagnostics.log_concerns import log_concerns
from casadi_ddkpc.fitting.preparation import prepared

ROWS = np.arange(900)
U = excitation.levels(900, hold=(5, 40), seed=1)[:, 0]
UNEVEN = np.append(0, np.cumsum(np.random.default_rng(0).integers(5, 16, 85)))


def lagged(u, pole=0.85):
    return scipy.signal.lfilter([0, 1 - pole], [1, -pole], u)


Y = lagged(U) + np.random.default_rng(1).normal(0, 0.005, 900)


def joined(kept, y=Y):
    return np.interp(ROWS, kept, y[kept])


def held(kept):
    return Y[kept[np.searchsorted(kept, ROWS, "right") - 1]]


def compressed(tolerance):
    """Keep a reading whenever the line from the last kept one would miss another by more than the tolerance."""
    kept = [0]
    for row in ROWS[2:]:
        piece = Y[kept[-1] : row + 1]
        if np.abs(piece - np.linspace(piece[0], piece[-1], len(piece))).max() > tolerance:
            kept.append(row - 1)
    return joined([*kept, ROWS[-1]])


def concerns(y, u=U):
    log, repairs = prepared(Log(u, y, output_names=["lab"]))
    return [*repairs, *log_concerns(log)]


FILLED = {
    "even": (joined(ROWS[::10]), "every 10 rows and joined"),
    "fine": (joined(ROWS[::5]), "every 5 rows and joined"),
    "with a flat end": (joined(ROWS[::30]), "every 30 rows and joined"),
    "uneven": (joined(UNEVEN).round(4), "joined"),
    "coarsely rounded": (joined(ROWS[::10]).round(2), "every 10 rows and joined"),
    "single precision": ((joined(ROWS[::10]) + 300).astype(np.float32), "every 10 rows and joined"),
    "drifting": (joined(ROWS[::6], Y + ROWS / 400).round(3), "every 6 rows and joined"),
    "swinging door": (compressed(0.05).round(4), "joined"),
    "held": (held(ROWS[::8]).round(2), "every 8 rows and held"),
    "held unevenly": (held(UNEVEN), "held"),
}


@pytest.mark.parametrize("kind", FILLED)
def test_the_filling_is_named_and_nothing_else_is_blamed(kind):
    y, words = FILLED[kind]
    (concern,) = concerns(y)
    assert (concern.code, concern.severity) == ("interpolated_output", "caution")
    assert "'lab'" in concern.text
    assert words in concern.text


@pytest.mark.parametrize("y", [joined(ROWS[::2]), joined(ROWS[::3]), held(ROWS[::2])])
def test_a_fine_filling_is_a_note(y):
    assert [(each.code, each.severity) for each in concerns(y)] == [("interpolated_output", "note")]


REAL = {
    "integrator": np.append(np.zeros(4), np.cumsum(U))[:900],
    "rounded integrator": np.append(0, np.cumsum(0.02 * U))[:900].round(3),
    "static": np.append([0, 0], U**3)[:900],
    "smooth": lagged(lagged(U)).round(3),
    "coarse": Y.round(1),
    "coarse on a curve": np.exp(1.5 * (Y / 4).round(2) * 4),
    "coarse and drifting": (lagged(U) / 2 + ROWS / 1800).round(2),
}


@pytest.mark.parametrize("kind", REAL)
def test_a_plant_is_not_taken_for_a_historian(kind):
    assert "interpolated_output" not in [each.code for each in concerns(REAL[kind])]


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_plant_under_a_clocked_input_is_not_either(seed):
    u = np.repeat(excitation.levels(200, hold=(1, 4), seed=seed)[:, 0], 10)
    assert concerns(lagged(u, 0.97).round(2), u) == []


def test_a_held_command_in_the_place_of_an_output_is_called_swapped():
    assert [each.code for each in concerns(U, u=Y)] == ["swapped_roles"]
