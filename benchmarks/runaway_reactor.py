"""An unstable reactor whose logs hold flare-ups: the highest temperature that each fitted loop lets it reach."""

import argparse
import math
import warnings
from typing import Any

import numpy as np
from common import in_parallel, show

import casadi_ddkpc as ddkpc
from casadi_ddkpc.studies import record

# In K from 350.
SET_POINTS = np.repeat([10, -10, 5, -15, 0], 40)
NOISE = 0.2
SETTINGS: dict[str, dict[str, Any]] = {"design": {}, "own weights": {"Q": 1, "R_delta": 0.04, "offset_free": False}}
LOGS = 20


class Reactor:
    """An exothermic stirred tank at its unstable steady state. y is in K from 350, and the coolant u from 300."""

    rest_input = (0.0,)

    def reset(self) -> np.ndarray:
        self.feed, self.kelvin = 0.5, 350.0
        return np.zeros(1)

    def step(self, u: np.ndarray) -> np.ndarray:
        substep = 0.00125  # In minutes. A sample has 40.
        for _ in range(40):
            burnt = self.feed * (1 - math.exp(-substep * 7.2e10 * math.exp(-8750 / self.kelvin)))
            cooling = 350 - self.kelvin + 2.09 * (300 + u[0] - self.kelvin)
            self.feed += substep * (1 - self.feed) - burnt
            self.kelvin += substep * cooling + 209 * burnt
        return np.array([self.kelvin - 350])


def flaring_log(seed: int) -> ddkpc.Log:
    """Log it under a P controller with an added signal, which loses it about a dozen times."""
    wanted = ddkpc.excitation.levels(1500, -20, 15, hold=(10, 40), seed=seed)
    added = ddkpc.excitation.levels(1500, -9, 9, hold=(1, 5), seed=seed + 9)

    def control(row: int, y: np.ndarray) -> np.ndarray:
        return np.clip(5 * (wanted[row] - y) + added[row], -30, 30)

    return record(Reactor(), np.zeros(1500), noise=NOISE, seed=seed, feedback=control)


def hottest(model: ddkpc.Predictor, settings: dict[str, Any]) -> float:
    """Return the highest temperature of a closed-loop run, in K."""
    controller, plant = ddkpc.design(model, solver="native", max_failures=None, **settings), Reactor()
    temperatures = [plant.reset()]
    controller.reset(0, 0)
    for goal, noise in zip(SET_POINTS, np.random.default_rng(0).normal(0, NOISE, len(SET_POINTS)), strict=True):
        temperatures.append(plant.step(controller.step(temperatures[-1] + noise, goal)))
    return 350 + float(np.max(temperatures))


def figures(seed: int) -> list[Any]:
    with warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        model = ddkpc.fit(flaring_log(seed), progress=False)
        peaks = [round(hottest(model, each)) for each in SETTINGS.values()]
    codes = [each.code for each in model.concerns if each.severity != "note"]
    return [seed, model.horizon, model.offset_speed, *peaks, " ".join([model.verdict, *codes])]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=200, help="the rules were developed on those below 200")
    first = parser.parse_args().first_seed
    rows = in_parallel(figures, [(seed,) for seed in range(first, first + LOGS)])
    show(
        "The highest temperature in K, for set points up to 360",
        ["seed", "horizon", "speed", *SETTINGS, "verdict"],
        rows,
    )
