"""A PID controller, and its tuning on the very run that it is judged by."""

from collections.abc import Callable

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from ..data.log import Log
from ..fitting.fit import fit
from ..problem.settings import limits
from ..support.checks import Array, per_channel, whole_number
from ..support.errors import SettingError

# The trial gains span this many powers of ten on either side of `scale`.
DECADES = 2.5


class PID:
    """A PID controller with a filtered derivative on the measurement, and each input paired to one output.

    The integral stops while it would push the input further beyond a limit. All gains are per sample, and are a scalar
    or one value per channel.

    Args:
        kp, ki, kd: The gains on the error, on its sum, and on the filtered change of the output.
        smoothing: From 0 to below 1: the share of its last value that the derivative's filter keeps.
        setpoint_weight: The share of a change of the reference that the proportional term sees.
    """

    past = horizon = 1

    def __init__(
        self,
        channels: int,
        kp: ArrayLike = 0.0,
        ki: ArrayLike = 0.0,
        kd: ArrayLike = 0.0,
        smoothing: ArrayLike = 0.5,
        setpoint_weight: ArrayLike = 1.0,
        *,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
    ) -> None:
        given = {"kp": kp, "ki": ki, "kd": kd, "smoothing": smoothing, "setpoint_weight": setpoint_weight}
        self.kp, self.ki, self.kd, self.smoothing, self.setpoint_weight = (
            per_channel(name, value, whole_number("channels", channels)) for name, value in given.items()
        )
        if ((self.smoothing < 0) | (self.smoothing >= 1)).any():
            raise SettingError(f"smoothing must lie from 0 to below 1, but is {smoothing!r}.")
        self.u_min, self.u_max = limits("u", u_min, u_max, channels)

    def __repr__(self) -> str:
        names = ("kp", "ki", "kd", "smoothing", "setpoint_weight")
        return f"PID({', '.join(f'{name}={np.array2string(getattr(self, name), precision=3)}' for name in names)})"

    def reset(self, u_past: ArrayLike, y_past: ArrayLike) -> None:
        """Start from the last input, as if the last output had been the reference."""
        u, self._last = (np.reshape(each, (-1, len(self.kp)))[-1] for each in (u_past, y_past))
        self._integral, self._slope = u + self.kp * (1 - self.setpoint_weight) * self._last, np.zeros(len(u))

    def step(self, y: ArrayLike, reference: ArrayLike) -> Array:
        """Return u[t]."""
        y, reference = np.ravel(y), np.ravel(reference)
        self._slope, self._last = self.smoothing * self._slope + (1 - self.smoothing) * (y - self._last), y
        others = self.kp * (self.setpoint_weight * reference - y) - self.kd * self._slope
        lowest, highest = (
            np.minimum(self._integral, self.u_min - others),
            np.maximum(self._integral, self.u_max - others),
        )
        self._integral = (self._integral + self.ki * (reference - y)).clip(lowest, highest)
        return (self._integral + others).clip(self.u_min, self.u_max)

    @classmethod
    def tuned(
        cls,
        cost: Callable[["PID"], float],
        scale: ArrayLike,
        *,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
    ) -> "PID":
        """Return the PID with the least `cost`, by a seeded global search and then a local one.

        Args:
            cost: Runs a PID and returns its cost, which may be infinite.
            scale: For each channel, a gain of about the right size and of the right sign, such as the range of the
                input over that of the output.
        """
        scale = np.atleast_1d(np.asarray(scale, float))

        def build(values: Array) -> "PID":
            (kp, ki, kd), (smoothing, weight) = np.split(values.reshape(5, -1), [3])
            kp, ki, kd = (scale * 10**each for each in (kp, ki, kd))
            return cls(len(scale), kp, ki, kd, smoothing, weight, u_min=u_min, u_max=u_max)

        def log_cost(values: Array) -> float:
            return float(np.log(np.nan_to_num(cost(build(values)), nan=1e300, posinf=1e300) + 1e-300))

        bounds = np.repeat(
            [(-DECADES, DECADES), (-DECADES - 1, DECADES - 1), (-DECADES + 1, DECADES + 1), (0, 0.98), (0, 1)],
            len(scale),
            axis=0,
        )
        rough = scipy.optimize.differential_evolution(log_cost, bounds, popsize=8, maxiter=25, seed=0, polish=False)
        found = scipy.optimize.minimize(
            log_cost, rough.x, method="Nelder-Mead", bounds=bounds, options={"xatol": 3e-2, "fatol": 1e-3}
        )
        return build(found.x)


def gain_scales(log: Log) -> Array:
    """Return the `scale` of `PID.tuned` for a log, with the sign that a linear predictor gives each pair."""
    inputs = log.u.shape[1]
    if inputs != log.y.shape[1]:
        raise SettingError(f"A PID pairs each input with one output, but there are {inputs} and {log.y.shape[1]}.")
    log = log.filled()
    model = fit(Log(log.u, log.y, breaks=log.breaks), kernel=None)
    u_past, y_past = np.zeros((2, model.past, inputs))
    resting, *stepped = (
        model.predict(u_past, y_past, np.tile(u, (model.horizon, 1)))[-1] for u in np.eye(inputs + 1, inputs, -1)
    )
    return np.copysign(log.u.std(axis=0) / log.y.std(axis=0), np.diag(stepped - resting))
