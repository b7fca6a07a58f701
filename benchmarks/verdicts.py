"""The verdict on sound and on spoilt logs, beside what the designed controller then does on the true plant."""

import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import hard_plants as plants
import numpy as np
import scipy.signal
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


def on_a_schedule(case: Case, seed: int, at_night: str) -> Log:
    """Log a PI controller that holds one set point by day. By night the input is "held", "moved" by hand, or "off".

    While it is off the plant does not feel it, and it rests at a limit.
    """
    rows = np.arange(1201)
    is_day = rows % 120 < 60
    shocks = np.random.default_rng([seed, 8]).normal(0, 0.03, len(rows))
    loads = scipy.signal.lfilter([1], [1, -0.97], shocks) + 0.2 * np.sin(rows / 19)
    by_hand = excitation.levels(len(rows), hold=(4, 20), seed=seed)
    plant = case.plant()
    y = plant.reset()
    u = total = np.zeros(1)
    logged = []
    for row, noise in zip(rows, np.random.default_rng(seed).normal(0, 0.003, len(rows)), strict=True):
        reading = y + noise
        if is_day[row]:
            total = total - 0.03 * reading
            u = np.clip(total - 0.4 * reading, -1, 1)
        elif at_night != "held":
            u = by_hand[row] if at_night == "moved" else np.ones(1)
        logged.append((u, reading))
        is_felt = is_day[row] or at_night != "off"
        y = plant.step((u if is_felt else 0 * u) + loads[row])
    return Log(*map(np.array, zip(*logged, strict=True)))


def filled_in(log: Log, seed: int, rng: np.random.Generator) -> Log:
    """Keep about every tenth reading. Join those by lines, evenly or unevenly spaced, or hold them."""
    rows = np.arange(len(log))
    kept = np.unique([0, *rng.choice(rows, len(log) // 10)]) if seed % 3 == 1 else rows[::10]
    y = log.y[rows - rows % 10, 0] if seed % 3 == 2 else np.interp(rows, kept, log.y[kept, 0])
    return Log(log.u, y.round(4))


def unusual(kind: str, others: bool, seed: int) -> tuple[Case | None, Log]:
    """Return a sound log that looks like a spoilt one, and its case if a controller can be tried on one."""
    case = ALL[HOSTS[others][seed % 3]]
    match kind:
        case "short episodes":
            return case, in_episodes(case, seed)
        case "manual and automatic":
            return case, on_a_schedule(case, seed, at_night="moved")
        case "coarse sensor at rest":
            log = record(case.plant(), excitation.levels(1800, hold=(40, 90), seed=seed))
            return case, Log(log.u, log.y.round(2))
        case "flare-ups":
            return None, with_flare_ups(seed)
        case _:
            head = 0.05 + np.sin(np.arange(1500) * np.pi / 125) ** 16
            opening = excitation.levels(1500, 0, 1, hold=(2, 12), seed=seed)[:, 0] ** 3
            flow = np.append(0, (opening * head)[:-1]) + np.random.default_rng(seed).normal(0, 0.002, 1500)
            return None, Log(opening, flow, d=head)


def with_flare_ups(seed: int) -> Log:
    """Log a lag that now and then flares up to many times its usual range, and cools within a few samples."""
    rng = np.random.default_rng([seed, 9])
    u = excitation.levels(1500, hold=(5, 30), seed=seed)[:, 0]
    ignitions = np.zeros(len(u))
    ignitions[100::150] = rng.uniform(2, 5, 10)
    y = scipy.signal.lfilter([0, 0.2], [1, -0.8], u) + scipy.signal.lfilter([0.3, 1], [1, -0.8], ignitions)
    return Log(u, y + rng.normal(0, 0.01, len(u)))


UNUSUAL = ("short episodes", "manual and automatic", "coarse sensor at rest", "flare-ups", "peaks of a flow")


def spoilt(fault: str, others: bool, seed: int) -> tuple[Case | None, Log]:
    """Return a log with one fault, and the case that its controller can be tried on, if there is one."""
    rng, case = np.random.default_rng([seed, 7]), ALL[HOSTS[others][(seed + len(fault)) % 3]]
    log, noise = case.log(seed)
    match fault:
        case "feedback":
            return case, at_a_fixed_set_point(case, seed, rng)
        case "feedback by day":
            return case, on_a_schedule(case, seed, at_night="off" if seed % 2 else "held")
        case "interpolated_output":
            return case, filled_in(log, seed, rng)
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
    *("no_better_than_holding", "spikes", "error_codes", "feedback by day", "interpolated_output"),
)
# The code of each fault that is not named after its code.
CODES = {"feedback by day": "feedback"}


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
    elif kind in UNUSUAL:
        case, log = unusual(kind, others, seed)
    else:
        case = ALL[kind]
        log = case.log(seed)[0]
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
        own_code = CODES.get(kind, kind)
        rest = Counter(code for each in causes for code in set(each) if code != own_code)
        named = sum(own_code in each for each in causes) if kind in FAULTS else None
        loops = None if failed[0] is None else sum(failed)
        rows.append([kind, *counts, named, loops, wrong, ", ".join(f"{code} {count}" for code, count in rest.items())])
    return rows


if __name__ == "__main__":
    names, seeds = arguments(__doc__, CASES, OTHERS)
    others = names[0] in OTHERS
    header = ["log", "good", "caution", "unusable", "own cause", "loops that fail", "of those, good", "other causes"]
    show("Sound logs", header, table([*names, *UNUSUAL], others, seeds[:3]))
    show("Spoilt logs", header, table(list(FAULTS), others, seeds[:3]))
    added = in_parallel(cost_of_spikes, [(name, seeds[0]) for name in names])
    show(
        "What spikes add to the closed-loop cost",
        ["case", "%"],
        [list(each) for each in zip(names, added, strict=True)],
    )
