"""The review behind a small proxy on loopback, which acts as JupyterHub's does."""

import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from mne_icaplus.review import ReviewServer


@contextmanager
def running(server):
    with server:
        thread = threading.Thread(target=server.serve_forever, args=[0.02])
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


class _Forward(BaseHTTPRequestHandler):
    def do_GET(self):
        proxy, headers = self.server, dict(self.headers)
        if not self.path.startswith(proxy.prefix):
            return self.send_error(404)
        if not proxy.passes_host:
            del headers["Host"]
        path = self.path.removeprefix(proxy.prefix * proxy.strips)
        body = self.rfile.read(int(headers.get("Content-Length", 0)))
        connection = HTTPConnection("127.0.0.1", proxy.port_behind)
        try:
            connection.request(self.command, path, body, headers)
            answer = connection.getresponse()
            self.send_response_only(answer.status)
            for header in answer.getheaders():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(answer.read())
        except ConnectionError:  # the browser has moved on
            pass
        finally:
            connection.close()

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass


@contextmanager
def behind_proxy(out, *, strips=True, passes_host=True, is_told=True):
    """Yield the link by which a browser reaches the review through the proxy."""
    proxy = ThreadingHTTPServer(("127.0.0.1", 0), _Forward)
    public = f"http://127.0.0.1:{proxy.server_port}/user/me@lab/proxy/{{port}}"
    review = ReviewServer(out, public_url=public if is_told else None)
    port = proxy.port_behind = review.server_address[1]
    proxy.strips, proxy.passes_host = strips, passes_host
    proxy.prefix = f"/user/me@lab/proxy/{port}"
    with running(review), running(proxy):
        link = f"{public.format(port=port)}/{review.secret}/"
        assert (review.url == link) == is_told
        yield link
