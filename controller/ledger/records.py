"""A flow as the JSON text that the ledger stores."""

import json
from dataclasses import fields
from typing import Any

import orjson

from ...mechanisms import Request
from ..model.flow import Flow, Route
from ..model.match import Match
from ..model.ports import Endpoint, Hop, Port


def encode_flow(flow: Flow) -> str:
    """Its fields by name, and named tuples as lists. Every number must be finite."""
    try:
        return orjson.dumps(flow, default=tuple).decode()
    except TypeError:  # Such as a NumPy number, or a name with half a surrogate pair.
        return json.dumps(flow, default=_by_name)


def _by_name(part: Any) -> dict[str, Any]:
    return {field.name: getattr(part, field.name) for field in fields(part)}


def decode_flow(text: str) -> Flow:
    record = json.loads(text)
    for end in ("src", "dst"):
        address, port = record[end]
        record[end] = Endpoint(address, Port(*port))
    record["request"] = Request(**record["request"])
    record["match"] = Match(*record["match"])
    for meters in ("meters", "ack_meters"):
        record[meters] = tuple(record[meters])
    record["routes"] = tuple(
        Route(tuple(Hop(Port(*out), Port(*into)) for out, into in hops), rate, *map(tuple, names))
        for hops, rate, *names in record["routes"]
    )
    return Flow(**record)
