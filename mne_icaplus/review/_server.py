"""The review's HTTP server, on loopback, behind a secret link."""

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
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from ._editing import EditConflict, message_of
from ._routes import File, NotFound, Routes

# Any port, as an SSH tunnel may begin at another. A foreign name is DNS rebinding.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_DEFAULT_PORTS = {"http": 80, "https": 443}
_EXAMPLE = "https://hub.example.org/user/me/proxy/{port}/"


class Refused(Exception):
    """A request that is not answered. The text tells a rightful user what to do."""


class Address:
    """Loopback, and on request a proxy's public address; both end in one secret.

    The headers that a proxy adds are never trusted, since anyone can send them.
    """

    def __init__(self, port: int, public_url: str | None = None) -> None:
        self.secret = secrets.token_urlsafe(24)
        self.url = f"http://127.0.0.1:{port}/{self.secret}/"
        self._origin: str | None = None
        self._hosts: set[str] = set()
        self._prefix: list[str] = []
        if public_url is not None:
            self._set_public_url(public_url.replace("{port}", str(port)))

    def _set_public_url(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            port = parts.port or _DEFAULT_PORTS[parts.scheme]
            name = (parts.hostname or "").encode("idna").decode()
            if not name or parts.query or parts.fragment or "@" in parts.netloc:
                raise ValueError
        except (ValueError, KeyError):
            raise ValueError(
                f"The public address {url!r} cannot be used. Write http:// or https://, "
                f"the host and any path, and nothing else, as in {_EXAMPLE}"
            ) from None
        name = f"[{name}]" if ":" in name else name
        # Browsers leave the default port out, but a proxy may put it in.
        host = name if port == _DEFAULT_PORTS[parts.scheme] else f"{name}:{port}"
        self._origin = f"{parts.scheme}://{host}"
        self._hosts = {name, f"{name}:{port}"}
        self._prefix = [unquote(each) for each in parts.path.split("/") if each]
        path = "".join(f"/{quote(each, safe='@')}" for each in self._prefix)
        self.url = f"{self._origin}{path}/{self.secret}/"

    def admit(self, path: str, hosts: list[str], origins: list[str]) -> str:
        """Return what follows the secret in a request's path, or raise ``Refused``."""
        steps = path.split("/")[1:]
        # Some proxies take their prefix off, and others pass it on.
        if [unquote(each) for each in steps[: len(self._prefix)]] == self._prefix:
            steps = steps[len(self._prefix) :]
        is_secret = [
            hmac.compare_digest(s.encode(), self.secret.encode()) for s in steps
        ]
        if not any(is_secret):
            raise Refused("Open the whole link that mne-icaplus review printed.")
        host = hosts[0].lower() if len(hosts) == 1 else ""
        is_loopback = bool(_LOOPBACK.fullmatch(host))
        own_origins = {self._origin, f"http://{host}" if is_loopback else None}
        is_own_host = is_loopback or host in self._hosts
        if is_secret[0] and is_own_host and set(origins) <= own_origins:
            return "/".join(["", *steps[1:]])
        raise Refused(
            "The review does not accept this address. If you use a proxy, such as "
            "JupyterHub's, start mne-icaplus review again with --public-url and the "
            f"address in your browser, up to the long random code, as in {_EXAMPLE}"
        )


_STATIC = files(__package__) / "static"
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# A report has scripts of its own: they run, but in no origin and with no network.
_FILE_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data:; font-src data:"
)


class ReviewServer(socketserver.ThreadingTCPServer):
    """Serves one output folder at ``url``."""

    daemon_threads = True
    request_queue_size = 64
    allow_reuse_address = os.name != "nt"  # there it would share a port in use

    def __init__(
        self, out_dir: str | Path, port: int = 0, public_url: str | None = None
    ) -> None:
        if port not in range(2**16):
            raise ValueError(f"The port must lie from 0 to 65535, but is {port}.")
        if public_url is not None:
            Address(port, public_url)  # a bad one is refused before the port is taken
            if not port and "{port}" not in public_url:
                raise ValueError(
                    "The proxy must know the port. Give --port too, or write {port} "
                    "where it stands in the public address."
                )
        self.routes = Routes(Path(out_dir).expanduser().resolve())
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise OSError(
                f"Port {port} cannot be used ({error.strerror}). Choose another with "
                "--port, or leave that out."
            ) from error
        self.address = Address(self.server_address[1], public_url)
        self.url, self.secret = self.address.url, self.address.secret


def serve_review(
    out_dir: str | Path, port: int, *, open_browser: bool, public_url: str | None = None
) -> None:
    """Print the link, and serve until Ctrl-C."""
    with ReviewServer(out_dir, port, public_url) as server, suppress(KeyboardInterrupt):
        print(server.url, flush=True)
        print(
            "Decisions are saved as you make them. Ctrl-C ends the review.", flush=True
        )
        # Behind a proxy the user's browser is on another machine.
        if open_browser and public_url is None:
            # On a thread, as some browsers return only when closed.
            threading.Thread(
                target=webbrowser.open, args=[server.url], daemon=True
            ).start()
        server.serve_forever()


class _Handler(BaseHTTPRequestHandler):
    server: ReviewServer
    timeout = 60

    def handle(self) -> None:
        with suppress(ConnectionError):  # the browser has left the page
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """Keep the secret, which is in every path, out of logs."""

    def parse_request(self) -> bool:
        """Check the secret, host and origin of every request, whatever its method."""
        if not super().parse_request():
            return False
        hosts, origins = (self.headers.get_all(each, []) for each in ("Host", "Origin"))
        path, _, self._query = self.path.partition("?")
        try:
            self._page = self.server.address.admit(path, hosts, origins)
        except Refused as advice:
            with suppress(ValueError):  # unread bytes would reset the connection
                self._body()
            self._send(
                HTTPStatus.FORBIDDEN, File("refused.txt", f"{advice}\n".encode())
            )
            return False
        return True

    def do_GET(self) -> None:
        self._answer()

    def do_POST(self) -> None:
        self._answer()

    def _body(self) -> bytes:
        length = int(self.headers.get("Content-Length", 0))
        if length not in range(2**16):
            raise ValueError("The request is too long.")
        return self.rfile.read(length)

    def _answer(self) -> None:
        if not self._page:  # a relative address keeps any proxy's prefix
            root = f"{self.server.secret}/"
            return self._send(HTTPStatus.FOUND, File("moved.txt", b""), Location=root)
        name = self._page.removeprefix("/") or "study.html"
        if self.command == "GET" and name in {each.name for each in _STATIC.iterdir()}:
            page = File(name, (_STATIC / name).read_bytes())
            return self._send(HTTPStatus.OK, page, _POLICY)
        status = HTTPStatus.OK
        try:
            is_post = self.command == "POST"
            given = (
                json.loads(self._body()) if is_post else dict(parse_qsl(self._query))
            )
            result = self.server.routes.call(self.command, name, given)
            if not isinstance(result, File):
                result = File(
                    "answer.json", json.dumps(result, allow_nan=False).encode()
                )
        except Exception as error:  # the page shows it, and the review goes on
            status = _status_of(error)
            result = File(
                "error.json", json.dumps({"error": message_of(error)}).encode()
            )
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
    if isinstance(error, EditConflict):
        return HTTPStatus.CONFLICT
    if isinstance(error, (ValueError, TypeError)):
        return HTTPStatus.BAD_REQUEST
    return HTTPStatus.INTERNAL_SERVER_ERROR
