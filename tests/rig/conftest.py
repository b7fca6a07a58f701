import pytest
from devices import Heater

import casadi_ddkpc as ddkpc


@pytest.fixture(scope="session")
def heater_model(tmp_path_factory):
    """The path of a predictor for the heater of `devices`."""
    folder = tmp_path_factory.mktemp("heater")
    heater, u, y = Heater(folder), ddkpc.excitation.levels(600, 0, 90, hold=(2, 20)), []
    for value in u[:, 0]:
        y.append(heater.read()["temp"])
        heater.write({"heater": value})
    log = ddkpc.Log(u, y, 0.02, input_names=["Heater (%)"], output_names=["temp"])
    ddkpc.fit(log, 4, 10).save(folder / "model.ddkpc")
    return folder / "model.ddkpc"


@pytest.fixture
def virtual_clock(monkeypatch):
    """Time passes only in `time.sleep`, and then at once. So runs are quick, and the same on a busy machine."""
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    monkeypatch.setattr("time.sleep", lambda seconds: now.__setitem__(0, now[0] + max(seconds, 1e-12)))
