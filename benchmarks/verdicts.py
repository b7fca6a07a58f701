"""The verdict on sound and on spoilt logs, beside what the designed controller then does on the true plant."""

import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import hard_plants as plants
import numpy as np
from common import arguments, in_parallel, show
from hard_cases import CASES, OTHERS, Case, random_levels

import casadi_ddkpc as ddkpc
from casadi_ddkpc import Log, excitation
from casadi_ddkpc.plants import Drifting, Pendulum
from casadi_ddkpc.studies import record

ALL = CASES | OTHERS
HOSTS = {
    False: ("dead time", "friction", "inverse response"),
    True: ("heat exchanger", "light damping", "saturating sensor"),
}
SEVERAL = {False: "four by four", True: "three by three"}


def with_y(log: Log, change: Any) -> Log:
    y = log.y.copy()
    change(y)
    return Log(log.u, y)


def spiked(log: Log, rng: np.random.Generator) -> Log:
    """Add spikes of five standard deviations to 1 % of the readings."""
    hit = rng.permuted(np.arange(log.y.size) < log.y.size // 100).reshape(log.y.shape)
    return Log(log.u, log.y + 5 * log.y.std(axis=0) * hit * rng.choice([-1, 1], hit.shape))


def at_a_fixed_set_point(case: Case, seed: int, rng: np.random.Generator) -> Log:
    """Log a P, PI or on-off controller that works against a restless load."""
    loads, total, kind = rng.normal(0, 0.4, 1001), 0.0, seed % 3

    def control(row: int, y: Any) -> Any:
        nonlocal total
        total -= 0.02 * y * (kind == 1)
        return -0.4 * np.sign(y) if kind == 2 else np.clip(total - 0.5 * y, -1, 1)

    plant = Drifting(case.plant(), {"load": lambda sample, _: loads[sample]})
    return record(plant, np.zeros(1000), noise=case.log(seed)[1], seed=seed, feedback=control)


def spoilt(fault: str, others: bool, seed: int) -> tuple[Case | None, Log]:
    """Return a log with one fault, and the case that its controller can be tried on, if there is one."""
    rng, case = np.random.default_rng([seed, 7]), ALL[HOSTS[others][(seed + len(fault)) % 3]]
    log, noise = case.log(seed)
    match fault:
        case "feedback":
            return case, at_a_fixed_set_point(case, seed, rng)
        case "inputs_move_together":
            case = ALL[SEVERAL[others]]
            u = case.log(seed)[0].u.copy()
            u[:, 1] = 0.8 * u[:, 0] + rng.normal(0, 0.01, len(u))
            return case, record(case.plant(), u, noise=case.log(seed)[1], seed=seed)
        case "input_without_effect":
            return None, Log(np.c_[log.u, excitation.levels(len(log), seed=seed + 77)], log.y)
        case "swapped_roles":
            return None, Log(log.y, log.u)
        case "time_column":
            return None, Log(np.c_[np.cumsum(rng.uniform(0.09, 0.11, len(log))), log.u], log.y)
        case "output_early":
            case = ALL["dead zone" if not others else "light damping"] if seed % 2 else ALL["friction"]
            return case, case.log(seed)[0].shift(-1)
        case "few_moves":
            return case, record(case.plant(), np.repeat(rng.uniform(-1, 1, 4), 150), noise=noise, seed=seed)
        case "saturated_sensor":
            return case, Log(log.u, np.minimum(log.y, np.quantile(log.y, 0.85)))
        case "frozen_sensor":
            start = rng.integers(100, 800)
            return case, with_y(log, lambda y: y[start : start + 80].fill(y[start, 0]))
        case "sampled_too_fast":
            fast = Case(plants.two_lags(60, 100 + 80 * others), random_levels((60, 400)), 6000, hold=1000)
            return fast, fast.log(seed)[0]
        case "left_operating_region":
            u = excitation.levels(1000, -4, 4, hold=(2, 10), seed=seed)
            u[(start := rng.integers(400, 800)) : start + 25] = 14
            return None, record(Pendulum(), u, noise=0.01, seed=seed)
        case "no_better_than_holding":
            return case, Log(log.u, 0.02 * log.y + np.cumsum(rng.normal(0, 0.05, log.y.shape), axis=0))
        case "spikes":
            return case, spiked(log, rng)
        case _:
            return case, with_y(log, lambda y: y.put(rng.choice(len(y), 8), -127))


FAULTS = (
    *("feedback", "inputs_move_together", "input_without_effect", "swapped_roles", "time_column", "output_early"),
    *("few_moves", "saturated_sensor", "frozen_sensor", "sampled_too_fast", "left_operating_region"),
    *("no_better_than_holding", "spikes", "error_codes"),
)


def in_episodes(case: Case, seed: int) -> Log:
    return Log.join([case.experiment(case.plant(), 40, case.log(seed)[1], 100 * seed + each) for each in range(30)])


def quiet_fit(log: Log) -> ddkpc.Predictor:
    with warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        return ddkpc.fit(log)


def settled_error(case: Case, model: ddkpc.Predictor, seed: int) -> float:
    """Return the designed loop's settled error without noise, as a share of the set points' span.

    The set points shrink to stay within reach.
    """
    longer = replace(case, hold=3 * case.hold, levels=np.multiply(case.levels, 0.7), noise=0.0)
    with warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        controller = ddkpc.design(model, solver="native")
    run = longer.run(controller, seed)
    return np.inf if run.error else run.settled_rmse() / np.ptp(longer.levels)


def judged(kind: str, others: bool, seed: int) -> tuple[str, list[str], bool | None]:
    """Return the verdict, its causes, and whether the designed loop failed, if it can be run."""
    if kind in FAULTS:
        case, log = spoilt(kind, others, seed)
    else:
        case = ALL[HOSTS[others][seed % 3]] if kind == "short episodes" else ALL[kind]
        log = in_episodes(case, seed) if kind == "short episodes" else case.log(seed)[0]
    model = quiet_fit(log)
    codes = [each.code for each in model.concerns if each.severity != "note"]
    return model.verdict, codes, None if case is None else not settled_error(case, model, seed) < 0.05


def cost_of_spikes(name: str, seed: int) -> float:
    case, costs = ALL[name], []
    for log in (case.log(seed)[0], spiked(case.log(seed)[0], np.random.default_rng([seed, 7]))):
        controller = ddkpc.Controller(quiet_fit(log), solver="native", offset_free=case.offset_free, **case.control)
        costs.append(case.cost(case.run(controller, seed)))
    return 100 * (costs[1] / costs[0] - 1)


def table(kinds: list[str], others: bool, seeds: range) -> list[list[Any]]:
    rows = []
    results = iter(in_parallel(judged, [(kind, others, seed) for kind in kinds for seed in seeds]))
    for kind in kinds:
        verdicts, causes, failed = zip(*(next(results) for _ in seeds), strict=True)
        counts = [verdicts.count(each) for each in ("good", "caution", "unusable")]
        wrong = sum(bool(bad) and verdict == "good" for bad, verdict in zip(failed, verdicts, strict=True))
        rest = Counter(code for each in causes for code in set(each) if code != kind)
        named = sum(kind in each for each in causes) if kind in FAULTS else None
        loops = None if failed[0] is None else sum(failed)
        rows.append([kind, *counts, named, loops, wrong, ", ".join(f"{code} {count}" for code, count in rest.items())])
    return rows


if __name__ == "__main__":
    names, seeds = arguments(__doc__, CASES, OTHERS)
    others = names[0] in OTHERS
    header = ["log", "good", "caution", "unusable", "own cause", "loops that fail", "of those, good", "other causes"]
    show("Sound logs", header, table([*names, "short episodes"], others, seeds[:3]))
    show("Spoilt logs", header, table(list(FAULTS), others, seeds[:3]))
    added = in_parallel(cost_of_spikes, [(name, seeds[0]) for name in names])
    show(
        "What spikes add to the closed-loop cost",
        ["case", "%"],
        [list(each) for each in zip(names, added, strict=True)],
    )
