"""Log the Temperature Control Lab, fit, and control its two heaters.

It runs on the `tclab` package's simulator, or with --board on the device, where it takes about two hours.
"""

import argparse
import random
import time

import numpy as np
import tclab

import casadi_ddkpc as ddkpc
from casadi_ddkpc import plots
from casadi_ddkpc.studies import record, simulate


class Lab:
    """The lab as a plant: two heaters in % and two temperatures in °C."""

    dt = 10.0
    input_names = ("heater 1 (%)", "heater 2 (%)")
    output_names = ("temperature 1 (°C)", "temperature 2 (°C)")

    def __init__(self, device: tclab.TCLab | tclab.TCLabModel) -> None:
        self.device, self.samples, self.rest_input = device, 0, np.zeros(2)

    def reset(self) -> list[float]:
        """A real plant cannot be reset, so a run starts from wherever it is."""
        self.next_sample = time.monotonic()
        return [self.device.T1, self.device.T2]

    def step(self, u: np.ndarray) -> list[float]:
        self.device.Q1(u[0])
        self.device.Q2(u[1])
        self.samples, self.next_sample = self.samples + 1, self.next_sample + self.dt
        if isinstance(self.device, tclab.TCLabModel):
            self.device.update(self.samples * self.dt)
        else:
            time.sleep(max(0.0, self.next_sample - time.monotonic()))
        return [self.device.T1, self.device.T2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", action="store_true", help="use the device")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    random.seed(arguments.seed)  # The simulator's noise.
    # Leaving the block switches the heaters off, also after an error.
    with tclab.TCLab() if arguments.board else tclab.TCLabModel(synced=False) as device:
        lab = Lab(device)
        log = record(lab, ddkpc.excitation.levels(500, [0, 0], [80, 100], hold=(3, 20), seed=arguments.seed))
        model = ddkpc.fit(log)
        controller = ddkpc.Controller(model, Q=1, R_delta=0.01, u_min=0, u_max=100, y_max=80, offset_free=True)
        run = simulate(lab, controller, np.repeat([[45, 40], [55, 42]], 100, axis=0))
    plots.save(run.plot(plots.figure(4), "DDKPC"), "tclab.png")
    print(f"{model}\nSettled RMS error in K: {run.settled_rmse():.3f}")


if __name__ == "__main__":
    main()
