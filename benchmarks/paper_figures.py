"""Our version of each of the paper's six figures of results, drawn from the scenario files."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from common import in_parallel, scenario
from scipy.ndimage import uniform_filter1d

from casadi_ddkpc import DDKPCWarning
from casadi_ddkpc.studies import Study, run_scenario
from casadi_ddkpc.support import plots

PICTURES = Path(__file__).parent.parent / "docs" / "images"
PERIODS = (1, 5, 10, 20, 30)


def study_of(name: str, controllers: list[str]) -> Study:
    """Run some controllers of a scenario, and print their figures."""
    # The paper's predictors get poor verdicts, which docs/paper.md goes into.
    with warnings.catch_warnings(action="ignore", category=DDKPCWarning):
        study = run_scenario(scenario(name).only(controllers))
    print(f"\n{study}", flush=True)
    return study


def walk(name: str, labels: dict[str, str]) -> Any:
    """Draw the robot's runs as means over a second, with the velocities' gait ripple faintly behind them."""
    study = study_of(name, list(labels))
    axes = plots.figure(study.channels)
    for number, (controller, label) in enumerate(labels.items()):
        run = study.runs[controller]
        velocities = run.y + run.setpoint
        u, y = (uniform_filter1d(each, round(1 / run.dt), axis=0) for each in (run.u, velocities))
        replace(run, u=u, y=y - run.setpoint).plot(axes, label)
        for each, velocity in zip(axes, velocities.T, strict=False):
            each.plot(run.time + run.dt, velocity, color=f"C{number}", alpha=0.25, linewidth=0.7, zorder=1)
    return axes


def draw_outputs(axes: Any, study: Study, labels: dict[str, str]) -> None:
    """Draw a single output alone."""
    unseen = plots.figure(1)[0]
    for controller, label in labels.items():
        study.runs[controller].plot([axes, unseen], label)


def nominal() -> Any:
    labels = {
        "gaussian_ipopt": "Gaussian, NLP",
        "gaussian_fastgd": "Gaussian, FastGD",
        "gaussian_gd": "Gaussian, GD",
        "polynomial": "polynomial",
        "linear_ddpc": "linear DDPC",
        "default": "our default",
    }
    study, axes = study_of("vehicle_nominal", list(labels)), plots.figure(2)
    axes[0].figure.set_figheight(6)
    for controller, label in labels.items():
        study.runs[controller].plot(axes, label)
    return axes


def drift() -> Any:
    return Study(scenario("vehicle_drifting")).plot_drift(plots.figure(2))


def online() -> Any:
    solvers = {
        "static_fastgd": "static FastGD",
        "static_gd": "static GD",
        "online_fastgd_10": "online FastGD",
        "online_gd": "online GD",
        "default": "our default",
    }
    periods = {f"online_fastgd_{period}": f"T₀ = {period}" for period in PERIODS}
    noisy = {"static_fastgd": "noisy, static", "online_fastgd": "noisy, online", "default": "noisy, our default"}
    without_noise = study_of("vehicle_drifting", list(solvers | periods))
    axes = plots.figure(3)
    axes[0].figure.set_figheight(8.5)
    draw_outputs(axes[0], without_noise, solvers)
    draw_outputs(axes[1], without_noise, periods)
    draw_outputs(axes[2], study_of("vehicle_drifting_noisy", list(noisy)), noisy)
    axes[1].set_ylim(0.41, 0.51)
    axes[-1].set_xlabel("time (s)")
    return axes


def forward() -> Any:
    labels = {"nominal": "nominal", "paper_nlp": "NLP-DDKPC", "paper_gd": "GD-DDKPC", "integrator": "integrator"}
    return walk("quadruped_forward", labels)


def switching() -> Any:
    labels = {"nominal": "nominal", "paper_static": "static", "paper_online": "online", "integrator": "integrator"}
    return walk("quadruped_switching", labels)


def planar() -> Any:
    return walk("quadruped_planar", {"nominal": "nominal", "paper_gd": "GD-DDKPC", "integrator": "integrator"})


FIGURES: dict[str, Callable[[], Any]] = {
    each.__name__: each for each in (online, nominal, drift, forward, switching, planar)
}


def write(name: str, folder: Path) -> Path:
    path = folder / f"paper-{name}.png"
    plots.save(FIGURES[name](), path)
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(FIGURES), default=list(FIGURES))
    parser.add_argument("--out", type=Path, default=PICTURES, help="default: docs/images")
    given = parser.parse_args()
    print("\nPictures:", *in_parallel(write, [(name, given.out) for name in given.only]), sep="\n")
