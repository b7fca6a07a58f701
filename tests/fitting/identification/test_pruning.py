import numpy as np
import pytest
from support import pendulum_log

import casadi_ddkpc as ddkpc
from casadi_ddkpc.fitting.identification.chain_training import ChainTrainer
from casadi_ddkpc.plants import Vehicle
from casadi_ddkpc.studies import record


def test_fewer_entries_predict_another_log_as_well(monkeypatch):
    pruned = ddkpc.fit(pendulum_log(), 3, 8)
    monkeypatch.setattr(ChainTrainer, "pruned", lambda _, chain: chain)
    whole = ddkpc.fit(pendulum_log(), 3, 8)
    assert len(pruned.dictionary) < 0.85 * len(whole.dictionary)
    errors = [np.std(np.subtract(*each.predict_windows(pendulum_log(seed=1)))) for each in (pruned, whole)]
    assert errors[0] < 1.03 * errors[1]


@pytest.mark.parametrize("seed", [2, 3])
def test_a_clean_log_keeps_the_entries_that_span_its_trend(seed):
    log = record(Vehicle(), ddkpc.excitation.levels(1000, -1, 1, hold=(5, 40), seed=seed))
    assert np.std(np.subtract(*ddkpc.fit(log, 3, 10).predict_windows(log))) < 1e-5
