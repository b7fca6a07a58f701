import numpy as np
import pytest
import scipy.signal

import casadi_ddkpc as ddkpc
from casadi_ddkpc.data.diagnosis import bandwidth, effective_moves, excitation_order, memory, saturated_share
from casadi_ddkpc.data.sampling import filtered
from casadi_ddkpc.data.windows import Layout


def test_a_log_is_a_two_dimensional_copy_that_cannot_change():
    u = np.arange(5.0)
    log = ddkpc.Log(u, [1, 2, 3, 4, 5], dt=0.1)
    u[0] = 9
    assert log.u.tolist() == [[0], [1], [2], [3], [4]]
    assert log.y.shape == (5, 1)
    with pytest.raises(ValueError, match="read-only"):
        log.u[0] = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"u": np.ones(4), "y": np.ones(5)}, "one row per sample"),
        ({"u": np.ones((2, 2, 2)), "y": np.ones(2)}, "shape"),
        ({"u": [], "y": []}, "shape"),
        ({"u": [1, 2, 3], "y": [1, np.nan, 3]}, "'y1' is NaN in row 1"),
        ({"u": [1, np.inf], "y": [1, 2]}, "infinite"),
        ({"u": ["a", "b"], "y": [1, 2]}, "real numbers"),
        ({"u": [1j, 2], "y": [1, 2]}, "real numbers"),
        ({"u": [1, 2], "y": [1, 2], "dt": 0}, "dt must be"),
        ({"u": [1, 2], "y": [1, 2], "input_names": ["a", "b"]}, "one name per column"),
    ],
)
def test_a_bad_log_names_the_cause(arguments, message):
    with pytest.raises(ddkpc.DDKPCError, match=message):
        ddkpc.Log(**arguments)


def test_logs_that_do_not_belong_together_are_not_joined():
    def log(names, dt=1.0):
        return ddkpc.Log(np.eye(2), [1, 2], dt, input_names=names)

    with pytest.raises(ddkpc.DataError, match="same order"):
        ddkpc.Log.join([log(["a", "b"]), log(["b", "a"])])
    with pytest.raises(ddkpc.DataError, match="sample times"):
        ddkpc.Log.join([log(["a", "b"]), log(["a", "b"], 2.0)])


@pytest.mark.parametrize("seed", range(20))
def test_windows_match_the_definition_and_span_no_break(seed):
    rng = np.random.default_rng(seed)
    past, horizon, inputs, outputs = (int(each) for each in rng.integers(1, 4, 4))
    lead = seed % 2
    records = [(rng.normal(size=(n, inputs)), rng.normal(size=(n, outputs))) for n in (12, rng.integers(1, 9), 9)]
    expected = [
        (
            np.concatenate([u[t - past : t], y[t - past + lead : t + lead], u[t : t + horizon]], axis=None),
            y[t + lead : t + lead + horizon].ravel(),
        )
        for u, y in records
        for t in range(past, len(u) - horizon - lead + 1)
    ]
    log = ddkpc.Log.join([ddkpc.Log(*record) for record in records])
    regressors, targets = Layout.of(log, past, horizon, "current" if lead else "paper").windows(log)
    np.testing.assert_array_equal(regressors, [regressor for regressor, _ in expected])
    np.testing.assert_array_equal(targets, [target for _, target in expected])


def test_a_slice_keeps_its_breaks():
    assert ddkpc.Log(np.arange(10), np.arange(10), breaks=[2, 6])[3:9].spans == [(0, 3), (3, 6)]


@pytest.mark.parametrize("signal", ddkpc.excitation.SIGNALS.values())
def test_signals_are_seeded_bounded_and_independent(signal):
    low, high = np.array([-1, 10]), np.array([3, 11])
    u = signal(2000, low, high, seed=1)
    assert u.shape == (2000, 2)
    assert ((low <= u) & (u <= high)).all()
    assert abs(np.corrcoef(u.T)[0, 1]) < 0.2
    np.testing.assert_array_equal(u, signal(2000, low, high, seed=1))
    assert not np.array_equal(u, signal(2000, low, high, seed=2))
    with pytest.raises(ddkpc.SettingError, match="below high"):
        signal(10, 1, 1)


def test_each_signal_has_its_defining_property():
    holds = np.diff(np.flatnonzero(np.diff(ddkpc.excitation.levels(2000, hold=(3, 6))[:, 0])))
    assert set(holds) == {3, 4, 5, 6}
    bits = ddkpc.excitation.prbs(127)[:, 0]
    assert {bits @ np.roll(bits, lag) for lag in range(1, 127)} == {-1}
    spectrum = np.abs(np.fft.rfft(ddkpc.excitation.multisine(200, bandwidth=0.3)[:, 0]))
    np.testing.assert_allclose(spectrum / spectrum[1], [0] + [1] * 30 + [0] * 70, atol=1e-9)
    assert ddkpc.excitation.pulses(8, width=4, noise=0)[:, 0].tolist() == [0.3] * 2 + [-0.3] * 4 + [0.3] * 2


def test_diagnosis_matches_theory():
    time = np.arange(1000.0)[:, None]
    # Each sine excites two orders, and what is left of the mean one more.
    assert excitation_order(np.sin(2 * np.pi * time / 10) + np.sin(2 * np.pi * time / 4), [(0, 1000)]) == 4
    assert effective_moves(time // 200) == pytest.approx(4)
    assert saturated_share(np.minimum(time[:, 0], 899)) == pytest.approx(0.1)

    assert memory(scipy.signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=100_000))) == 7
    assert bandwidth(np.sin(0.1 * time)) == pytest.approx(0.15, rel=0.02)


def test_shift_and_decimate_keep_to_each_record():
    rows = np.arange(10.0)
    log = ddkpc.Log(rows, 10 * rows, 0.5, d=-rows, breaks=[6, 9])
    down, up, slow = log.shift(1), log.shift(-1), log.decimate(3)
    assert (down.u.ravel().tolist(), down.breaks) == ([1, 2, 3, 4, 5, 7, 8], (5,))
    np.testing.assert_array_equal(down.values, down.u * [1, -1, 10] - [0, 0, 10])
    np.testing.assert_array_equal(up.values, up.u * [1, -1, 10] + [0, 0, 10])
    np.testing.assert_array_equal(log.shift(0).values, log.values)
    assert (slow.u.ravel().tolist(), slow.y.ravel().tolist()) == ([1, 4, 7, 9], [0, 30, 60, 90])
    assert (slow.dt, slow.breaks) == (1.5, (2, 3))
    with pytest.raises(ddkpc.SettingError, match="leaves no rows"):
        log.shift(6)


@pytest.mark.parametrize("channels", [1, 2])
def test_transposed_arrays_are_refused(channels):
    with pytest.raises(ddkpc.DataError, match="transpose"):
        ddkpc.Log(np.ones((channels, 500)), np.ones((channels, 500)))


@pytest.mark.parametrize("shape", [(1,), (2, 3), (40,), (40, 2)])
def test_filtered_agrees_with_scipy(shape):
    signal, taps = np.random.default_rng(0).normal(size=shape), ([0, 0.5, 0.2], [1, -0.9, 0.1, 0.05])
    np.testing.assert_allclose(filtered(*taps, signal), scipy.signal.lfilter(*taps, signal, axis=0), atol=1e-12)
