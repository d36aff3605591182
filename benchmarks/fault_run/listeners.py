"""Who hears of events: a reader of the stream, and a webhook's receiver on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from pricepath.controller import ApiError, Client
from pricepath.controller.client import Document


class Listeners:
    """`streamed` and `posted` are the events as they came. `trouble` is what ended the stream."""

    def __init__(self) -> None:
        self.streamed: list[Document] = []
        self.posted: list[Document] = []
        self.trouble: str | None = None
        posted = self.posted

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                size = int(self.headers["Content-Length"])
                if len(body := self.rfile.read(size)) == size:  # Or its sender was killed.
                    posted.extend(json.loads(body)["events"])
                    self.send_response(204)
                    self.end_headers()

            def log_message(self, *_: object) -> None:
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, daemon=True).start()

    def follow(self, client: Client) -> None:
        """One call of `Client.events`, which must last through every fault."""
        events = client.events(after=0)

        def read() -> None:
            try:
                for event in events:
                    self.streamed.append(event)
            except ApiError as error:
                self.trouble = f"status {error.status}: {error}"

        threading.Thread(target=read, daemon=True).start()
