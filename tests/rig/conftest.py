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
