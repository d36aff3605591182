"""A flow as the JSON text that the ledger stores."""

import json
import math
from dataclasses import fields
from typing import Any

import orjson

from ...mechanisms import Request
from ...mechanisms.decision import Charge
from ...mechanisms.replanning.schedule import Route, Stretch
from ..model.flow import Flow
from ..model.match import Match
from ..model.ports import Endpoint, Hop, Port


def encode_flow(flow: Flow) -> str:
    """Its fields by name, and named tuples as lists. The end of a stay for good is null."""
    try:
        return orjson.dumps(flow, default=tuple).decode()
    except TypeError:  # Such as a NumPy number, or a name with half a surrogate pair.
        plain = json.loads(json.dumps(flow, default=_by_name), parse_constant=lambda _: None)
        return json.dumps(plain)


def _by_name(part: Any) -> dict[str, Any]:
    return {field.name: getattr(part, field.name) for field in fields(part)}


def decode_flow(text: str) -> Flow:
    """From a record of any format. A migration leaves the older ones as they are."""
    record = json.loads(text)
    if "schedule" not in record:
        _upgrade_from_1(record)
    for end in ("src", "dst"):
        address, port, *vlan = record[end]
        record[end] = Endpoint(address, Port(*port), *vlan)
    record["request"] = Request(**record["request"])
    record["match"] = Match(*record["match"])
    for ids in ("meters", "ack_meters", "labels"):
        record[ids] = tuple(record.get(ids, ()))
    if "promised" not in record:
        _upgrade_from_2(record)
    record["observed"] = record["observed"] and Request(**record["observed"])
    for plan in ("schedule", "promised", "displaced"):
        record[plan] = tuple(
            Stretch(start, _end(end), rate, _routes(routes), tuple(map(tuple, payouts)))
            for start, end, rate, routes, payouts in record.get(plan, ())
        )
    record["charges"] = tuple(
        Charge(step["start"], _end(step["end"]), step["price"]) for step in record["charges"]
    )
    return Flow(**record)


def _end(moment: float | None) -> float:
    return math.inf if moment is None else moment


def _routes(stored: list[Any]) -> tuple[Route, ...]:
    return tuple(_route(*route) for route in stored)


def _route(hops: list[Any], *rest: Any) -> Route:
    route = Route(tuple(Hop(Port(*out), Port(*into)) for out, into in hops), *map(_frozen, rest))
    backup: Any = route.backup  # Still as it was stored.
    return route._replace(backup=_route(*backup)) if backup else route


def _frozen(stored: Any) -> Any:
    return tuple(stored) if isinstance(stored, list) else stored


def _upgrade_from_1(record: dict[str, Any]) -> None:
    """In format 1, a flow had one price and one set of routes, and began when it was admitted."""
    start, end, price = record["created"], record["expires"], record["payment"]
    request, routes = record["request"], record.pop("routes")
    live, timed = record["state"] in ("up", "down"), request["duration"] is not None
    spent = 0.0 if record["state"] == "failed" else price * (record["held"] if timed else 1)
    record |= {"begins": start, "home": [], "spent": spent}
    record["schedule"] = [[start, end, request["rate"], routes]] * live
    record["charges"] = [{"start": start, "end": end, "price": price}] * (live and timed)


def _upgrade_from_2(record: dict[str, Any]) -> None:
    """Format 2 kept of the promise only `home`, the routes that the present stretch had lost."""
    home, payouts = record.pop("home"), list(record["payouts"].items())
    schedule = [[*one, payouts * bool(one[3])] for one in record["schedule"]]
    # It did not keep what the relays on those routes were owed.
    promised = [[*schedule[0][:3], home, []], *schedule[1:]] if home and not payouts else []
    record |= {"schedule": schedule, "promised": promised, "observed": None}
