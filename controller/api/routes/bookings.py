"""Quotes and bookings. A booking is served on the event loop: a thread would cost more than it."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ....mechanisms import Request
from ....topologies import InputError
from ...bookings.admission import Outcome
from ...bookings.orders import Order
from ...model.flow import Flow
from ...model.match import Match
from ...model.problems import Problem
from ..calls import Call
from ..replies import Reply, bulk_reply, json_reply
from ..route_table import Parameter, RouteTable
from ..schemas import MAX_KEY, BatchBody, BatchView, DecisionView, FlowBody, FlowView

routes = RouteTable()

KEY = Parameter(
    "Idempotency-Key", "header", {"type": "string", "minLength": 1, "maxLength": MAX_KEY}
)


@routes.add(
    "POST", "/v1/quotes", "Price a request; book nothing", body=FlowBody, answer=DecisionView
)
async def quote(call: Call) -> Any:
    (order,) = await _orders(call, batch=False)
    decision = await call.site.workers.submit(lambda: call.engine.parts.admission.quote(order))
    return decision.to_dict()


@routes.add(
    "POST",
    "/v1/flows",
    "Book a flow",
    body=FlowBody,
    answer=FlowView,
    status=201,
    parameters=(KEY,),
)
async def book(call: Call) -> Reply:
    return await _book(call, batch=False)


@routes.add(
    "POST", "/v1/flows/batch", "Decide many", body=BatchBody, answer=BatchView, parameters=(KEY,)
)
async def book_many(call: Call) -> Reply:
    return await _book(call, batch=True)


async def _book(call: Call, *, batch: bool) -> Reply:
    drafts: list[tuple[Any, Reply]] = []

    def draft(answer: Any) -> None:
        """On the engine's task, which would else be idle. A failure recurs below."""
        if isinstance(answer, list):
            with suppress(Exception):
                drafts.append((answer, _booked(answer, call.now(), batch=batch)))

    outcomes = await call.site.workers.submit(await _orders(call, batch=batch), draft)
    if drafts and drafts[0][0] is outcomes:
        return drafts[0][1]
    return _booked(outcomes, call.now(), batch=batch)


async def _orders(call: Call, *, batch: bool) -> list[Order]:
    """Check the body, and look for any of its hosts that is not known yet."""
    engine = call.engine
    engine.backlog.check()
    orders = _read_orders(call, batch=batch)
    if strangers := engine.unknown_hosts(orders):
        await call.site.workers.run(lambda: engine.find_hosts(strangers))
    return orders


def _read_orders(call: Call, *, batch: bool) -> list[Order]:
    bodies: list[FlowBody] = call.body().flows if batch else [call.body()]
    caller, key = call.caller, call.headers.get("idempotency-key")
    if key is not None and not 0 < len(key) <= MAX_KEY:
        raise Problem(422, f"an Idempotency-Key has 1 to {MAX_KEY} characters")
    orders = []
    for number, body in enumerate(bodies):
        own_key = fingerprint = None
        if key is not None:
            own_key = f"{key}\n{number}" if batch else key
            stated = json.dumps(body.model_dump(exclude_none=True), sort_keys=True)
            fingerprint = hashlib.sha256(stated.encode()).hexdigest()
        terms = vars(body).copy()
        try:
            given = terms.pop("match")
            match = Match.parse(**vars(given)) if given else Match()
            orders.append(Order(caller, Request(**terms), match, own_key, fingerprint))
        except InputError as error:
            raise Problem(422, f"flows[{number}]: {error}" if batch else str(error)) from None
    return orders


def _booked(outcomes: Sequence[Outcome], now: float, *, batch: bool) -> Reply:
    if batch:
        answers = [
            outcome.to_dict(now) | {"status": 201}
            if isinstance(outcome, Flow)
            else {"admitted": False} | outcome.to_dict()
            for outcome in outcomes
        ]
        return bulk_reply({"flows": answers})
    (outcome,) = outcomes
    if isinstance(outcome, Problem):
        raise outcome
    return json_reply(outcome.to_dict(now), 201, {"Location": f"/v1/flows/{outcome.id}"})
