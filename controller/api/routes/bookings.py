"""Quotes and bookings. A booking is served on the event loop: a thread would cost more than it."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ....mechanisms import Request
from ....topologies import InputError
from ....topologies.quantities import check_range
from ...admission.orders import Order, Outcome
from ...billing.accounts import MAX_HOLD_SECONDS
from ...model.flow import Flow
from ...model.match import ETHERNET, Match
from ...model.problems import Problem
from ...model.way_back import reverse_rate_of
from ..calls import Call
from ..circuit_bodies import read_circuit
from ..replies import Reply, quick_reply
from ..route_table import Parameter, RouteTable
from ..schemas import MAX_KEY, BatchBody, BatchView, DecisionView, FlowBody, FlowView, check_input
from ..times import read_time

routes = RouteTable()

KEY = Parameter(
    "Idempotency-Key", "header", {"type": "string", "minLength": 1, "maxLength": MAX_KEY}
)


@routes.add(
    "POST", "/v1/quotes", "Price a request; book nothing", body=FlowBody, answer=DecisionView
)
async def quote(call: Call) -> Any:
    (order,) = await _orders(call, batch=False)
    return await call.site.workers.submit(lambda: call.engine.parts.quotes.quote(order))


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
    prints: list[str | None] = [None] * len(bodies)
    if key is not None:
        check_input(key.encode("latin-1").decode(errors="surrogateescape"), "Idempotency-Key")
        digests = [_digest(body.model_dump(exclude_none=True)) for body in bodies]
        whole = f":{_digest(digests)}" if batch else ""
        prints = [digest + whole for digest in digests]
    orders = []
    for number, (body, fingerprint) in enumerate(zip(bodies, prints, strict=True)):
        own_key = f"{key}\n{number}" if batch and key else key
        terms = vars(body).copy()
        try:
            given, hold, label = terms.pop("match"), terms.pop("hold"), terms.pop("name")
            terms |= {
                "avoid": body.avoid or (),
                "via": body.via or (),
                "protect": bool(body.protect),
            }
            match = Match.parse(**vars(given)) if given else Match()
            circuit = None
            if not (isinstance(body.src, str) and isinstance(body.dst, str)):
                if given:
                    raise InputError("a circuit carries every frame, so it takes no match")
                circuit, match = read_circuit(terms), Match(ETHERNET)
            terms["reverse_rate"] = reverse_rate_of(terms["reverse_rate"], body.rate, match)
            if hold is not None:
                check_range("hold", hold, 0.001, MAX_HOLD_SECONDS)
            if not (body.start is body.deadline is None):
                terms |= {name: read_time(name, terms[name]) for name in ("start", "deadline")}
            request = Request(**terms)
            orders.append(
                Order(caller, request, match, own_key, fingerprint, 0, hold, label or None, circuit)
            )
        except (InputError, Problem) as error:
            raise Problem(422, f"flows[{number}]: {error}" if batch else str(error)) from None
    return orders


def _digest(stated: Any) -> str:
    return hashlib.sha256(json.dumps(stated, sort_keys=True).encode()).hexdigest()


def _booked(outcomes: Sequence[Outcome], now: float, *, batch: bool) -> Reply:
    if batch:
        answers = [
            outcome.to_dict(now) | {"status": 201}
            if isinstance(outcome, Flow)
            else {"admitted": False} | outcome.to_dict()
            for outcome in outcomes
        ]
        return quick_reply({"flows": answers})
    (outcome,) = outcomes
    if isinstance(outcome, Problem):
        raise outcome
    return quick_reply(outcome.to_dict(now), 201, {"Location": f"/v1/flows/{outcome.id}"})
