import subprocess
import sys

import distributed
import pytest
from support import SMALL_SCENARIO, small_scenario

import casadi_ddkpc as ddkpc
from casadi_ddkpc.studies import run_scenario, sweep, sweeps
from casadi_ddkpc.studies.study import TIMINGS

VARY = {"control.R_delta": [0.01, 1.0]}
FRAGILE = """
import os, pathlib
from casadi_ddkpc.plants import Pendulum

class Fragile(Pendulum):
    def __init__(self, fate="live", mark=""):
        super().__init__()
        if fate == "raise":
            raise ZeroDivisionError("broken")
        if fate == "die" or (fate == "die once" and not os.path.exists(mark)):
            pathlib.Path(mark).touch()
            os._exit(1)
"""


def results(study):
    return [{key: value for key, value in row.items() if key not in TIMINGS} for row in study.rows]


def quick_scenario(folder=".", **changes):
    return small_scenario(folder, fit__kernel="none", **changes).only(["default"])


def fragile_scenario(folder):
    (folder / "fragile_plant.py").write_text(FRAGILE)
    return quick_scenario(folder, plant={"name": "fragile_plant:Fragile", "mark": str(folder / "died")})


@pytest.fixture(scope="module")
def scheduler():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster.scheduler_address


def test_serial_parallel_and_cluster_sweeps_agree_exactly(scheduler):
    scenario = quick_scenario()
    serial = sweep(scenario, VARY, 2, workers=1)
    assert (
        results(serial)
        == results(sweep(scenario, VARY, 2, workers=2))
        == results(sweep(scenario, VARY, 2, scheduler=scheduler))
    )
    assert (
        serial.rows[3]["cost"]
        == run_scenario(scenario.changed({"control.R_delta": 1.0}), seed=1).metrics["default"]["cost"]
    )


def test_a_lost_worker_is_replaced_and_a_failed_run_is_a_row(tmp_path):
    study = sweep(
        fragile_scenario(tmp_path),
        {"plant.fate": ["die once", "raise", "die", "live"]},
        workers=2,
        out=tmp_path / "out",
    )
    assert [row["error"] for row in study.rows] == [
        None,
        "ZeroDivisionError: broken",
        "The worker process died 3 times in this run.",
        None,
    ]
    assert study.rows[0]["cost"] == study.rows[3]["cost"]
    assert "broken" in (tmp_path / "out/sweep.csv").read_text()


def test_a_cluster_sweep_survives_the_loss_of_a_worker(tmp_path, scheduler):
    study = sweep(fragile_scenario(tmp_path), {"plant.fate": ["die once", "live"]}, scheduler=scheduler)
    assert (tmp_path / "died").exists()
    assert study.rows[0]["cost"] == study.rows[1]["cost"]


def test_a_stopped_sweep_resumes_where_it_was(tmp_path, monkeypatch):
    scenario, real, calls = quick_scenario(), sweeps.run_scenario, []

    def stopped_once(case):
        calls.append(case)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(case)

    monkeypatch.setattr(sweeps, "run_scenario", stopped_once)
    with pytest.raises(KeyboardInterrupt):
        sweep(scenario, VARY, 2, workers=1, out=tmp_path)
    resumed = sweep(scenario, VARY, 2, workers=1, out=tmp_path)
    assert len(calls) == 5
    assert results(resumed) == results(sweep(scenario, VARY, 2, workers=1))
    changed = sweep(scenario.changed({"control.Q": 1}), VARY, 1, workers=1, out=tmp_path)
    assert changed.rows[0]["cost"] != resumed.rows[0]["cost"]


def test_a_misspelt_key_is_refused_before_anything_runs():
    with pytest.raises(ddkpc.SettingError, match="Did you mean 'R_delta'"):
        sweep(small_scenario(), {"control.Rdelta": [1]})


def test_a_scheduler_without_workers_is_named(capsys):
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        pytest.raises(ddkpc.SettingError, match="no workers"),
    ):
        sweep(small_scenario(), scheduler=cluster.scheduler_address, worker_wait=0.2)
    assert "Waiting" in capsys.readouterr().err


def test_the_workers_end_with_a_sweep_that_is_terminated(tmp_path):
    (tmp_path / "stuck.py").write_text(
        "import time\nclass Stuck:\n    reset = step = None\n"
        "    def __init__(self): print('here', flush=True); time.sleep(300)"
    )
    (tmp_path / "stuck.toml").write_text(SMALL_SCENARIO.replace('"pendulum"', '"stuck:Stuck"'))
    line = [sys.executable, "-m", "casadi_ddkpc", "sweep", "stuck.toml", "--seeds", "2", "--workers", "2"]
    with subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        process.terminate()
        # The workers hold the pipe open for as long as they live.
        assert b"Sweep" not in process.communicate(timeout=60)[0]
