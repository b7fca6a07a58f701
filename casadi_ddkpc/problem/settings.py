"""The weights and limits, as the user states them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.channels import by_index, channel_indexes
from ..data.levels import Levels, checked_holds, checked_levels
from ..data.windows import MAX_HORIZON, Layout
from ..support.checks import Array, as_floats, flag, frozen, over_horizon, per_channel, positive, whole_number
from ..support.errors import SettingError

Constraint = tuple[ArrayLike, Any, ArrayLike]
# A discrete input's switch may exceed du_max by this share, since 0.4 - 0.3 and 0.1 differ in rounding.
MOVE_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Settings:
    """Checked weights and limits, in the user's units. `Controller` documents the fields.

    Weights are full matrices here, and limits are arrays with one value per channel, infinite where absent.
    `step_limited` lists the outputs that a step has brought limits for.
    """

    Q: Array
    R: Array
    R_delta: Array
    u_min: Array
    u_max: Array
    du_max: Array
    y_min: Array
    y_max: Array
    h_weight: Array | None
    g_weight: float
    robust: bool
    penalize_first_move: bool
    y_limit_weight: Array | None
    moves: tuple[int, ...] | None
    terminal_weight: Array | None
    price: Array | None
    tracked: tuple[int, ...] | None
    limit_margin: Array | str
    limit_horizon: int | None
    step_limited: tuple[int, ...]
    u_levels: Levels | None
    min_hold: tuple[int, ...] | None
    extra_cost: Callable[[Any], Any] | None
    extra_constraints: Callable[[Any], Sequence[Constraint]] | None

    @property
    def tracked_outputs(self) -> list[int]:
        """The outputs that have a set point, in the user's order."""
        return list(range(len(self.Q)) if self.tracked is None else self.tracked)

    @property
    def has_limit(self) -> np.ndarray:
        """For each output, whether the problem has room for limits on it."""
        return np.isfinite(self.y_min) | np.isfinite(self.y_max) | np.isin(range(len(self.Q)), self.step_limited)

    @property
    def usable_levels(self) -> Levels:
        """For each input, those of its levels that lie within its limits."""
        return _within(self.u_levels or (None,) * len(self.R), self.u_min, self.u_max)


def _within(levels: Levels, u_min: Array, u_max: Array) -> Levels:
    return tuple(
        None if each is None else each[(low <= each) & (each <= high)]
        for each, low, high in zip(levels, u_min, u_max, strict=True)
    )


def in_full_form(layout: Layout, names: Sequence[str], **settings: Any) -> dict[str, Any]:
    """Return the fields of `Settings` for the user's values, or raise a `SettingError`."""
    inputs, outputs = layout.inputs, layout.outputs
    input_names, output_names = names[:inputs], names[layout.drivers :]
    settings.setdefault("step_limited", ())
    tracked = settings["tracked"] = tracked_indexes(settings["tracked"], output_names)
    settings["Q"] = tracking_weight("Q", settings["Q"], outputs, tracked)
    for name in ("R", "R_delta"):
        settings[name] = weight_matrix(name, settings[name], inputs)
    for name, absent in (("y_min", None), ("y_max", None), ("limit_margin", 0.0)):
        if isinstance(settings[name], Mapping):
            given = by_index(name, settings[name], output_names)
            settings[name] = [given.get(output, absent) for output in range(outputs)]
    settings["limit_margin"] = _margins(settings["limit_margin"], layout)
    if settings["limit_horizon"] is not None:
        settings["limit_horizon"] = whole_number("limit_horizon", settings["limit_horizon"])
    for prefix, channels in (("u", inputs), ("y", outputs)):
        low, high = f"{prefix}_min", f"{prefix}_max"
        settings[low], settings[high] = limits(prefix, settings[low], settings[high], channels)
    settings["du_max"] = _limit("du_max", settings["du_max"], inputs, np.inf)
    if (settings["du_max"] < 0).any():
        raise SettingError(f"du_max limits the size of a move and cannot be negative, but is {settings['du_max']}.")
    settings["u_levels"] = checked_levels(settings["u_levels"], input_names)
    settings["min_hold"] = checked_holds(settings["min_hold"], settings["u_levels"], input_names)
    if settings["u_levels"]:
        _refuse_with_levels(settings, input_names)
    if settings["h_weight"] is not None:
        settings["h_weight"] = weight_matrix("h_weight", settings["h_weight"], outputs, definite=True)
    elif settings["robust"]:
        raise SettingError("robust=True needs the slack's weight. Give h_weight, or use paper_weights(...).")
    if settings["y_limit_weight"] is not None:
        weights = per_channel("y_limit_weight", settings["y_limit_weight"], outputs)
        settings["y_limit_weight"] = frozen([positive("y_limit_weight", weight) for weight in weights])
    settings["g_weight"] = positive("g_weight", settings["g_weight"], or_zero=True)
    for name in ("robust", "penalize_first_move"):
        settings[name] = flag(name, settings[name])
    for name in ("extra_cost", "extra_constraints"):
        if settings[name] is not None and not callable(settings[name]):
            raise SettingError(f"{name} must be a function of the problem's symbols, but is {settings[name]!r}.")
    if settings["moves"] is not None:
        settings["moves"] = _blocks(settings["moves"], layout.horizon)
    if settings["terminal_weight"] is not None:
        settings["terminal_weight"] = tracking_weight("terminal_weight", settings["terminal_weight"], outputs, tracked)
    if settings["price"] is not None:
        settings["price"] = _prices(settings["price"], layout)
    if not any(np.any(settings[name]) for name in ("Q", "R", "R_delta", "terminal_weight")):
        raise SettingError("Q, R and R_delta are all zero, so every plan is as good as any other. Set a weight.")
    at_the_end = settings["Q"] + (0.0 if settings["terminal_weight"] is None else settings["terminal_weight"])
    for output in tracked or ():
        if not at_the_end[output, output]:
            raise SettingError(f"'{output_names[output]}' is tracked, but its Q is 0. Give it a weight.")
    return settings


def _refuse_with_levels(settings: Mapping[str, Any], input_names: Sequence[str]) -> None:
    if settings["extra_cost"] or settings["extra_constraints"]:
        raise SettingError(
            "The search for the levels of discrete inputs does not see extra_cost or extra_constraints. "
            "Leave those out, or u_levels."
        )
    usable = _within(settings["u_levels"], settings["u_min"], settings["u_max"])
    for name, levels, du_max in zip(input_names, usable, settings["du_max"], strict=True):
        if levels is None:
            continue
        if not len(levels):
            raise SettingError(f"None of the u_levels of '{name}' lies within u_min and u_max. Widen those.")
        widest = np.diff(levels).max(initial=0)
        if widest > (1 + MOVE_ROUNDING) * du_max:
            raise SettingError(
                f"du_max lets '{name}' move by {du_max:g}, but two of its levels lie {widest:g} apart. "
                "Raise its du_max or make that None, and slow it with min_hold."
            )


def tracked_indexes(tracked: Any, output_names: Sequence[str]) -> tuple[int, ...] | None:
    """Check the argument `tracked`. None stands for all outputs."""
    return None if tracked is None else channel_indexes("tracked", tracked, output_names)


def tracking_weight(name: str, value: ArrayLike, outputs: int, tracked: tuple[int, ...] | None) -> Array:
    """Turn a weight on all outputs, or on the tracked ones alone, into a matrix that is 0 for the others."""
    if tracked is None:
        return weight_matrix(name, value, outputs)
    among_tracked, matrix = np.ix_(tracked, tracked), np.zeros((outputs, outputs))
    if 0 < len(tracked) < outputs and as_floats(name, value).shape[:1] == (len(tracked),):
        matrix[among_tracked] = weight_matrix(name, value, len(tracked))
    else:
        matrix[among_tracked] = weight_matrix(name, value, outputs)[among_tracked]
    return frozen(matrix)


def _margins(value: Any, layout: Layout) -> Array | str:
    if isinstance(value, str):
        if value != "auto":
            raise SettingError(f"limit_margin must be 'auto' or numbers, but is {value!r:.60}.")
        return value
    margins = np.empty((layout.horizon, layout.outputs))
    over_horizon("limit_margin", value, margins, SettingError)
    if not (np.isfinite(margins) & (margins >= 0)).all():
        raise SettingError(f"limit_margin must be finite and at least 0, but is {value!r:.60}.")
    return frozen(margins)


def _blocks(moves: Any, horizon: int) -> tuple[int, ...]:
    """Return the samples for which each move is held. The last one lasts to the end of the horizon."""
    if isinstance(moves, list | tuple | np.ndarray) and np.ndim(moves):
        lengths = [whole_number("Each entry of moves", each) for each in moves]
    else:
        lengths = [1] * whole_number("moves", moves, most=MAX_HORIZON)
    if not 0 < sum(lengths) <= horizon:
        raise SettingError(
            f"moves={moves!r} covers {sum(lengths)} samples, and must cover from 1 to the horizon, {horizon}. "
            "Use fewer or shorter moves, or fit with a longer horizon."
        )
    return (*lengths[:-1], horizon - sum(lengths[:-1]))


def growing_moves(horizon: int, count: int) -> list[int]:
    """Return up to `count` blocks for `moves` that fill the horizon, short at first and then longer."""
    starts = np.unique(np.round(np.geomspace(1, horizon + 1, count + 1)).astype(int))
    return np.diff(starts).tolist() if horizon > count else [1] * horizon


def _prices(value: ArrayLike, layout: Layout) -> Array:
    prices = np.empty((layout.horizon, layout.inputs))
    over_horizon("price", value, prices, SettingError)
    if not np.isfinite(prices).all():
        raise SettingError(f"price must be finite, but is {value!r:.60}.")
    return frozen(prices)


def paper_weights(lambda_h: float, lambda_g: float, d_bar: float, n_bar: float = 0.0) -> dict[str, Any]:
    """Turn the paper's λ_h, λ_g, d̄ and n̄ into keyword arguments of `Controller`.

    With w̄ = d̄ + n̄ the weights are λ_h/w̄ and λ_g w̄. A noise bound n̄ above zero selects the robust form.

    Args:
        lambda_h, lambda_g: The paper's factors on the slack h, and on the weights g of the dictionary's entries.
        d_bar, n_bar: The bounds on the prediction error, and on the measurement noise.

    Raises:
        SettingError: If a value is negative, or would make a weight infinite.
    """
    bound = positive("d_bar", d_bar) + positive("n_bar", n_bar, or_zero=True)
    return {
        "h_weight": positive("lambda_h", lambda_h) / bound,
        "g_weight": positive("lambda_g", lambda_g, or_zero=True) * bound,
        "robust": n_bar > 0,
    }


def weight_matrix(name: str, value: ArrayLike, channels: int, *, definite: bool = False) -> Array:
    """Turn a scalar, one value per channel or a matrix into a positive semidefinite matrix."""
    matrix = as_floats(name, value)
    if matrix.shape in ((), (1,), (channels,)):
        matrix = np.diag(np.broadcast_to(matrix, (channels,)))
    if matrix.shape != (channels, channels):
        raise SettingError(
            f"{name} must be a scalar or have shape ({channels},) or ({channels}, {channels}), "
            f"but has shape {matrix.shape}."
        )
    if not np.isfinite(matrix).all():
        raise SettingError(f"{name} must be finite, but is {matrix.tolist()}.")
    # Judged with a unit diagonal, so that the channels' units do not matter.
    roots = np.sqrt(np.abs(np.diag(matrix)))
    balanced = matrix / np.outer(*[np.where(roots > 0, roots, 1e-100)] * 2)
    if not np.allclose(balanced, balanced.T, rtol=0, atol=1e-9):
        raise SettingError(f"{name} must be symmetric, but is {matrix.tolist()}.")
    if np.linalg.eigvalsh(balanced)[0] < (1e-12 if definite else -1e-9):
        raise SettingError(
            f"{name} must be positive {'' if definite else 'semi'}definite, but {matrix.tolist()} is negative, "
            f"{'singular, ' * definite}or indefinite. Use larger weights on the diagonal."
        )
    return frozen((matrix + matrix.T) / 2)


def limits(prefix: str, low: ArrayLike | None, high: ArrayLike | None, channels: int) -> tuple[Array, Array]:
    """Check a pair such as u_min and u_max. None, for all channels or for one, means no limit."""
    low, high = _limit(f"{prefix}_min", low, channels, -np.inf), _limit(f"{prefix}_max", high, channels, np.inf)
    if (low > high).any() or np.isposinf(low).any() or np.isneginf(high).any():
        raise SettingError(
            f"{prefix}_min ({low.tolist()}) lies above {prefix}_max ({high.tolist()}), or leaves no finite value. "
            "Swap them, or correct one."
        )
    return low, high


def _limit(name: str, value: Any, channels: int, absent: float) -> Array:
    if isinstance(value, list | tuple):
        value = [absent if each is None else each for each in value]
    return frozen(per_channel(name, absent if value is None else value, channels, finite=False))
