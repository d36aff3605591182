"""The clients, and what they do.

To add an action, write a function of a `Tenant` and decorate it with `@action`. It keeps what it
is told in the record, against which the checks hold the ledger.
"""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from random import Random

from pricepath.controller import ApiError, Client
from pricepath.controller.client import Document

from .calls import Caller
from .checks.answers import agreed_total, check_answer, unmet
from .record import Booking, Record
from .requests import new_request, new_terms
from .stage import Stage

# A switch or a host cannot be found, the terms do not go together, the tenant is at a limit, a
# switch refused the flow or stayed silent, or the database is away. None of these changes anything.
_TURNED_AWAY = (409, 422, 429, 502, 504, 507)
_MOST_HELD = 8


@dataclass
class Tenant(Caller):
    """One client, which makes one call at a time. Each of its requests has its own number."""

    stage: Stage
    record: Record
    client: Client
    draw: Random
    numbers: Iterator[int]
    after_answer: Callable[[Booking], None]
    held: list[Booking] = field(default_factory=list)

    def act_until(self, done: threading.Event) -> None:
        while not done.wait(self.draw.uniform(0, 0.2)):
            (chosen,) = self.draw.choices(list(ACTIONS), list(ACTIONS.values()))
            try:
                (release if len(self.held) >= _MOST_HELD else chosen)(self)
            except ApiError as error:
                self.turned_away(error.status, str(error))

    def ask(self, request: Document, key: str) -> None:
        began = time.time()
        answer = self.insist(lambda: self.client.request(**request, key=key))
        self.take(request, key, answer, began)

    def take(self, request: Document, key: str, answer: Document, first_asked: float) -> None:
        """Note the answer to a request for a new flow."""
        if answer.get("admitted"):
            booking = Booking(request, key, answer, first_asked, self.asked, agreed_total(answer))
            booking.firm = "hold" not in request
            self.record.bookings.append(booking)
            self.held.append(booking)
            self.after_answer(booking)
            self.confirmed(booking, answer, request)
            self.record.outcomes.update(["admitted", *_features(request)])
        elif answer.get("reason"):
            self.record.outcomes[f"refused ({answer['reason']})"] += 1
        else:
            self.turned_away(answer["status"], answer["detail"])

    def confirmed(self, booking: Booking, answer: Document, terms: Document) -> None:
        booking.answer, booking.last_asked = answer, self.asked
        for wrong in unmet(terms, answer):
            self.stage.find("answer", f"flow {booking.id} {wrong}")
        check_answer(self.stage, self.record, booking)

    def look_up(self, booking: Booking) -> Document:
        return self.insist(lambda: self.client.past_flow(booking.id), also=(507,))

    def turned_away(self, status: int, detail: str) -> None:
        self.record.outcomes[f"errors ({status})"] += 1
        self.stage.note(f"a client got {status}: {detail}")
        if status not in _TURNED_AWAY:
            self.stage.find("answer", f"status {status}: {detail}")


def _features(request: Document) -> Iterator[str]:
    signs = {
        "circuits": "match" not in request,
        "advance bookings": "start" in request,
        "windows": "deadline" in request and "duration" in request,
        "transfers": "volume" in request,
        "holds": "hold" in request,
        "protected": "protect" in request,
    }
    return (name for name, shown in signs.items() if shown)


Action = Callable[[Tenant], None]
ACTIONS: dict[Action, float] = {}


def action(weight: float) -> Callable[[Action], Action]:
    def register(act: Action) -> Action:
        ACTIONS[act] = weight
        return act

    return register


@action(6)
def book(tenant: Tenant) -> None:
    number = next(tenant.numbers)
    tenant.ask(new_request(tenant.stage, tenant.draw, number), str(number))


@action(1)
def book_batch(tenant: Tenant) -> None:
    numbers, began = [next(tenant.numbers) for _ in range(3)], time.time()
    requests = [new_request(tenant.stage, tenant.draw, number) for number in numbers]

    def send() -> list[Document]:
        answers = tenant.client.request_many(requests, key=str(numbers[0]))
        for answer in answers:
            if answer["status"] == 507 and (tenant.doubt or "outcome" in answer):
                raise ApiError(507, answer)
        return answers

    for request, answer in zip(requests, tenant.insist(send), strict=True):
        if answer["status"] == 503:
            tenant.record.outcomes["put off in a batch"] += 1
        else:
            tenant.take(request, "", answer, began)


@action(1)
def repeat(tenant: Tenant) -> None:
    """Send a request again with its key, which must give the same flow."""
    if keyed := [booking for booking in tenant.held if booking.key]:
        booking, client = tenant.draw.choice(keyed), tenant.client
        answer = tenant.insist(lambda: client.request(**booking.request, key=booking.key))
        tenant.record.outcomes["repeated"] += 1
        if answer.get("id") != booking.id:
            tenant.stage.find("answer", f"the key of flow {booking.id} now gives {answer}")


@action(3)
def commit(tenant: Tenant) -> None:
    if holds := [one for one in tenant.held if not (one.firm or one.gone)]:
        booking = holds[-1]
        if answer := _amend(tenant, booking, lambda: tenant.client.commit(booking.id)):
            booking.firm = True
            tenant.confirmed(booking, answer, {})
            tenant.record.outcomes["committed"] += 1
        elif tenant.doubt:
            events = tenant.look_up(booking)["events"]
            booking.firm = any(event["event"] == "committed" for event in events)


@action(4)
def change(tenant: Tenant) -> None:
    if not (live := [one for one in tenant.held if not one.gone]):
        return
    booking = tenant.draw.choice(live[-6:])
    terms = new_terms(tenant.stage, tenant.draw, booking.answer)
    answer = _amend(tenant, booking, lambda: tenant.client.change(booking.id, **terms))
    if answer and answer["admitted"]:
        booking.most = agreed_total(answer, changed=True)
        tenant.confirmed(booking, answer, terms)
        tenant.record.outcomes["changed"] += 1
    elif tenant.doubt or "outcome" in (answer or ()):
        # A try that got no answer has made the whole change, or none of it.
        if not any(unmet(terms, past := tenant.look_up(booking))):
            booking.answer, booking.most = past, None
    elif answer:
        tenant.record.outcomes["changes refused"] += 1


def _amend(tenant: Tenant, booking: Booking, call: Callable[[], Document]) -> Document | None:
    try:
        return tenant.insist(call)
    except ApiError as error:
        if error.status in (404, 409):
            booking.gone = True
        else:
            tenant.turned_away(error.status, str(error))
        return None


@action(2)
def release(tenant: Tenant) -> None:
    if tenant.held:
        let_go(tenant, tenant.held.pop(tenant.draw.choice([0, -1])))


def let_go(tenant: Tenant, booking: Booking) -> None:
    try:
        booking.answer = tenant.insist(lambda: tenant.client.release(booking.id), also=(507,))
        booking.released = True
    except ApiError as error:
        if error.status != 404:
            raise
        # It has ended by itself, or a try that got no answer has released it.
        booking.released = tenant.doubt and tenant.look_up(booking)["state"] == "released"
    booking.gone = True
    tenant.record.outcomes["released" if booking.released else "ended by themselves"] += 1
