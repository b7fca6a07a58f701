"""The guard against hunting on random plants: what it ends after the gain has tripled, and what trips it falsely."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from common import in_parallel, show
from random_plants.case import Case
from random_plants.plant import Simulator
from random_plants.scoring import Score

import casadi_ddkpc as ddkpc

# The guard was developed on lower seeds.
FIRST_SEED = 300
PLANT_COUNT = 40
# In samples: when the trouble begins, how long the runs are, and how much of their end is judged.
ONSET = 100
TRIPLED_SAMPLES = 500
HARMLESS_SAMPLES = 350
LATE = 100
# In samples: from near the sample rate to far below any loop's bandwidth.
PERIODS = (8, 15, 25, 40, 80)
# Amplitudes of a load on all inputs, whose range is ±1.
LOADS = (0.1, 0.3)
# In standard deviations of the outputs. The logs have 0.003 to 0.03.
NOISES = (0.05, 0.1)


def _nothing(_: int) -> float:
    return 0.0


@dataclass(frozen=True)
class Trouble:
    """What happens from `ONSET` on. `swing` is the share of the way from the first set point to the next large one."""

    samples: int = HARMLESS_SAMPLES
    gain: float = 1.0
    noise: float = 0.0
    load: Callable[[int], float] = _nothing
    swing: Callable[[int], float] = _nothing


class Outcome(NamedTuple):
    """How a run ended, and whether the guard acted in it."""

    score: Score
    tripped: bool


def run(case: Case, model: ddkpc.Predictor, trouble: Trouble, *, guard: bool) -> Outcome:
    controller = ddkpc.design(model, solver="native", max_failures=None, hunting_guard=guard)
    measured = 0.0 if case.has_disturbance else None
    controller.reset(np.zeros(case.plant.inputs), np.zeros(case.plant.outputs), measured)
    simulator = Simulator(case.plant)
    rng = np.random.default_rng(case.seed)
    deviation = case.log.y.std(axis=0)
    first, _, second, *_ = case.set_points[1]
    errors, inputs, tripped = [], [], False
    for row in range(trouble.samples):
        now = trouble if row >= ONSET else Trouble()
        reference = first + now.swing(row) * (second - first)
        noise = max(case.noise_share, now.noise) * deviation * rng.standard_normal(len(deviation))
        u = controller.step(simulator.y[:, 0] + noise, reference, disturbance=measured)
        simulator.step(now.gain * u[:, None], case.conditions.load[0] + now.load(row))
        errors.append((simulator.y[:, 0] - reference) / deviation)
        inputs.append(u / case.log.u.std(axis=0))
        tripped = tripped or controller.last.calming > 0
    error = np.sqrt(np.mean(np.square(errors[-LATE:]), axis=0)).max()
    spread = np.std(inputs[-LATE:], axis=0).max()
    return Outcome(Score(cost=np.nan, error=float(error), spread=float(spread)), tripped)


def sine(amplitude: float, period: int) -> Callable[[int], float]:
    return lambda row: amplitude * np.sin(2 * np.pi * row / period)


def square(period: int) -> Callable[[int], float]:
    return lambda row: float(row % period < period / 2)


def harmless_troubles() -> dict[str, list[Trouble]]:
    """Return what must not trip the guard, by kind."""
    kinds = {f"noise of {noise}": [Trouble(noise=noise)] for noise in NOISES}
    for size in LOADS:
        kinds[f"periodic load of {size}"] = [Trouble(load=sine(size, period)) for period in PERIODS]
    kinds["moving set point"] = [Trouble(swing=swing) for swing in (sine(0.3, 10), sine(0.3, 40), square(24))]
    return kinds


class Result(NamedTuple):
    """One plant's runs. For each harmless run there is None, or after a trip its error over that without the guard."""

    unguarded: Score
    guarded: Score
    false_trips: dict[str, list[float | None]]


def judge(seed: int) -> Result:
    warnings.simplefilter("ignore", ddkpc.DDKPCWarning)
    # Plants with three inputs would take most of the time.
    case = Case(seed, inputs=2 if seed % 4 == 1 else 1)
    model = ddkpc.fit(case.log)

    def harm(trouble: Trouble) -> float | None:
        guarded = run(case, model, trouble, guard=True)
        return guarded.score.error / run(case, model, trouble, guard=False).score.error if guarded.tripped else None

    # A loop that hunts by itself rightly trips the guard. The many harmless runs are quick only with one input.
    is_tried = case.plant.inputs == 1 and run(case, model, Trouble(), guard=False).score.settles
    kinds = harmless_troubles() if is_tried else {}
    tripled = Trouble(TRIPLED_SAMPLES, gain=3.0)
    return Result(
        unguarded=run(case, model, tripled, guard=False).score,
        guarded=run(case, model, tripled, guard=True).score,
        false_trips={kind: [harm(each) for each in troubles] for kind, troubles in kinds.items()},
    )


def report(results: dict[int, Result]) -> None:
    hunting = {seed: each.guarded for seed, each in results.items() if each.unguarded.hunts}
    ended = sum(not each.hunts for each in hunting.values())
    settled = sum(each.settles for each in hunting.values())
    left = " ".join(str(seed) for seed, each in hunting.items() if not each.settles)
    header = ["plants", "hunt without the guard", "hunting ended", "and settled", "seeds that did not"]
    show("The gain triples in mid-run", header, [[len(results), len(hunting), ended, settled, left]])

    rows = []
    for kind in harmless_troubles():
        runs = [harm for each in results.values() for harm in each.false_trips.get(kind, [])]
        harms = [each for each in runs if each is not None]
        ratios = [np.median(harms), max(harms)] if harms else ["", ""]
        rows.append([kind, len(runs), len(harms), *ratios])
    header = ["", "runs", "trips", "median error ratio", "worst"]
    show("False trips, and the late error after one over that without the guard", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--plants", type=int, default=PLANT_COUNT)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.plants)
    report(dict(zip(seeds, in_parallel(judge, [(seed,) for seed in seeds]), strict=True)))
