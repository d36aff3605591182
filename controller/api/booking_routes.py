"""What the booking routes read and answer, whichever server carries them."""

import hashlib
import json
import time
from collections.abc import Sequence

from ...mechanisms import Request
from ...topologies import InputError
from ..bookings.admission import Outcome
from ..bookings.orders import Order
from ..model.callers import Caller
from ..model.flow import Flow
from ..model.match import Match
from ..model.problems import Problem
from .replies import Reply, bulk_reply, json_reply
from .schemas import MAX_KEY, BatchBody, FlowBody, parse_body

ONE, BATCH = "/v1/flows", "/v1/flows/batch"


def read_orders(data: bytes, caller: Caller, key: str | None, *, batch: bool) -> list[Order]:
    """The orders in a body. `key` is the call's Idempotency-Key."""
    bodies = parse_body(BatchBody, data).flows if batch else [parse_body(FlowBody, data)]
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


def booked(outcomes: Sequence[Outcome], *, batch: bool) -> Reply:
    now = time.time()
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
    return json_reply(outcome.to_dict(now), 201, {"Location": f"{ONE}/{outcome.id}"})
