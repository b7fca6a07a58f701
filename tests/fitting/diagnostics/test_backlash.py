"""Play between an input and the plant."""

import numpy as np
from support import Recurrence, swing

import casadi_ddkpc as ddkpc


def test_play_is_found_and_the_designed_loop_does_not_hunt():
    def rule(y, u):
        rule.position = np.clip(rule.position * (len(u) > 31), u[-1] - 0.1, u[-1] + 0.1)
        return 0.8 * y[-1] + 0.2 * rule.position

    rule.position, plant = 0.0, Recurrence(rule)
    model = ddkpc.fit(plant.log(800), kernel=None)
    assert [each.code for each in model.concerns] == ["backlash"]
    calm, hunting = (
        swing(ddkpc.design(model, solver="newton", offset_speed=each), (0.3,), 400, plant).u[-80:].std()
        for each in (None, 0.8)
    )
    assert calm < hunting / 4
