import numpy as np
from support import pendulum_log

import casadi_ddkpc as ddkpc
from casadi_ddkpc.learning.chained import ChainSearch


def test_fewer_entries_predict_another_log_as_well(monkeypatch):
    pruned = ddkpc.fit(pendulum_log(), 3, 8)
    monkeypatch.setattr(ChainSearch, "smallest", lambda _, chain: chain)
    whole = ddkpc.fit(pendulum_log(), 3, 8)
    assert len(pruned.dictionary) < 0.85 * len(whole.dictionary)
    errors = [np.std(np.subtract(*each.predict_windows(pendulum_log(seed=1)))) for each in (pruned, whole)]
    assert errors[0] < 1.03 * errors[1]
