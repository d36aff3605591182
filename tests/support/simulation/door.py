"""A World's API on loopback, for a `pricepath` command that the test runs and waits for."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from .calls import Call


class _Handler(BaseHTTPRequestHandler):
    def _pass_on(self):
        data = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        (answer,) = self.server.exchange([Call(self.command, self.path, data, dict(self.headers))])
        self.send_response_only(answer.status)
        for name, value in answer.headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(answer.body)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = _pass_on


class Door(HTTPServer):
    """Its thread runs the controller, so the test must leave the World alone during a call."""

    def __init__(self, exchange):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.exchange, self.url = exchange, f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()
