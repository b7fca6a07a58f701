"""The automatic step test on plants that full inputs would drive far out of their range."""

import numpy as np
import pytest
from support import Recurrence

import casadi_ddkpc as ddkpc
from casadi_ddkpc import rig

pytestmark = pytest.mark.usefixtures("virtual_clock")

# The rule, the input's least value, and the output's range.
PLANTS = {
    "strong heater": (lambda y, u: 1.75 * y[-1] - 0.76 * y[-2] + 0.03 * u[-1], 0, [-0.2, 1]),
    "dead time": (lambda y, u: 0.9 * y[-1] + 0.25 * u[-9], 0, [-0.2, 1]),
    "cooler": (lambda y, u: 0.95 * y[-1] - 0.15 * u[-2], 0, [-1, np.inf]),
    "motor": (lambda y, u: 1.8 * y[-1] - 0.8 * y[-2] + 0.03 * u[-1], -1, [-1, 1]),
    "ringing": (lambda y, u: 1.85 * y[-1] - 0.93 * y[-2] + 0.08 * u[-1], -1, [-1, 1]),
    "growing gain": (lambda y, u: 0.85 * y[-1] + 0.03 * (np.exp(3 * u[-1]) - 1), 0, [-0.2, 1]),
}


class Wired:
    def __init__(self, rule, seed):
        self.plant, self.rng = Recurrence(rule), np.random.default_rng(seed)
        self.plant.reset()

    def read(self):
        return {"y": self.plant.y[-1] + 0.003 * self.rng.normal()}

    def write(self, values):
        self.plant.step(values["u"])


def rig_for(case, seed):
    rule, low, trip = PLANTS[case]
    wired, channels = (
        Wired(rule, seed),
        {"inputs": {"u": {"min": low, "max": 1, "safe": 0}}, "outputs": {"y": {"trip": trip}}},
    )
    return rig.Rig({"dt": 0.1, "link": {"type": "python", "class": lambda: wired}, **channels}), wired


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", PLANTS)
def test_it_uses_much_of_the_range_and_never_trips(case, seed):
    described, wired = rig_for(case, seed)
    log = rig.experiment(described, 400, seed=seed, check=False).log
    assert (len(log), log.dt, wired.plant.u[-1]) == (400, 0.1, 0)
    assert 0.55 < np.abs(log.y).max() < 1


def test_the_log_is_judged_and_is_what_the_file_holds(tmp_path):
    summary = rig.experiment(rig_for("strong heater", 0)[0], 500, tmp_path / "log.csv")
    assert summary.model.verdict == "good"
    np.testing.assert_array_equal(ddkpc.read_log(tmp_path / "log.csv", "u", "y").values, summary.log.values)
    assert rig.experiment(rig_for("strong heater", 0)[0], 8).model is None


def test_without_a_reading_it_gives_the_safe_input_and_then_gives_up():
    described, wired = rig_for("strong heater", 0)
    read = wired.read
    wired.read = lambda: read() if len(wired.plant.u) < 100 else {}
    with pytest.raises(ddkpc.ControlFailure, match="lost"):
        rig.experiment(described, 400)
    assert not any(wired.plant.u[101:])
