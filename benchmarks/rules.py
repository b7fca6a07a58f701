"""What each of `fit`'s special rules is worth: it is turned off, and the plants and logs are fitted again."""

import argparse
import contextlib
import warnings
from collections.abc import Callable
from pathlib import Path
from time import process_time
from unittest.mock import patch

import hard_cases
import measured_logs
import numpy as np
from common import in_parallel, show
from random_plants import contenders
from random_plants.case import Case
from scipy.stats import gmean

import casadi_ddkpc as ddkpc
from casadi_ddkpc.support.threads import single_threaded

SEARCH = "identification.chain_search"
TRAINING = "identification.chain_training"
# Each rule is turned off by giving a name within `casadi_ddkpc.fitting` another value.
RULES = {
    "static curves": ("identification.recipe.Recipe.may_have_curves", False),
    "choice of the channels with curves": (f"{TRAINING}.ChainTrainer.with_favoured_curves", lambda _, chain: chain),
    "discount on poor starts": ("identification.estimation._discounting_poor_starts", lambda weights, *_: weights),
    "static gain before a kernel within curves": (f"{SEARCH}.LEAST_STATIC_GAIN", -np.inf),
    "third tuned kernel": (f"{SEARCH}.MOST_TUNED_KERNELS", 2),
    "kernels on averaged inputs": (f"{SEARCH}._on_averaged_inputs", lambda *_: []),
    "kernel with the outputs' level": (f"{SEARCH}._level_dependent", lambda *_: []),
    "three refined linear chains": (f"{SEARCH}.MOST_REFINED_LINEAR", 1),
    "too few lags": (f"{SEARCH}.TOO_FEW_LAGS_GAP", np.inf),
    "penalty on lags": (f"{TRAINING}.LAG_DOUBLING_PENALTY", 0.0),
    "clear gain for a more complex chain": ("identification.cross_validation.gain_beyond_luck", lambda _: 1.0),
    "a losing stage is undone": (f"{TRAINING}.REFINEMENT_TOLERANCE", np.inf),
    "rehearsal chooses among chains": ("choice.MOST_REHEARSED", 1),
    "the direct form may win": ("choice.DIRECT_FORM_PENALTY", np.inf),
    "horizon ends where predictions fail": ("choice.final_horizon", lambda log, shortlist, sizes, _: sizes.horizon),
    "noise limits the offset speed": ("tuning.offset_speed.NOISE_ALLOWANCE", np.inf),
    "mismatch limits the offset speed": ("tuning.offset_speed.MISMATCH_ALLOWANCE", np.inf),
    "bandwidth limits the offset speed": ("fit.bandwidth", lambda _: np.inf),
    "errors of an output that never rests": ("identification.regions.RESTLESS_CHANGE", np.inf),
    "rehearsal in the worst region": ("finishing.in_worst_region", lambda *_: []),
    "adaptive offset correction": ("tuning.settling.TuningSearch.adaptive", lambda *_: None),
    "weight against noise": ("tuning.settling.QUIET_MOVE", np.inf),
    "accurate predictors stay brisk": ("tuning.settling.CHEAP_ALLOWANCE", np.inf),
}
# Of the random plants with three inputs, which take most of the time, only some.
RANDOM_SEEDS = [seed for seed in range(48) if seed % 3 < 2 or seed < 12]
MEASURED = ("EMPS", "Silverbox", "Cascaded Tanks", "Cascaded Tanks, second record")
MOST_MEASURED_ROWS = 10_000
GROUPS = ("random plants", "hard suite", "free runs")

Task = tuple[ddkpc.Log, Callable[[ddkpc.Predictor], float]]


def random_plant(seed: int) -> Task:
    case = Case(seed)
    return case.log, lambda model: contenders.closed_loop(case, ddkpc.design(model, solver="native")).cost


def hard_case(name: str) -> Task:
    case = hard_cases.CASES[name]

    def cost(model: ddkpc.Predictor) -> float:
        controller = ddkpc.Controller(model, solver="native", offset_free=case.offset_free, **case.control)
        return case.cost(case.run(controller, 0))

    return case.log(0)[0], cost


def measured_log(folder: Path, name: str) -> Task:
    fitted, test, *_ = (each[:MOST_MEASURED_ROWS] for each in measured_logs.records(folder, name))

    def free_run_error(model: ddkpc.Predictor) -> float:
        return float(np.sqrt(np.mean((model.free_run(test) - test.y)[model.past + 1 :] ** 2)))

    return fitted, free_run_error


def without(rule: str | None) -> contextlib.AbstractContextManager:
    """Return a context in which a rule is off."""
    if rule is None:
        return contextlib.nullcontext()
    name, value = RULES[rule]
    return patch(f"casadi_ddkpc.fitting.{name}", value)


def effects(make: Callable[..., Task], arguments: tuple, rules: list[str]) -> np.ndarray:
    """Return the cost and the time of the fit without each rule, over those with all, shape (rules, 2)."""
    found = []
    with single_threaded(), warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        log, cost = make(*arguments)
        for rule in (None, *rules):
            started = process_time()
            with without(rule):
                model = ddkpc.fit(log, progress=False)
            seconds = process_time() - started
            found.append([cost(model), seconds])
    return np.nan_to_num(np.divide(found[1:], found[0]), nan=np.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of the measured logs")
    parser.add_argument("--rules", nargs="+", choices=list(RULES), default=list(RULES))
    given = parser.parse_args()
    tasks = [(random_plant, (seed,)) for seed in RANDOM_SEEDS]
    tasks += [(hard_case, (name,)) for name in hard_cases.CASES]
    tasks += [(measured_log, (given.folder, name)) for name in MEASURED]
    costs, times = np.transpose(in_parallel(effects, [(*task, given.rules) for task in tasks]))
    rows = []
    for rule, cost, time in zip(given.rules, costs, times, strict=True):
        groups = np.split(cost, np.cumsum([len(RANDOM_SEEDS), len(hard_cases.CASES)]))
        ratios = [f(group) for group in groups for f in (gmean, np.max)]
        rows.append([rule, *np.round(100 * (np.array([*ratios, gmean(time)]) - 1), 1)])
    header = ["rule", *(f"{group}: {kind}" for group in GROUPS for kind in ("mean", "worst")), "fit time"]
    show("Change without each rule, in %", header, rows)


if __name__ == "__main__":
    main()
