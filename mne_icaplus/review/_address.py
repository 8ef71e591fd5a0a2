"""The addresses at which the review answers, and whom it turns away."""

from __future__ import annotations

import hmac
import re
import secrets
from urllib.parse import quote, unquote, urlsplit

# Any port, as an SSH tunnel may begin at another. A foreign name is DNS rebinding.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_USUAL_PORTS = {"http": 80, "https": 443}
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
            self._offer(public_url.replace("{port}", str(port)))

    def _offer(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            port = parts.port or _USUAL_PORTS[parts.scheme]
            name = (parts.hostname or "").encode("idna").decode()
            if not name or parts.query or parts.fragment or "@" in parts.netloc:
                raise ValueError
        except (ValueError, KeyError):
            raise ValueError(
                f"The public address {url!r} cannot be used. Write http:// or https://, "
                f"the host and any path, and nothing else, as in {_EXAMPLE}"
            ) from None
        name = f"[{name}]" if ":" in name else name
        # Browsers leave the usual port out, but a proxy may put it in.
        host = name if port == _USUAL_PORTS[parts.scheme] else f"{name}:{port}"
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
            "This request came by an address that the review was not told of. Behind a "
            "proxy, such as JupyterHub's, start mne-icaplus review again with --public-url "
            f"and the address in your browser up to the secret, as in {_EXAMPLE}"
        )
