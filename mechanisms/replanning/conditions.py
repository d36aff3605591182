"""All that the planner knows beyond the calendar, and the way in which its results leave it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Generic, NamedTuple

from ..base import Mechanism
from ..calendar.calendar import Calendar
from ..decision import Decision, Schedule
from ..request import Request
from .book import Book
from .booking import B
from .lifecycle import Event
from .schedule import Stretch, Stretches
from .wiring import Hop

Question = Callable[[Mechanism, Request, Calendar], Decision]
Ask = Callable[[Request], Decision]


class Refused(Exception):
    """What was asked for cannot be had, and nothing has changed."""


class FlowChange(NamedTuple, Generic[B]):
    """A flow before and after an event. It is charged `until` it last worked.

    `failed` says that its former routes had stopped carrying it.
    """

    former: B
    flow: B
    event: Event
    detail: str
    until: float
    failed: bool = False
    asked: bool = False  # Whether a caller asked for it.


class Conditions(ABC, Generic[B]):
    """As they stand here, links are all that can fail. A controller adds hosts, ports and quotas.

    `dead` are the hops that carry nothing. `shunned` has, by a flow's id, the hops that have lost
    its packets and it must keep off. `barred` flows get no new routes for now.
    """

    dead: Collection[Hop] = ()
    shunned: Mapping[int, set[Hop]] = {}
    barred: Collection[int] = ()

    @property
    @abstractmethod
    def mechanism(self) -> Mechanism: ...

    @property
    def recovering(self) -> bool:
        """Whether switches are still expected back after a restart."""
        return False

    def ready(self, dpids: Iterable[int]) -> bool:
        """Whether all these switches can be given new rules."""
        return True

    def locate(self, flow: B) -> B | str:
        """The flow with its ends where its hosts are now, or why it cannot be up."""
        return flow

    def worked_until(self, flow: B) -> float | None:
        """When a flow whose path is found broken was last known to work; None for just now."""
        return None

    def allowed(self, flow: B, stretch: Stretch) -> Stretches:
        """A gap at a new time, slowed down or left out where ports or a quota are short."""
        return (stretch,)

    def guarded(self) -> AbstractContextManager[None]:
        """For a block that calls the mechanism. It may turn the mechanism's errors into Refused."""
        return nullcontext()

    def decide(
        self, book: Book[B], flow: B, request: Request, question: Question, own: Schedule | None
    ) -> Decision:
        """The mechanism's answer, held to every limit. New terms take the place of its `own` room.

        With None for that, it is only new routes that are asked for.
        """
        return question(self.mechanism, request, book.calendar)

    def refusal(self, flow: B, terms: Request, decision: Decision) -> Refused:
        return Refused(decision.reason)

    def advised(self, flow: B, terms: Request, asked: Request, ask: Ask, own: Schedule) -> Refused:
        """The refusal of new terms that a caller has asked for, with its cause and what fits."""
        return self.refusal(flow, terms, ask(asked))

    def check_terms(self, flow: B, former: B) -> None:
        """Raise Refused if a flow may not have these terms in place of its former ones."""

    def may_renew(self, flow: B) -> bool:
        """False if it cannot be told yet."""
        return True

    @abstractmethod
    def observe(self, request: Request, decision: Decision) -> None:
        """Let the mechanism learn from a renewal."""

    def completed(self, change: FlowChange[B]) -> FlowChange[B]:
        """The change with what else the flow needs for it, such as meters."""
        return change

    @abstractmethod
    def publish(self, changes: list[FlowChange[B]]) -> None:
        """Take note of changes that have been committed."""
