from dataclasses import replace

import numpy as np
import pytest
from support import Recurrence

import casadi_ddkpc as ddkpc
from casadi_ddkpc.fitting.identification.regions import regions


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_a_wrong_gain_is_found_where_it_is_and_noise_is_not_taken_for_one(noise):
    log = Recurrence(lambda y, u: 0.8 * y[-1] + 0.2 * u[-1]).log(3000, noise=0.0)
    model = ddkpc.fit(log, 1, 6, kernel=None, form="chained")
    starts = model.validation.starts
    now, later = log.y[starts + 1], log.y[starts + 3]
    # Above zero the plant moves 1.4 times as far as predicted.
    errors = (now + later > 0) * (later - now) * (1 - 1 / 1.4)
    errors = errors[:, None] + noise * np.random.default_rng(0).standard_normal(model.validation.errors.shape)
    found = regions(replace(model, validation=replace(model.validation, errors=errors)), log)
    assert [each.gain_error for each in found if each.low > 0] == pytest.approx([0.4, 0.4], abs=0.04)
    assert max(each.gain_error for each in found if each.high < 0) < 0.05
    assert all(each.low <= each.operating_point[0] <= each.high for each in found)
