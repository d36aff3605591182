"""The auction's routes: relays' reports, and their settlements. A relay's token opens no others."""

import math
from typing import Any

from flask import Blueprint, g

from ...topologies.errors import quoted
from ..model.problems import Problem
from .flask_request import current_engine, page_start, read_body
from .relay_schemas import ReportBody
from .replies import Reply, json_reply
from .schemas import parse_body

routes = Blueprint("relays", __name__)


def _permitted(name: str | None = None) -> str | None:
    """The relay that the caller is to see: the one named, else its own, else None for all."""
    caller = g.caller
    if caller.operator:
        return name
    if not caller.relay:
        raise Problem(403, "reports and settlements are for relays and operators")
    if name not in (None, caller.name):
        raise Problem(403, f"this token is for relay {quoted(caller.name)} alone")
    return str(caller.name)


def _shown(name: str | None) -> list[dict[str, Any]]:
    engine = current_engine()
    return engine.call(
        lambda: engine.parts.reports.show(engine.parts.register.reservations.loads, name)
    )


@routes.get("/v1/relays")
def relays() -> Reply:
    return json_reply({"relays": _shown(_permitted())})


@routes.get("/v1/relays/<path:name>")
def relay(name: str) -> Reply:
    return json_reply(_shown(_permitted(name))[0])


@routes.put("/v1/relays/<path:name>")
def report(name: str) -> Reply:
    name = _permitted(name) or name
    engine, body = current_engine(), parse_body(ReportBody, read_body())
    unlimited = body.capacity is None and "capacity" in body.model_fields_set
    capacity = math.inf if unlimited else body.capacity
    engine.call(lambda: engine.take_report(name, body.cost, capacity))
    return json_reply(_shown(name)[0])


@routes.get("/v1/settlements")
def settlements() -> Reply:
    engine, name, after = current_engine(), _permitted(), page_start("settlement")
    page = engine.call(lambda: engine.parts.ledger.settlements(name, after))
    return json_reply({"settlements": page})
