"""Calls to the API's real application, which is stepped by hand instead of by an event loop."""

import types
from http.client import HTTPMessage
from typing import NamedTuple
from urllib.parse import unquote

from pricepath.controller import ApiError, Client
from pricepath.controller.client.transport import _Server
from pricepath.controller.engine.backlog import Job

URL = "http://127.0.0.1"  # Only its name is used.


class Call(NamedTuple):
    method: str
    route: str
    data: bytes | None
    headers: dict


class Answer(NamedTuple):
    status: int
    body: bytes
    raw_headers: list

    @property
    def headers(self):
        headers = HTTPMessage()
        for name, value in self.raw_headers:
            headers[name.decode()] = value.decode()
        return headers


@types.coroutine
def _pause():
    yield


class Workers:
    """Stands in for the API's threads."""

    def __init__(self, engine):
        self._engine = engine

    async def run(self, function):
        return function()

    async def submit(self, work, preview=None):
        job = Job(work, lambda: None, preview, self._engine.parts.clock.elapsed())
        self._engine.backlog.add(job)
        while not job.done:
            await _pause()
        return job.result()


def serve(application, calls, answers, work):
    """Fill in each call's answer. Those that wait for the engine share a round of its `work`."""
    waiting = [_serve(application, call, answers, place) for place, call in enumerate(calls)]
    try:
        while waiting := [one for one in waiting if _pauses(one)]:
            work()
    finally:
        for one in waiting:
            one.close()


def _pauses(coroutine):
    try:
        coroutine.send(None)
    except StopIteration:
        return False
    return True


async def _serve(application, call, answers, place):
    path, _, query = call.route.partition("?")
    headers = {"host": "127.0.0.1"} | {k.lower(): str(v) for k, v in call.headers.items()}
    scope = {
        "method": call.method,
        "path": unquote(path),
        "raw_path": path.encode(),
        "query_string": query.encode(),
        "headers": [(name.encode(), value.encode("latin-1")) for name, value in headers.items()],
    }
    sent = []

    async def receive():
        return {"type": "http.request", "body": call.data or b"", "more_body": False}

    async def send(message):
        sent.append(message)

    await application(scope, receive, send)
    answers[place] = Answer(sent[0]["status"], sent[1]["body"], sent[0]["headers"])


class _InProcess(_Server):
    def __init__(self, exchange):
        super().__init__(URL, None)
        self._exchange = exchange

    def ask(self, call, timeout, replaced=None):
        (answer,) = self._exchange([call])
        return self._document(answer.status, answer.body)

    def lines(self, call, timeout):
        raise TypeError("a stream needs an event loop; use a Fabric, or read the table of events")


def no_answer(**members):
    return ApiError(0, {"detail": f"no answer from a controller at {URL}"} | members)


def create_client(exchange, **options):
    """The real client, whose calls go to `exchange` instead of a socket."""
    client = Client(URL, **options)
    client._transport._servers[0] = client._transport._current = _InProcess(exchange)
    return client
