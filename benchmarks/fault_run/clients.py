"""The clients, and what they do.

To add an action, write a function of a `Tenant` and decorate it with `@action`. It keeps what it
is told in the record, against which `checks.py` holds the ledger.
"""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from random import Random
from typing import TypeVar

from pricepath.controller import ApiError
from pricepath.controller.client import Document

from .checks import check_answer
from .record import Booking, Record
from .stage import Stage

T = TypeVar("T")

_RETRIED = (0, 503)
# The request is fine, but a host cannot be found, or a switch refused it or stayed silent.
_TURNED_AWAY = (422, 502, 504)
_RETRY_SECONDS = 200
_MOST_HELD = 8


@dataclass
class Tenant:
    """One client, which makes one call at a time. Each of its requests has its own port."""

    stage: Stage
    record: Record
    draw: Random
    ports: Iterator[int]
    after_answer: Callable[[Booking], None]
    held: list[Booking] = field(default_factory=list)
    asked: float = 0

    def act_until(self, done: threading.Event) -> None:
        while not done.wait(self.draw.uniform(0, 0.4)):
            (chosen,) = self.draw.choices(list(ACTIONS), list(ACTIONS.values()))
            try:
                (release if len(self.held) >= _MOST_HELD else chosen)(self)
            except ApiError as error:
                self.turned_away(error.status, str(error))

    def new_request(self) -> Document:
        draw = self.draw
        src, dst = draw.sample(sorted(self.stage.hosts), 2)
        return {
            "src": src,
            "dst": dst,
            "rate": draw.choice([0.5, 1, 2, 3, 6]),
            "value": draw.choice([None, draw.uniform(0, 40)]),
            "duration": draw.choice([None, None, draw.uniform(0.5, 4)]),
            "match": {"protocol": draw.choice(["udp", "udp", "tcp"]), "dst_port": next(self.ports)},
        }

    def insist(self, call: Callable[[], T]) -> T:
        """Repeat a call that gets no answer, or is told to come again."""
        deadline = time.monotonic() + _RETRY_SECONDS
        while True:
            self.asked = time.time()
            try:
                return call()
            except ApiError as error:
                if error.status not in _RETRIED or time.monotonic() > deadline:
                    raise
            time.sleep(0.1)

    def take(self, request: Document, key: str, answer: Document, first_asked: float) -> None:
        """Note the answer to a request for a new flow."""
        if answer.get("admitted"):
            booking = Booking(request, key, answer, first_asked, self.asked)
            self.record.bookings.append(booking)
            self.held.append(booking)
            self.after_answer(booking)
            check_answer(self.stage, self.record, booking)
            self.record.outcomes["admitted"] += 1
        elif answer.get("reason"):
            self.record.outcomes[f"refused ({answer['reason']})"] += 1
        else:
            self.turned_away(answer["status"], answer["detail"])

    def turned_away(self, status: int, detail: str) -> None:
        self.record.outcomes[f"errors ({status})"] += 1
        self.stage.note(f"a client got {status}: {detail}")
        if status not in _TURNED_AWAY:
            self.stage.find("answer", f"status {status}: {detail}")


Action = Callable[[Tenant], None]
ACTIONS: dict[Action, float] = {}


def action(weight: float) -> Callable[[Action], Action]:
    def register(act: Action) -> Action:
        ACTIONS[act] = weight
        return act

    return register


def _key(request: Document) -> str:
    return str(request["match"]["dst_port"])


@action(5)
def book(tenant: Tenant) -> None:
    request, began = tenant.new_request(), time.time()
    answer = tenant.insist(lambda: tenant.stage.client.request(**request, key=_key(request)))
    tenant.take(request, _key(request), answer, began)


@action(1)
def book_batch(tenant: Tenant) -> None:
    requests, began = [tenant.new_request() for _ in range(3)], time.time()
    key = _key(requests[0])
    answers = tenant.insist(lambda: tenant.stage.client.request_many(requests, key=key))
    for request, answer in zip(requests, answers, strict=True):
        if answer["status"] in _RETRIED:
            tenant.record.outcomes["put off in a batch"] += 1
        else:
            tenant.take(request, "", answer, began)


@action(1)
def repeat(tenant: Tenant) -> None:
    """Send a request again with its key, which must give the same flow."""
    if keyed := [booking for booking in tenant.held if booking.key]:
        booking, client = tenant.draw.choice(keyed), tenant.stage.client
        answer = tenant.insist(lambda: client.request(**booking.request, key=booking.key))
        tenant.record.outcomes["repeated"] += 1
        if answer.get("id") != booking.id:
            tenant.stage.find("answer", f"the key of flow {booking.id} now gives {answer}")


@action(3)
def release(tenant: Tenant) -> None:
    if tenant.held:
        let_go(tenant, tenant.held.pop(tenant.draw.randrange(len(tenant.held))))


def let_go(tenant: Tenant, booking: Booking) -> None:
    began = time.time()
    try:
        booking.answer = tenant.insist(lambda: tenant.stage.client.release(booking.id))
    except ApiError as error:
        if error.status != 404:
            raise
        # It has expired, or a try that got no answer has released it.
        if booking.request["duration"] is None and tenant.asked - began < 0.1:
            tenant.stage.find("ledger", f"flow {booking.id} was gone before it was released")
    booking.released = True
    tenant.record.outcomes["released"] += 1
