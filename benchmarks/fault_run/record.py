"""What the clients were told."""

from collections import Counter
from dataclasses import dataclass, field

from pricepath.controller.client import Document


@dataclass
class Booking:
    """A flow as its client knows it. `answer` is the latest that the controller gave.

    Times are in seconds since the epoch. `first_asked` is before any retries of the call that
    booked it, and `last_asked` is when the latest answer was asked for. `most` is the total that
    its tenant has agreed to, if it has one. It is `gone` once its tenant is told that it ended.
    """

    request: Document
    key: str
    answer: Document
    first_asked: float
    last_asked: float
    most: float | None = None
    firm: bool = True
    gone: bool = False
    released: bool = False

    @property
    def id(self) -> int:
        return int(self.answer["id"])


@dataclass(frozen=True)
class Gap:
    """Rules that a switch lacked at time `seen`, just after a 201 whose path crosses it."""

    booking: Booking
    switch: str
    asked: float
    seen: float
    detail: str


@dataclass
class Record:
    bookings: list[Booking] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=Counter)
