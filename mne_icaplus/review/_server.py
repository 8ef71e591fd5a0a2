"""HTTP on loopback, for the one person who has the link."""

from __future__ import annotations

import hmac
import json
import os
import re
import secrets
import socketserver
import threading
import webbrowser
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from ._decisions import EditedMeanwhile
from ._routes import File, NotFound, Routes

_STATIC = files(__package__) / "static"
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
# Any port, as an SSH tunnel may begin at another. A foreign name is DNS rebinding.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_POLICY = (
    "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# A report has scripts of its own: they run, but in no origin and with no network.
_FILE_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data:; font-src data:"
)
_LONGEST_BODY = 2**16


class ReviewServer(socketserver.ThreadingTCPServer):
    """Serves one output folder at ``url``."""

    daemon_threads = True
    request_queue_size = 64
    allow_reuse_address = os.name != "nt"  # there it would share a port in use

    def __init__(self, out_dir: str | Path, port: int = 0) -> None:
        if port not in range(2**16):
            raise ValueError(f"The port must lie from 0 to 65535, but is {port}.")
        self.routes = Routes(Path(out_dir).expanduser().resolve())
        self.secret = secrets.token_urlsafe(24)
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise OSError(
                f"Port {port} cannot be used ({error.strerror}). Choose another with "
                "--port, or leave that out."
            ) from error
        self.url = f"http://127.0.0.1:{self.server_address[1]}/{self.secret}/"


def serve_review(out_dir: str | Path, port: int, *, open_browser: bool) -> None:
    """Print the link, and serve until Ctrl-C."""
    with ReviewServer(out_dir, port) as server, suppress(KeyboardInterrupt):
        print(server.url, flush=True)
        print(
            "Decisions are saved as you make them. Ctrl-C ends the review.", flush=True
        )
        if open_browser:  # on a thread, as some browsers return only when closed
            threading.Thread(
                target=webbrowser.open, args=[server.url], daemon=True
            ).start()
        server.serve_forever()


class _Handler(BaseHTTPRequestHandler):
    server: ReviewServer
    timeout = 60

    def handle(self) -> None:
        with suppress(ConnectionError):  # the person has moved on
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """Keep the secret, which is in every path, out of logs."""

    def parse_request(self) -> bool:
        """Turn strangers away, whatever their method."""
        if not super().parse_request():
            return False
        hosts = self.headers.get_all("Host", [])
        secret = re.split("[/?]", self.path.removeprefix("/"))[0]
        if (
            len(hosts) == 1
            and _OWN_HOST.fullmatch(hosts[0])
            and set(self.headers.get_all("Origin", [])) <= {f"http://{hosts[0]}"}
            and hmac.compare_digest(secret.encode(), self.server.secret.encode())
        ):
            return True
        with suppress(ValueError):  # unread bytes would reset the connection
            self._body()
        advice = b"Open the whole link that mne-icaplus review printed.\n"
        self._send(HTTPStatus.FORBIDDEN, File("refused.txt", advice))
        return False

    def do_GET(self) -> None:
        self._answer()

    def do_POST(self) -> None:
        self._answer()

    def _body(self) -> bytes:
        length = int(self.headers.get("Content-Length", 0))
        if length not in range(_LONGEST_BODY):
            raise ValueError("The request is too long.")
        return self.rfile.read(length)

    def _answer(self) -> None:
        root = f"/{self.server.secret}/"
        path, _, query = self.path.partition("?")
        if not path.startswith(root):
            return self._send(HTTPStatus.FOUND, File("moved.txt", b""), Location=root)
        name = path.removeprefix(root) or "study.html"
        if self.command == "GET" and name in {each.name for each in _STATIC.iterdir()}:
            page = File(name, (_STATIC / name).read_bytes())
            return self._send(HTTPStatus.OK, page, _POLICY)
        status = HTTPStatus.OK
        try:
            is_post = self.command == "POST"
            given = json.loads(self._body()) if is_post else dict(parse_qsl(query))
            result = self.server.routes.call(self.command, name, given)
            if not isinstance(result, File):
                result = File(
                    "answer.json", json.dumps(result, allow_nan=False).encode()
                )
        except Exception as error:  # the page shows it, and the review goes on
            message = " ".join(str(error).split()) or type(error).__name__
            status = _status_of(error)
            result = File("error.json", json.dumps({"error": message}).encode())
        return self._send(status, result)

    def _send(
        self, status: HTTPStatus, file: File, policy: str = _FILE_POLICY, **more: str
    ) -> None:
        kind = _TYPES.get(Path(file.name).suffix, "text/plain")
        self.send_response(status)
        for header, value in {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(file.content)),
            "Content-Security-Policy": policy,
            "Cache-Control": "no-store",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
            **more,
        }.items():
            self.send_header(header, value)
        self.end_headers()
        self.wfile.write(file.content)


def _status_of(error: Exception) -> HTTPStatus:
    if isinstance(error, NotFound):
        return HTTPStatus.NOT_FOUND
    if isinstance(error, EditedMeanwhile):
        return HTTPStatus.CONFLICT
    if isinstance(error, (ValueError, TypeError)):
        return HTTPStatus.BAD_REQUEST
    return HTTPStatus.INTERNAL_SERVER_ERROR
