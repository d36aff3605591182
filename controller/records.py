"""A flow as the JSON text that the ledger stores."""

import json
from dataclasses import fields
from operator import attrgetter

from pydantic_core import PydanticSerializationError, to_json

from ..mechanisms import Request
from .flows import Endpoint, Flow, Hop, Match, Port, Route

_FLOW = [field.name for field in fields(Flow)]
_REQUEST = [field.name for field in fields(Request)]
_of_flow, _of_request = attrgetter(*_FLOW), attrgetter(*_REQUEST)


def encode_flow(flow: Flow) -> str:
    record = dict(zip(_FLOW, _of_flow(flow), strict=True))
    record["request"] = dict(zip(_REQUEST, _of_request(flow.request), strict=True))
    record["payouts"] = dict(flow.payouts)
    try:
        return to_json(record).decode()  # Several times as fast as `json` on named tuples.
    except PydanticSerializationError:  # Such as a name with half a surrogate pair.
        return json.dumps(record)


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
