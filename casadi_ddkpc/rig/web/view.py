"""What the page's server knows of the run, and its trends as Plotly figures."""

import threading
import time
from collections import deque
from typing import Any

Figure = dict[str, Any]

# In seconds, beyond three samples. A loop that has sent no new sample for longer is stuck.
STUCK_SECONDS = 3.0
# In seconds. A page that has asked within this time is open.
WATCHED_SECONDS = 5.0
ENDED_SAFE = "ended with the safe inputs"
ENDED_UNSAFE = "ended WITHOUT the safe inputs"
ENDED_ASIDE = "ended, and left the plant to its own control"
COLOURS = {"output": "#1565c0", "input": "#e65100", "reference": "#263238", "limit": "#c62828"}


class View:
    """The latest samples and the present state.

    Attributes:
        run: What `Bridge` says of the run at its start.
        now: What it says of the newest sample, or None before the first.
        ending: How the run has ended, or None while it goes on.
    """

    def __init__(self, run: dict[str, Any]) -> None:
        self.run = run
        self.now: dict[str, Any] | None = None
        self.messages: list[str] = []
        self.ending: str | None = None
        self._rows: deque[list[Any]] = deque(maxlen=run["shown_samples"])
        self._lock = threading.Lock()
        self._last_sample = time.monotonic()
        self._last_asked = -WATCHED_SECONDS

    def take(self, update: dict[str, Any]) -> None:
        """Take in an update from the loop."""
        with self._lock:
            self._rows.extend(update["rows"])
        if update["rows"]:
            self._last_sample = time.monotonic()
        self.now, self.messages, self.ending = update.get("now"), update["messages"], update["ending"]

    @property
    def is_watched(self) -> bool:
        """Whether a page is open."""
        return time.monotonic() < self._last_asked + WATCHED_SECONDS

    @property
    def status(self) -> str:
        """That of the newest sample, unless it is out of date."""
        if self.ending:
            return self.ending
        if self.now is None:
            return "starting"
        silence = time.monotonic() - self._last_sample
        return f"no sample for {silence:.0f} s" if silence > STUCK_SECONDS + 3 * self.run["dt"] else self.now["status"]

    def figures(self) -> list[Figure]:
        """Return a trend for each output, and then for each input."""
        self._last_asked = time.monotonic()
        with self._lock:
            rows = list(self._rows)
        now = self.now
        if now is None:
            return [_figure([], None)] * (len(self.run["outputs"]) + len(self.run["inputs"]))
        times, outputs, references, inputs = zip(
            *rows, [now[key] for key in ("seconds", "y", "reference", "u")], strict=True
        )
        dt, horizon = self.run["dt"], len(now["plan"] or ())
        ahead = [times[-1] + dt * step for step in range(horizon + 1)]
        shown = self.run["shown_samples"] * dt
        span = [max(times[-1] - shown, 0.0), max(ahead[-1], times[-1] + 0.05 * shown)]

        figures = []
        for place in range(len(self.run["outputs"])):
            lines = [_line("measured", times, _column(outputs, place), "output")]
            if place in self.run["tracked"]:
                lines.append(_line("set point", times, _column(references, place), "reference", "dash", shape="hv"))
            if horizon:
                predicted = _column([now["y"], *now["prediction"]], place)
                lines.append(_line("predicted", ahead, predicted, "output", "dot"))
            figures.append(_figure(lines + _limits(_column(now["limits"], place), span), span))
        for place, channel in enumerate(self.run["inputs"]):
            lines = [_line("applied", times, _column(inputs, place), "input", shape="hv")]
            if horizon:
                lines.append(_line("planned", ahead, _column(now["plan"], place), "input", "dot", shape="hv"))
            figures.append(_figure(lines + _limits(channel["limits"], span), span))
        return figures


def _column(rows: Any, place: int) -> list[float | None]:
    return [each[place] for each in rows]


def _line(name: str, x: Any, y: Any, colour: str, dash: str = "solid", shape: str = "linear") -> dict[str, Any]:
    style = {"color": COLOURS[colour], "dash": dash, "shape": shape, "width": 1.2 if colour == "limit" else 2}
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": style}


def _limits(values: list[float | None], span: list[float]) -> list[dict[str, Any]]:
    """Return one line for both limits, with a gap between them, if there is any."""
    if all(each is None for each in values):
        return []
    low, high = values
    return [_line("limits", [*span, None, *span], [low, low, None, high, high], "limit", "dash")]


def _figure(lines: list[dict[str, Any]], span: list[float] | None) -> Figure:
    layout = {
        "margin": {"l": 48, "r": 8, "t": 28, "b": 28},
        "xaxis": {"range": span, "ticksuffix": " s", "zeroline": False},
        "yaxis": {"zeroline": False, "automargin": True},
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    }
    return {"data": lines, "layout": layout}
