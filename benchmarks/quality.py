"""Closed loops of `design(fit(log))` on random plants, beside a true-model MPC, the linear fit and a tuned PID."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import process_time
from typing import Any

import numpy as np
from common import AIMS, in_parallel, show
from random_plants import contenders
from random_plants.case import Case
from random_plants.plant import CURVES
from random_plants.scoring import Score

import casadi_ddkpc as ddkpc
from casadi_ddkpc.support.threads import single_threaded

# Rules are developed on the first two. The third is run only to report on a finished change, and moves on to unused
# seeds once a rule has been mended for one of its plants.
SEEDS = {"small": range(15), "develop": range(90), "report": range(10_020, 10_110)}
NEAR = 1.1
VERDICTS = ("good", "caution", "unusable")


@dataclass(frozen=True)
class Outcome:
    """What happened on one plant.

    Attributes:
        groups: Its family and its features.
        scores: By controller.
        prediction_error: The default predictor's largest held-out error, in standard deviations.
    """

    seed: int
    inputs: int
    groups: list[str]
    scores: dict[str, Score]
    verdict: str
    concerns: list[str]
    prediction_error: float
    fit_seconds: float

    def ratio(self, controller: str = "default") -> float:
        return self.scores[controller].cost / self.scores["true MPC"].cost


def _families(case: Case) -> list[str]:
    if case.plant.family is not CURVES:
        return [case.plant.family.name, "without curves"]
    return ["curves"] + ["curves, several inputs"] * (case.plant.inputs > 1)


def outcome(seed: int, solver: str, with_aims: bool) -> Outcome:
    """Run every controller on one plant."""
    with single_threaded(), warnings.catch_warnings(action="ignore", category=ddkpc.DDKPCWarning):
        case = Case(seed)
        log, started = case.log, process_time()
        model = ddkpc.fit(log, progress=False)
        seconds = process_time() - started
        linear = ddkpc.fit(log, kernel=None, progress=False)
        scores = {
            "default": contenders.closed_loop(case, ddkpc.design(model, solver=solver)),
            "linear": contenders.closed_loop(case, ddkpc.design(linear, solver=solver)),
            "true MPC": contenders.true_mpc(case),
        }
        if case.plant.inputs == 1:
            scores["tuned PID"] = contenders.tuned_pid(case)
        if with_aims:
            scores |= {f"aim {aim}": contenders.true_mpc(case, aim) for aim in AIMS}
    return Outcome(
        seed=seed,
        inputs=case.plant.inputs,
        groups=[*_families(case), *case.features],
        scores=scores,
        verdict=model.verdict,
        concerns=[each.code for each in model.concerns if each.severity != "note"],
        prediction_error=float((model.validated().rmse / log.y.std(axis=0)).max()),
        fit_seconds=seconds,
    )


SUMMARY = ["plants", "within 10 %", "median cost", "worst cost", "median error", "do not settle", "hunt"]


def summary(outcomes: Sequence[Outcome], controller: str) -> list[Any]:
    """Return the figures of `SUMMARY`. Costs are over the true MPC's."""
    ratios = np.array([each.ratio(controller) for each in outcomes])
    scores = [each.scores[controller] for each in outcomes]
    return [
        len(outcomes),
        int(np.sum(ratios <= NEAR)),
        round(np.median(ratios), 3),
        round(ratios.max(), 2),
        round(np.median([each.error for each in scores]), 3),
        sum(not each.settles for each in scores),
        sum(each.hunts for each in scores),
    ]


def grouped(outcomes: Sequence[Outcome], labels_of: Callable[[Outcome], list[Any]]) -> dict[Any, list[Outcome]]:
    """Return the outcomes that carry each label, and then all of them."""
    labels = sorted({label for each in outcomes for label in labels_of(each)})
    return {label: [each for each in outcomes if label in labels_of(each)] for label in labels} | {"all": [*outcomes]}


def show_controllers(outcomes: Sequence[Outcome]) -> None:
    rows = []
    for inputs, members in grouped(outcomes, lambda each: [each.inputs]).items():
        for controller in ("default", "linear", "tuned PID", "true MPC"):
            if all(controller in each.scores for each in members):
                rows.append([inputs, controller, *summary(members, controller)])
    show("By number of inputs", ["inputs", "controller", *SUMMARY], rows)


def show_groups(outcomes: Sequence[Outcome]) -> None:
    groups = grouped(outcomes, lambda each: each.groups)
    rows = [[group, *summary(members, "default")] for group, members in groups.items()]
    show("The default controller, by family and feature", ["group", *SUMMARY], rows)


def show_verdicts(outcomes: Sequence[Outcome]) -> None:
    rows = []
    for inputs, members in grouped(outcomes, lambda each: [each.inputs]).items():
        cells = []
        for verdict in VERDICTS:
            settled = [each.scores["default"].settles for each in members if each.verdict == verdict]
            cells.append(f"{settled.count(False)} of {len(settled)}")
        rows.append([inputs, *cells, *np.quantile([each.fit_seconds for each in members], [0.5, 1]).round(1)])
    show("Default loops that do not settle, by verdict", ["inputs", *VERDICTS, "median fit (s)", "longest"], rows)


def show_aims(outcomes: Sequence[Outcome]) -> None:
    rows = []
    for aim in AIMS:
        ratios = np.array([each.ratio(f"aim {aim}") for each in outcomes])
        rows.append([aim, int(np.sum(ratios > 1)), len(ratios), np.median(ratios), ratios.min()])
    show("The true MPC aimed beside its set points", ["aim", "cost more", "plants", "median cost", "least cost"], rows)


def show_plants(outcomes: Sequence[Outcome]) -> None:
    rows = []
    for each in outcomes:
        own = each.scores["default"]
        figures = np.round([each.ratio(), each.ratio("linear"), own.error, own.spread, each.prediction_error], 2)
        verdict = " ".join([each.verdict, *each.concerns])
        rows.append([each.seed, each.inputs, *figures, verdict, ", ".join(each.groups)])
    header = ["seed", "inputs", "cost", "linear cost", "error", "spread", "held-out error", "verdict", "plant"]
    show("Each plant", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", nargs="?", choices=list(SEEDS), default="small")
    parser.add_argument("--seeds", type=int, nargs="+", help="these, in place of a set")
    parser.add_argument("--solver", default="native")
    parser.add_argument("--aims", action="store_true", help="also aim the true MPC 5 %% short and long")
    given = parser.parse_args()
    found = in_parallel(outcome, [(seed, given.solver, given.aims) for seed in given.seeds or SEEDS[given.set]])
    for table in (show_plants, show_groups, show_controllers, show_verdicts):
        table(found)
    if given.aims:
        show_aims(found)
