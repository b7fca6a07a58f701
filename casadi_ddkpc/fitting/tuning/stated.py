"""The tuning for a problem in which only some outputs have a set point. `fit` has rehearsed one in which all do."""

from collections.abc import Sequence

import numpy as np

from ...model.predictor import Predictor
from ...support.threads import single_threaded
from ..identification.candidate import Candidate
from ..identification.cross_validation import ONE_SIGMA_COVERAGE
from .offset_speed import best_offset_speed
from .rehearsal import Rehearsal
from .settling import Tuning, TuningSearch
from .stand_ins import StandIn, usual_plants

# In radians per sample. Limits on the other outputs rely on offset correction too, which this rehearsal does not show.
SLOWEST_FOR_LIMITS = 0.1


def tuning_for(model: Predictor, tracked: Sequence[int]) -> tuple[Tuning, bool]:
    """Return the tuning from a rehearsal that tracks these outputs, and whether the loop hunts even on the predictor.

    If there is nothing new to rehearse, or the predictor allows no rehearsal, the tuning is the predictor's own.
    """
    basis = model.tuning_basis
    if basis is None or model.form == "direct" or len(tracked) in (0, model.layout.outputs):
        return Tuning(model.offset_speed, model.move_weight), False
    usual_errors = model.interval(ONE_SIGMA_COVERAGE).reshape(1, -1) / model.scaling.target_unit
    is_tracked = np.isin(range(model.layout.outputs), tracked)
    with single_threaded():
        rehearsal = Rehearsal(Candidate(model, usual_errors), progress=lambda: None, tracked=is_tracked)
        nominal = StandIn(model)
        steep = [StandIn(model, region=basis.steep)] if basis.steep else []
        search = TuningSearch(rehearsal, model, nominal=nominal, usual=usual_plants([model]), steep=steep)
        slowest = max(basis.slowest, min(model.offset_speed, SLOWEST_FOR_LIMITS))
        brisk = min(max(best_offset_speed(rehearsal, [model], basis.fastest), slowest), basis.fastest)
        tuning = search.best(brisk, slowest=slowest, fastest=basis.fastest)
        return tuning, search.hunts(nominal, tuning)


def settles_with_fewer_tracked(model: Predictor) -> bool:
    """Tell whether a chain with more outputs than inputs closes a loop that settles on one of them alone."""
    outputs = model.layout.outputs
    is_overdetermined = outputs > model.layout.inputs and model.form == "chained"
    return is_overdetermined and not all(tuning_for(model, [each])[1] for each in range(outputs))
