"""Logging an experiment on a simulated plant, and closing the loop around it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..control.controller import Controller
from ..control.goals import tracked_by_index
from ..data.log import Log
from ..plants.base import EpisodeEnded, Plant
from ..support.checks import Array, as_floats, per_channel, whole_number
from ..support.errors import DataError, DDKPCError, SettingError
from .runs import Run

MAX_STEPS = 5_000_000


class Loop(Protocol):
    """What `simulate` needs of a controller. `Controller` and the baselines all offer it."""

    @property
    def past(self) -> int:
        """The rows that `reset` takes."""

    @property
    def horizon(self) -> int:
        """The rows of reference that `step` can use."""

    def reset(self, u_past: ArrayLike, y_past: ArrayLike) -> None:
        """Start a run."""

    def step(self, y: ArrayLike, reference: ArrayLike) -> Array:
        """Return u[t] for y[t]."""


@dataclass(frozen=True)
class Noise:
    """Measurement noise, per output or for all: Gaussian with deviation `std`, plus uniform within ±`bound`.

    `every` has for each output the samples from one reading to the next: a number, or a range (fewest, most). Between
    readings the output is NaN.
    """

    std: ArrayLike = 0.0
    bound: ArrayLike = 0.0
    every: Sequence[int | Sequence[int]] | None = None

    def draw(self, samples: int, outputs: int, seed: int, stream: int) -> Array:
        """Return shape (samples, outputs). Each stream of a seed is independent of the others, and of the signals."""
        std, bound = per_channel("noise std", self.std, outputs), per_channel("noise bound", self.bound, outputs)
        if (std < 0).any() or (bound < 0).any():
            raise SettingError(f"Noise cannot be negative, but std is {self.std} and bound is {self.bound}.")
        rng = np.random.default_rng([whole_number("seed", seed, 0), stream + 1])
        noise = std * rng.standard_normal((samples, outputs)) + bound * rng.uniform(-1, 1, (samples, outputs))
        for column, (fewest, most) in zip(noise.T, self._gaps(outputs), strict=True):
            if most > 1:
                read = np.append(0, np.cumsum(rng.integers(fewest, most + 1, samples)))
                column[~np.isin(range(samples), read)] = np.nan
        return noise

    def _gaps(self, outputs: int) -> list[tuple[int, int]]:
        every = [1] * outputs if self.every is None else self.every
        if not isinstance(every, Sequence) or len(every) != outputs:
            raise SettingError(f"every must have an entry for each of the {outputs} output(s), but is {every!r}.")
        pairs: list[Any] = [each if isinstance(each, Sequence) and len(each) == 2 else (each, each) for each in every]
        return [(whole_number("every", fewest), whole_number("every", most, fewest)) for fewest, most in pairs]


def _held(readings: Array, before: Array) -> Array:
    """Return the readings with the last ones in place of NaN, for a controller that knows nothing of gaps."""
    return np.where(np.isnan(readings), before, readings)


def _measured(y: ArrayLike, sample: int) -> Array:
    output = np.atleast_1d(as_floats("The plant's output", y, DataError))
    if not (np.abs(output) < 1e100).all():
        raise DataError(f"The plant's output ran away at sample {sample}. Use smaller inputs, or feedback.")
    return output


def record(
    plant: Plant,
    signal: ArrayLike,
    *,
    noise: Noise | float = 0.0,
    seed: int = 0,
    feedback: Callable[[int, Array], ArrayLike] | None = None,
) -> Log:
    """Drive a plant with `signal`, shape (samples,) or (samples, inputs), and return the log.

    Args:
        noise: A `Noise`, or a standard deviation.
        feedback: A function of the row and the measured output, whose result is added to the input.

    Raises:
        DataError: If the plant's outputs stop being finite.
    """
    u = as_floats("signal", signal)
    if u.ndim not in (1, 2) or not u.size:
        raise SettingError(f"signal must have shape (samples,) or (samples, inputs), but has shape {u.shape}.")
    u = u.reshape(len(u), -1)
    y = _started(plant, seed, 0)
    measured = (noise if isinstance(noise, Noise) else Noise(noise)).draw(len(u), len(y), seed, stream=0)
    disturbances, breaks, latest = [], [], y
    for row in range(len(u)):
        disturbances.append(np.array(getattr(plant, "disturbance", ()), float, ndmin=1))
        measured[row] += y
        if feedback:
            latest = _held(measured[row], latest)
            u[row] += feedback(row, latest)
        try:
            y, ended = _measured(plant.step(u[row]), row + 1), getattr(plant, "out_of_time", False)
        except EpisodeEnded:
            ended = True
        if ended and row + 1 < len(u):
            breaks.append(row + 1)
            y = _started(plant, seed, len(breaks))
    names: dict[str, Any] = {key: getattr(plant, key, None) for key in ("input_names", "output_names")}
    intermittent = np.flatnonzero(np.isnan(measured).any(axis=0)).tolist()
    d = disturbances if disturbances[0].size else None
    return Log(u, measured, getattr(plant, "dt", None), d=d, breaks=breaks, intermittent=intermittent, **names)


def _started(plant: Any, seed: int, episode: int) -> Array:
    """Reset a plant. If it has episodes, each seed and episode has a start of its own."""
    if not hasattr(plant, "out_of_time"):
        return _measured(plant.reset(), 0)
    plant.episode = MAX_STEPS * whole_number("seed", seed, 0) + episode
    try:
        return _measured(plant.reset(), 0)
    finally:
        plant.episode = 0


def simulate(
    plant: Plant,
    controller: Loop,
    reference: ArrayLike | Mapping[Any, ArrayLike],
    *,
    noise: Noise | float = 0.0,
    seed: int = 0,
    preview: bool = False,
    rest: int = 0,
    watchers: Sequence[Callable[[], Any]] = (),
    feedback: Callable[[int, Array], ArrayLike] | None = None,
    y_min: ArrayLike | None = None,
    y_max: ArrayLike | None = None,
) -> Run:
    """Close the loop for one step per row of `reference`, shape (steps,) or (steps, outputs).

    The plant first rests, and the last `past` samples of that start the controller. Row t of the reference is the
    goal for y[t+1], the first output that u[t] can change. If the plant or the controller raises one of our errors,
    the run ends there and says so in `Run.error`. If a `Controller` tracks only some outputs, the reference may have
    just their columns, or be a dict of those.

    Args:
        noise: A `Noise`, or a standard deviation. It reaches the controller, not the returned outputs.
        preview: Whether the controller sees the reference over its whole horizon.
        rest: The samples of rest, if more than `past`. It puts controllers with different pasts on one clock.
        watchers: Functions to call after every step.
        feedback: As for `record`. It holds an unstable plant during the rest, until the controller takes over.
        y_min, y_max: Limits that change with time, for a `Controller`, shape (steps, outputs). `preview` covers them.

    Example:
        >>> from casadi_ddkpc import plants, studies
        >>> plant = plants.Pendulum()
        >>> run = studies.simulate(plant, studies.TrueModelMPC(plant, horizon=10, Q=10), [0.3] * 40)
        >>> run.y.shape, run.settled_rmse() < 1e-3
        ((40, 1), True)
    """
    y, past, horizon = _started(plant, seed, 0), controller.past, controller.horizon
    goals = _goals(controller, reference, len(y))
    given = {"y_min": y_min, "y_max": y_max}
    limits = {name: _per_step(name, each, *goals.shape) for name, each in given.items() if each is not None}
    if limits and not isinstance(controller, Controller):
        raise SettingError(f"{type(controller).__name__} cannot take y_min or y_max. Leave them out.")

    def seen(rows: Array, step: int) -> Array:
        return rows.take(range(step, step + horizon), axis=0, mode="clip") if preview else rows[step]

    noise = noise if isinstance(noise, Noise) else Noise(noise)
    errors, held = noise.draw(len(goals), len(y), seed, stream=1), rest_input(plant, controller)
    y_past = noise.draw(max(whole_number("rest", rest, 0, MAX_STEPS), past), len(y), seed, stream=2)
    # A controller that was fitted without the disturbances is not told of them.
    measures = (
        hasattr(plant, "disturbance") and isinstance(controller, Controller) and controller.model.layout.disturbances
    )
    told: Any = plant
    d_past = []
    u_past = np.tile(held, (len(y_past), 1))
    latest = y
    for number, row in enumerate(y_past):
        row[:] = latest = _held(row + y, latest)
        if feedback:
            u_past[number] += feedback(number, row)
        d_past += [np.array(told.disturbance, ndmin=1)] if measures else []
        y = _measured(plant.step(u_past[number]), 0)
    controller.reset(u_past[-past:], y_past[-past:], **({"d_past": d_past[-past:]} if measures else {}))

    run = Run.empty(plant, goals, u_past[-1])
    run.first_sample = len(y_past)
    run.changing_limits = list(limits.values())
    if problem := getattr(controller, "problem", None):
        run.limits = {"low": np.append(problem.y_min, problem.u_min), "high": np.append(problem.y_max, problem.u_max)}
    for step in range(len(goals)):
        measurement, goal = y + errors[step], seen(goals, step)
        if not isinstance(controller, Controller):
            measurement = latest = _held(measurement, latest)
        extra = {"disturbance": told.disturbance} if measures else {}
        extra |= {name: seen(each, step) for name, each in limits.items()}
        try:
            started = perf_counter()
            u = controller.step(measurement, goal, **extra)
            seconds = perf_counter() - started
            y = _measured(plant.step(u), step + 1)
        except DDKPCError as error:
            if not step:
                raise
            return run.ended(step, str(error))
        run.write(step, u, y, seconds, getattr(controller, "last", None), getattr(plant, "setpoint", 0.0))
        for watcher in watchers:
            watcher()
    return run


def _goals(controller: Loop, reference: Any, outputs: int) -> Array:
    """Return the reference with shape (steps, outputs), and NaN for the outputs that are not tracked."""
    tracked = controller.problem.tracked_outputs if isinstance(controller, Controller) else list(range(outputs))
    if isinstance(reference, Mapping) and isinstance(controller, Controller):
        named = tracked_by_index(controller.problem, reference)
        tracked, reference = sorted(named), as_floats("reference", [named[each] for each in sorted(named)]).T
    given = as_floats("reference", reference)
    steps = len(given) if given.ndim else 0
    goals = np.full((steps, outputs), np.nan)
    if len(tracked) < outputs and given.size == steps * len(tracked):
        goals[:, tracked] = _per_step("reference", given, steps, len(tracked))
    else:
        goals[:, tracked] = _per_step("reference", given, steps, outputs)[:, tracked]
    return goals


def _per_step(name: str, value: ArrayLike, steps: int, channels: int) -> Array:
    rows = as_floats(name, value)
    if rows.ndim not in (1, 2) or not steps or len(rows) != steps or rows.size != steps * channels:
        raise SettingError(f"{name} must have shape (steps, {channels}), but has shape {rows.shape}.")
    return rows.reshape(steps, channels)


def rest_input(plant: Plant, controller: Any) -> Array:
    """Return the input that holds the plant at rest: its own word for it, or zeros."""
    if hasattr(plant, "rest_input"):
        return np.atleast_1d(as_floats("rest_input", plant.rest_input))
    return np.zeros(len(controller.u_min))
