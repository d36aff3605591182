"""The API's answers, as plain values."""

import json
from collections.abc import AsyncGenerator, Mapping
from typing import Any, NamedTuple

import orjson

from ...topologies.errors import quoted
from ..model.problems import Problem

EVENT_STREAM = "text/event-stream"

# Every answer has these. The dashboard's files bring a Cache-Control of their own.
PRIVATE = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
}
_ADVICE = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}
_encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode


class Reply(NamedTuple):
    body: bytes
    status: int
    headers: dict[str, str]


class Stream(NamedTuple):
    """An answer of status 200 that goes on for as long as the client listens.

    While it has nothing to say it yields empty chunks, so that it ends when the client has left.
    """

    first: bytes
    rest: AsyncGenerator[bytes, None]
    headers: dict[str, str]


def json_reply(document: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Reply:
    body = f"{_encode(document)}\n".encode()
    return Reply(body, status, {"Content-Type": "application/json", **(headers or {})})


def quick_reply(
    document: Any, status: int = 200, headers: Mapping[str, str] | None = None
) -> Reply:
    """`json_reply` at a tenth of the cost, without spaces, for a document of finite numbers."""
    try:
        body = orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE)
    except TypeError:  # Such as a NumPy number, or a name with half a surrogate pair.
        return json_reply(document, status, headers)
    return Reply(body, status, {"Content-Type": "application/json", **(headers or {})})


def with_warnings(reply: Reply, warnings: list[str]) -> Reply:
    """A JSON object with one more member. Any other answer has nowhere to put it."""
    if not (warnings and reply.headers.get("Content-Type", "").endswith("json")):
        return reply
    members = reply.body.removesuffix(b"}\n")
    comma = b"" if members == b"{" else b", "
    return reply._replace(body=members + comma + f'"warnings": {_encode(warnings)}}}\n'.encode())


def not_found(method: str, path: str) -> Problem:
    return Problem(404, f"{method} {quoted(path)}: Not Found")


def problem_reply(problem: Problem) -> Reply:
    headers = {"Content-Type": "application/problem+json", **_ADVICE.get(problem.status, {})}
    return json_reply(problem.to_dict(), problem.status, headers)
