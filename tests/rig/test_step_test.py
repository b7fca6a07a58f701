"""The automatic step test on plants that full inputs would drive far out of their range."""

import re
from collections import deque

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


class Delayed:
    """A level that moves by `change(level, inputs)` per sample, with a dead time on each input. It starts at rest."""

    def __init__(self, change, u, y, dead_times, noise=0.3):
        self.change = change
        self.y = y
        self.noise = noise
        self.inputs = {f"u{index}": u for index in range(len(dead_times))}
        self.lines = [deque([u] * each) for each in dead_times]
        self.rng = np.random.default_rng(0)

    def read(self):
        return self.inputs | {"y": self.y + self.noise * self.rng.normal()}

    def write(self, values):
        self.inputs = dict(values)
        for line, value in zip(self.lines, values.values(), strict=True):
            line.append(value)
        self.y += self.change(self.y, [line.popleft() for line in self.lines])

    def tested(self, samples=600, seed=0, safe=0, **output):
        inputs = {name: {"min": 0, "max": 100, "safe": safe} for name in self.inputs}
        link = {"type": "python", "class": lambda: self}
        described = rig.Rig({"dt": 1, "link": link, "inputs": inputs, "outputs": {"y": {"trip": [0, 100], **output}}})
        return rig.experiment(described, samples, seed=seed, check=False)


def lag(*gains, samples=15, base=20):
    return lambda y, u: (base + np.dot(gains, u) - y) / samples


def tank(y, u):
    """Half the inflow balances the draw, so the safe input drains it."""
    return (u[0] - 50) / 50


# The change per sample, the inputs and the output at rest, and the dead times.
DELAYED = {
    "lag, 30": (lag(1.2), 30, 56, [30]),
    "cold and strong, 45": (lag(3), 0, 20, [45]),
    "lag, 150": (lag(2), 15, 50, [150]),
    "tank, 70": (tank, 50, 50, [70]),
    "tank, 120": (tank, 50, 50, [120]),
    "nearly empty tank, 10": (tank, 50, 15, [10]),
    "near the trip, 45": (lag(3, base=-86), 60, 94, [45]),
    "cooler that trips when off, 70": (lag(-1.2, base=120), 25, 90, [70]),
    "two inputs, 2 and 55": (lag(0.8, 1.5), 10, 43, [2, 55]),
}


@pytest.mark.parametrize("case", DELAYED)
def test_it_bears_dead_times_and_still_moves(case):
    log = Delayed(*DELAYED[case]).tested(800).log
    assert np.ptp(log.y) > 30
    assert np.ptp(log.u, axis=0).min() > 20
    assert np.count_nonzero(np.diff(log.u, axis=0), axis=0).min() > 30


def test_a_move_is_not_enlarged_before_its_effect_can_have_come():
    log = Delayed(lag(1.2), 30, 56, [120]).tested(120).log
    assert np.ptp(log.u) == pytest.approx(10)


def test_an_input_with_a_dead_zone_is_moved_further_once_an_effect_is_ruled_out():
    log = Delayed(lambda y, u: (20 + max(u[0] - 20, 0) - y) / 15, 0, 20, [0]).tested(400).log
    assert np.ptp(log.y) > 30


@pytest.mark.parametrize("seed", [2, 6, 7])
def test_it_holds_a_plant_that_slowly_runs_away(seed):
    plant = Delayed(lambda y, u: 0.02 * (y - 50) + 0.04 * (u[0] - 50), 50, 50, [0], noise=0.05)
    assert np.ptp(plant.tested(250, seed, safe=50).log.y) > 20


def test_before_any_effect_is_known_it_backs_off_to_the_first_input():
    """The safe inputs would take the output to 275."""
    plant = Delayed(lag(-2.7, -1.7, samples=3.8, base=275), 43.3, 84.5, [2, 55], noise=0.14)
    assert plant.tested(100, seed=102).log.u[:20].min() > 30


def test_a_drift_that_the_first_input_does_not_stop_gets_the_safe_one():
    plant = Delayed(lambda y, u: 0.5 if u[0] else -0.5, 50, 80, [0], noise=0.05)
    assert plant.tested(40).log.u.min() == 0


def test_it_leaves_a_start_at_the_very_end_of_the_range():
    log = Delayed(lag(1.2), 0, 20, [20], noise=0).tested(400, range=[20, 80]).log
    assert 55 < log.y.max() < 80


def test_it_reaches_a_range_that_it_starts_outside_of():
    log = Delayed(lag(1.2), 0, 20, [0]).tested(400, range=[50, 90]).log
    assert 50 < log.y[200:].min() < log.y[200:].max() < 90


def test_it_says_when_the_test_was_too_short_for_the_dead_time():
    (message,) = Delayed(lag(0.8, 1.5), 10, 43, [2, 55]).tested(300).messages
    dead_time, needed = re.search(r"'u1' acts .* about (\d+) samples, and 300 .* at least (\d+)", message).groups()
    assert int(dead_time) == pytest.approx(55, abs=2)
    assert int(needed) > 500
    assert not Delayed(lag(1.2), 30, 56, [20]).tested(300).messages


@pytest.mark.parametrize("noise", [0, 1])
def test_it_says_when_an_input_showed_no_effect(noise):
    (message,) = Delayed(lag(1.2), 30, 56, [140], noise).tested(130).messages
    assert "'u0' showed no clear effect in 130 samples" in message


def test_lost_readings_do_not_shorten_the_dead_time():
    plant = Delayed(lag(1.2), 30, 56, [60])
    read = plant.read
    lost = iter(np.arange(1000) % 5 == 4)
    plant.read = lambda: {} if next(lost) else read()
    message = plant.tested(250).messages[-1]
    assert int(re.search(r"about (\d+) samples", message)[1]) == pytest.approx(60, abs=2)
