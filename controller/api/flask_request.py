"""What every route of the API needs: the engine, and the request's parts."""

from flask import current_app, request

from ...topologies.errors import quoted
from ..engine.loop import Engine
from ..model.problems import Problem
from .schemas import MAX_BODY, too_large


def current_engine() -> Engine:
    engine: Engine = current_app.config["ENGINE"]
    return engine


def read_body() -> bytes:
    request.environ["wsgi.input_terminated"] = True  # eventlet ends a chunked body, unannounced.
    # A chunked body is cut at the limit without an error, so the limit is one byte more.
    data = request.get_data()
    if len(data) > MAX_BODY:
        raise too_large()
    return data


def page_start(kind: str) -> int:
    """The id that `?after=` names."""
    after = request.args.get("after", "0")
    if not (after.isascii() and after.isdigit() and len(after) <= 18):
        raise Problem(422, f"after must be a {kind}'s id, not {quoted(after)}")
    return int(after)
