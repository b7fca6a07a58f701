import os

# Workers that each start a BLAS pool slow each other down. This must come before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"


def pytest_xdist_auto_num_workers():
    """One more than the cores, since the tests of rigs mostly wait for the next sample."""
    return min((os.cpu_count() or 1) + 1, 4)
