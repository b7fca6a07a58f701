"""Held-out multi-step error on public logs, against least squares. docs/performance.md says where to get the files."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from common import in_parallel, show

import casadi_ddkpc as ddkpc

COLUMNS = {
    "robot_arm.dat": ([0], [1]),
    "ballbeam.dat": ([0], [1]),
    "tclab_1s.txt": ([1, 2], [3, 4]),
    "tclab_3s.txt": ([1, 2], [3, 4]),
}
SIZES = [(3, 10), (5, 10), (5, 20), (8, 10)]


def errors(training: ddkpc.Log, test: ddkpc.Log, past: int, horizon: int) -> tuple[float, float]:
    with warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        model = ddkpc.fit(training, past, horizon)
    (known, targets), (regressors, truth) = model.layout.windows(training), model.layout.windows(test)
    gains = np.linalg.lstsq(np.c_[known, np.ones(len(known))], targets, rcond=None)[0]
    misses = (np.subtract(*model.predict_windows(test)), regressors @ gains[:-1] + gains[-1] - truth)
    ours, theirs = (float(np.sqrt(np.mean(each**2))) for each in misses)
    return ours, theirs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, rows = parser.parse_args().folder, []
    tanks = [ddkpc.read_log(folder / "cascaded_tanks.csv", f"u{half}", f"y{half}") for half in ("Est", "Val")]
    cases = {"cascaded_tanks.csv": [(*tanks, *size) for size in SIZES]}
    for name, columns in COLUMNS.items():
        log = ddkpc.read_log(folder / name, *columns)
        cuts = [int(share * len(log)) for share in (0.5, 0.6, 0.7, 0.8)]
        cases[name] = [(log[:cut], log[cut:], *size) for cut in cuts for size in SIZES]
    for name, each in cases.items():
        ratios = np.divide(*np.transpose(in_parallel(errors, each)))
        rows.append([name, len(each), ratios.min(), np.median(ratios), ratios.max()])
    show("Test RMSE as a share of least squares'", ["log", "cases", "best", "median", "worst"], rows)
    show("Cascaded Tanks, past 5, horizon 20 (V)", ["default fit", "least squares"], [list(errors(*tanks, 5, 20))])
