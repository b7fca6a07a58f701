"""The noisy vehicle under ten different excitations: our default beside the paper's settings."""

from common import in_parallel, scenario, show

from casadi_ddkpc.studies import run_scenario

EXCITATIONS = [
    *(
        {"signal": "pulses", "amplitude": height, "width": width}
        for height, width in [(0.3, 300), (0.5, 100), (0.8, 50), (0.2, 150)]
    ),
    {"signal": "levels", "hold": [5, 40]},
    {"signal": "levels", "hold": [1, 10]},
    {"signal": "prbs", "hold": 5},
    {"signal": "prbs", "hold": 20, "low": -0.5, "high": 0.5},
    {"signal": "multisine", "bandwidth": 0.2},
    {"signal": "multisine", "bandwidth": 1.0},
]


def settled(seed: int, excitation: dict[str, object]) -> list[object]:
    controllers = {
        "default": {},
        "past 3": {"fit": {"past": 3}},
        "past 3, offset-free": {"fit": {"past": 3}, "offset_free": True},
        "the paper's settings": scenario("vehicle_noisy").content["controllers"]["gaussian_ipopt"]
        | {"solver": "fastgd"},
    }
    changes = {"excitation": excitation | {"samples": 600}, "controllers": controllers, "control.max_failures": 1000}
    runs = run_scenario(scenario("vehicle_noisy", changes), seed).runs
    name = " ".join(f"{key}={value}" for key, value in excitation.items())
    return [name, seed, *(run.error or float(abs(run.y[-250:] - 0.5).max()) for run in runs.values())]


if __name__ == "__main__":
    rows = in_parallel(settled, enumerate(EXCITATIONS))
    show(
        "Largest error over the last 5 s of 20",
        ["excitation", "seed", "default", "past 3", "past 3, offset-free", "paper"],
        rows,
    )
