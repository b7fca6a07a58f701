"""The page's server. It takes lines of JSON about the run on standard input, and prints the changes that are asked for.

It listens on loopback only. Every address begins with the token, so that no cookie can reach another local server.
"""

import json
import logging
import os
import secrets
import socket
import sys
import threading
import time
from typing import Any

import flask
from werkzeug.serving import WSGIRequestHandler, make_server

from .page import REFRESH_SECONDS, build_page
from .view import View

HOST = "127.0.0.1"
OWN_HOST_NAMES = (HOST, "localhost")
LARGEST_REQUEST = 100_000
# Added to its niceness, so that the loop comes first on a busy computer.
NICENESS = 15
HEADERS = {
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class _Handler(WSGIRequestHandler):
    # In seconds. A page that stalls then gives its thread back.
    timeout = 10


def guarded(token: str) -> flask.Flask:
    """Return an application that answers only requests that have the token, and come from its own pages."""
    application = flask.Flask(__name__, static_folder=None)
    application.config["MAX_CONTENT_LENGTH"] = LARGEST_REQUEST

    @application.before_request
    def refuse_strangers() -> flask.Response | None:
        request = flask.request
        host = request.headers.get("Host", "")
        is_own_host = host.partition(":")[0] in OWN_HOST_NAMES
        is_own_origin = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        has_token = secrets.compare_digest(request.path.split("/")[1].encode(), token.encode())
        if is_own_host and is_own_origin and has_token:
            return None
        return flask.Response("Open the address that the command has printed.\n", 403, mimetype="text/plain")

    @application.after_request
    def add_headers(response: flask.Response) -> flask.Response:
        response.headers.update(HEADERS)
        return response

    return application


_printing = threading.Lock()


def _tell_loop(message: dict[str, Any]) -> None:
    with _printing:
        print(json.dumps(message), flush=True)


def main() -> None:
    """Serve until standard input ends."""
    run = json.loads(sys.stdin.readline())
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    logging.disable()
    view = View(run)
    application = guarded(run["token"])
    build_page(application, view, _tell_loop)
    try:
        listener = socket.create_server((HOST, run["port"]))
    except OSError as error:
        _tell_loop({"error": os.strerror(error.errno or 0)})
        return
    server = make_server(HOST, 0, application, threaded=True, request_handler=_Handler, fd=listener.fileno())
    threading.Thread(target=server.serve_forever, daemon=True).start()
    _tell_loop({"port": listener.getsockname()[1]})
    for line in sys.stdin:
        view.take(json.loads(line))
    if view.is_watched:
        time.sleep(3 * REFRESH_SECONDS)


if __name__ == "__main__":
    main()
