"""The layout of the operator's page, and what its buttons do. Dash shows every string as text."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import flask
from dash import Dash, Input, Output, State, dcc, html

from .view import ENDED_ASIDE, ENDED_SAFE, View

# Drawing costs the browser a tenth of a second, often on the computer that runs the loop.
REFRESH_SECONDS = 1.0
LONGEST_ENTRY = 40
QUIET_STATUSES = dict.fromkeys(("ok", "shadow, ok"), "good")
QUIET_STATUSES |= dict.fromkeys(("starting", "manual", "disabled", ENDED_SAFE, ENDED_ASIDE), "caution")
# It runs in the browser, since a server that has gone cannot say so. Each refresh brings a new count.
CONNECTION_CHECK = """
(ticks, count) => {
    if (count !== window.lastCount || !window.lastHeard) window.lastHeard = Date.now();
    window.lastCount = count;
    return Date.now() - window.lastHeard < 4000;
}
"""

Send = Callable[[dict[str, Any]], None]


def build_page(application: flask.Flask, view: View, send: Send) -> None:
    """Add the page to an application. `send` takes a change to the loop, which checks it."""
    page = Dash(
        __name__,
        server=application,
        url_base_pathname=f"/{view.run['token']}/",
        assets_folder=str(Path(__file__).parent / "assets"),
        title="ddkpc",
        update_title="",
    )
    page.layout = _layout(view.run)
    _refresh_by_itself(page, view)
    for kind in ("stop", "manual", "automatic"):
        _send_on_click(page, kind, send)
    places = {"reference": view.run["tracked"], "input": range(len(view.run["inputs"])), "pace": [0]}
    for kind, own_places in places.items():
        for place in own_places:
            _send_entry(page, kind, place, send)


def _layout(run: dict[str, Any]) -> html.Div:
    outputs = [
        _trend(f"output-{place}", name, _entry("reference", place, "Set point") if place in run["tracked"] else None)
        for place, name in enumerate(run["outputs"])
    ]
    inputs = [
        _trend(f"input-{place}", channel["name"], _entry("input", place, "Manual value"))
        for place, channel in enumerate(run["inputs"])
    ]
    modes = [html.Button("Automatic", id="automatic"), html.Button("Manual", id="manual", disabled=run["shadow"])]
    state = [html.Strong(id="status"), html.Span(id="figures")]
    verdict = [
        html.H2(["Verdict: ", html.Span(run["verdict"], className=f"badge {run['verdict']}")]),
        html.Ul([html.Li(each) for each in run["concerns"] or ["No check found a fault."]]),
    ]
    side = [
        html.Section([html.H2("Mode"), html.Div(modes, className="modes"), _entry("pace", 0, "Pace")]),
        html.Section([html.H2("Messages"), html.Ul(id="messages")]),
        html.Section(verdict),
    ]
    return html.Div(
        [
            html.Header(
                [html.Div(state), html.Button("Stop", id="stop", title="Write the safe inputs, and end the run")]
            ),
            html.P("No connection to the loop. What you see is out of date.", id="lost", hidden=True),
            html.P(id="newest"),
            html.Main([html.Div(outputs + inputs), html.Aside(side)]),
            dcc.Interval(id="tick", interval=1000 * REFRESH_SECONDS),
            dcc.Store(id="count"),
        ]
    )


def _trend(key: str, name: str, entry: html.Div | None) -> html.Section:
    title = html.H2([html.Span(name), html.Span(id=f"{key}-value", className="value")])
    graph = dcc.Graph(id=f"{key}-trend", config={"staticPlot": True}, responsive=True, style={"height": "15rem"})
    return html.Section([html.Div([title, entry], className="title"), graph])


def _entry(kind: str, place: int, label: str) -> html.Div:
    key = f"{kind}-{place}"
    field = dcc.Input(id=f"{key}-text", type="text", maxLength=LONGEST_ENTRY, autoComplete="off")
    return html.Div(
        [html.Label(label, htmlFor=f"{key}-text"), field, html.Button("Set", id=f"{key}-set")], className="entry"
    )


def _refresh_by_itself(page: Dash, view: View) -> None:
    run = view.run
    inputs = range(len(run["inputs"]))
    keys = [f"output-{each}" for each in range(len(run["outputs"]))] + [f"input-{each}" for each in inputs]
    outputs = {
        "trends": [Output(f"{each}-trend", "figure") for each in keys],
        "values": [Output(f"{each}-value", "children") for each in keys],
        "hints": [Output(f"reference-{each}-text", "placeholder") for each in run["tracked"]],
        "locks": [Output(f"input-{each}-{part}", "disabled") for each in inputs for part in ("text", "set")],
        "pace": Output("pace-0-text", "placeholder"),
        "modes": [Output(each, "className") for each in ("automatic", "manual")],
        "status": [Output("status", "children"), Output("status", "className")],
        "figures": Output("figures", "children"),
        "messages": Output("messages", "children"),
        "newest": Output("newest", "children"),
        "count": Output("count", "data"),
        "ended": [Output(each, "disabled") for each in ("tick", "stop")],
    }

    def refresh(ticks: int | None) -> dict[str, Any]:
        now, status = view.now or {}, view.status
        is_manual = bool(now.get("manual"))
        return {
            "trends": view.figures(),
            "values": [_shown(each) for each in now["y"] + now["u"]] if now else [""] * len(keys),
            "hints": [_shown(now["reference"][each]) if now else "" for each in run["tracked"]],
            "locks": [not is_manual] * (2 * len(inputs)),
            "pace": _shown(now.get("pace", 1)),
            "modes": ["", "chosen"] if is_manual else ["chosen", ""],
            "status": [status, f"badge {QUIET_STATUSES.get(status, 'unusable')}"],
            "figures": f"{now['seconds']:.0f} s, {now['overruns']} overruns" if now else "",
            "messages": [html.Li(each) for each in view.messages[::-1] or ["None so far."]],
            "newest": view.messages[-1] if view.messages else "",
            "count": ticks,
            "ended": [bool(view.ending)] * 2,
        }

    page.callback(output=outputs, inputs={"ticks": Input("tick", "n_intervals")})(refresh)
    page.clientside_callback(
        CONNECTION_CHECK, Output("lost", "hidden"), Input("tick", "n_intervals"), State("count", "data")
    )


def _shown(value: float | None) -> str:
    return "lost" if value is None else f"{value:.4g}"


def _send_on_click(page: Dash, kind: str, send: Send) -> None:
    def clicked(_clicks: int) -> None:
        send({"kind": kind, "place": 0})

    page.callback(Input(kind, "n_clicks"), prevent_initial_call=True)(clicked)


def _send_entry(page: Dash, kind: str, place: int, send: Send) -> None:
    field, button = f"{kind}-{place}-text", f"{kind}-{place}-set"

    def entered(_clicks: int, _returns: int, text: Any) -> str:
        if text:
            send({"kind": kind, "place": place, "text": str(text)[:LONGEST_ENTRY]})
        return ""

    triggers = Input(button, "n_clicks"), Input(field, "n_submit")
    page.callback(Output(field, "value"), *triggers, State(field, "value"), prevent_initial_call=True)(entered)
