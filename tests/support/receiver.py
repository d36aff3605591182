"""A webhook's receiver on loopback, which checks each signature."""

import base64
import hashlib
import hmac
import json
import queue
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "5f1c0d7e9a3b48c2a6e4"


class Receiver:
    """It answers with the `statuses` in turn, and then with 204. It waits while not `open`."""

    def __init__(self, *statuses):
        self.statuses, self.calls = list(statuses), []
        self.open = threading.Event()
        self.open.set()
        self._events = queue.SimpleQueue()
        answer = self._answer

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                self.send_response(answer(self.path, self.headers, body))
                self.send_header("Location", "/elsewhere")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/hook?key=hidden"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.open.set()
        self._server.shutdown()
        self._server.server_close()

    def take(self, count):
        return [self._events.get(timeout=30) for _ in range(count)]

    def _answer(self, path, headers, body):
        self.calls.append((path, headers["Webhook-Id"]))
        self.open.wait()
        signed = f"{headers['Webhook-Id']}.{headers['Webhook-Timestamp']}.".encode() + body
        digest = hmac.new(SECRET.encode(), signed, hashlib.sha256).digest()
        if headers["Webhook-Signature"] != f"v1,{base64.b64encode(digest).decode()}":
            return 401
        if self.statuses:
            return self.statuses.pop(0)
        for event in json.loads(body)["events"]:
            self._events.put(event)
        return 204
