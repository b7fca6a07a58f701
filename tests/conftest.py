import os

import pytest

# Workers that each start a BLAS pool slow each other down. This must come before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"


def pytest_xdist_auto_num_workers():
    """One more than the cores, since the tests of rigs mostly wait for the next sample."""
    return min((os.cpu_count() or 1) + 1, 4)


@pytest.fixture
def no_rehearsal(monkeypatch):
    """`fit` leaves the loop's tuning at its defaults. Rehearsal is slow with long dead times and rarer kernels."""
    monkeypatch.setattr("casadi_ddkpc.fitting.finishing._with_tuning", lambda rehearsal, model, *_, **__: model)


@pytest.fixture
def virtual_clock(monkeypatch):
    """Time passes only in `time.sleep`, and then at once. So runs are quick, and the same on a busy machine."""
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    monkeypatch.setattr("time.sleep", lambda seconds: now.__setitem__(0, now[0] + max(seconds, 1e-12)))
