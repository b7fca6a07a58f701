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


def tuning_for(model: Predictor, tracked: Sequence[int]) -> Tuning:
    """Return the speed and the weight from a rehearsal that tracks these outputs, or the model's if none can be run."""
    basis = model.tuning_basis
    if basis is None or model.form == "direct" or len(tracked) in (0, model.layout.outputs):
        return Tuning(model.offset_speed, model.move_weight)
    usual_errors = model.interval(ONE_SIGMA_COVERAGE).reshape(1, -1) / model.scaling.target_unit
    is_tracked = np.isin(range(model.layout.outputs), tracked)
    with single_threaded():
        rehearsal = Rehearsal(Candidate(model, usual_errors), progress=lambda: None, tracked=is_tracked)
        steep = [StandIn(model, region=basis.steep)] if basis.steep else []
        search = TuningSearch(rehearsal, model, nominal=StandIn(model), usual=usual_plants([model]), steep=steep)
        slowest = max(basis.slowest, min(model.offset_speed, SLOWEST_FOR_LIMITS))
        brisk = min(max(best_offset_speed(rehearsal, [model], basis.fastest), slowest), basis.fastest)
        return search.best(brisk, slowest=slowest, fastest=basis.fastest)
