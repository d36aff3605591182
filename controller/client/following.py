"""The client's side of the event stream: reading it, and going on where it broke off."""

import json
import time
import warnings
from collections.abc import Iterator

from .transport import ApiError, Document, Transport

SILENCE_SECONDS = 15.0  # Three of the controller's heartbeats.
RETRY_SECONDS = 0.5


def follow(transport: Transport, route: str, patience: float) -> Iterator[Document]:
    """The stream is open when this returns, so no later event is missed."""
    events = _parsed(transport.lines(route, timeout=SILENCE_SECONDS))
    if (opened := next(events, None)) is None:
        raise ApiError(0, {"detail": "the answer was not a stream of events"})
    for warning in opened.get("warnings", ()):
        warnings.warn(warning, stacklevel=3)
    return _resuming(transport, route, patience, events, opened["id"])


def _resuming(
    transport: Transport, route: str, patience: float, events: Iterator[Document] | None, last: int
) -> Iterator[Document]:
    lost: float | None = None
    while True:
        try:
            resume = {"Last-Event-ID": str(last)}
            for event in events or _parsed(transport.lines(route, resume, SILENCE_SECONDS)):
                last, lost = event["id"], None
                if event["kind"] != "stream" or event["event"] == "gap":
                    yield event
                elif event["event"] == "end":
                    return
            raise ApiError(0, {"detail": "the stream of events broke off"})
        except ApiError as error:
            lost = lost or time.monotonic()
            if error.status not in (0, 429, 503, 507) or time.monotonic() - lost > patience:
                raise
        events = None
        time.sleep(RETRY_SECONDS)


def _parsed(lines: Iterator[bytes]) -> Iterator[Document]:
    for line in lines:
        if line.startswith(b"data: ") and line.endswith(b"\n"):  # A broken stream may cut one.
            yield json.loads(line[6:])
