"""An operator's week under one mechanism, and the tenants who try to get round its prices."""

import heapq
import itertools
import math
import random
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from time import process_time

from pricepath.mechanisms import Calendar, Decision, Request, create_mechanism
from pricepath.mechanisms.calendar.terms import amount, from_moment, until_moment
from pricepath.mechanisms.planning.changes import revise
from pricepath.mechanisms.request import BYTES_PER_MBIT
from pricepath.topologies import Network

DAY, HOUR = 86_400.0, 3600.0
CHEAT = "cheat"
PARTS = 4


class Operator:
    """Decides requests, renews and cancels as the controller does, until `end`.

    `won` has the honest requests that were admitted, and `takings` is what the cheat has paid for
    time before `end`. `learning` counts the CPU seconds of forecasts.
    """

    def __init__(self, network: Network, mechanism: str, options: dict[str, float], end: float):
        self.mechanism = create_mechanism(mechanism, network, options)
        self.calendar, self.end = Calendar(network), end
        self.won: list[tuple[Request, Decision]] = []
        self.takings = self.learning = 0.0
        self.draw = random.Random(0)
        self._due: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()

    def at(self, time: float, action: Callable[[], None]) -> None:
        if time < self.end:
            heapq.heappush(self._due, (time, next(self._order), action))

    def run(self, trace: Iterable[Request]) -> "Operator":
        for request in trace:
            self.at(request.time or 0.0, partial(self._serve, request))
        while self._due:
            time, _, action = heapq.heappop(self._due)
            self.calendar.advance(time)
            action()
        return self

    def welfare(self, since: float = 0.0) -> float:
        return math.fsum(r.worth or 0 for r, _ in self.won if (r.start or r.time or 0) >= since)

    def quote(self, request: Request) -> Decision:
        return self.mechanism.plan(request, self.calendar)

    def ask(self, request: Request) -> Decision:
        decision = self.quote(request)
        self.calendar.book(decision.schedule)
        if learn := self.mechanism.observe(request, decision, self.calendar.loads):
            began = process_time()
            learn()
            self.learning += process_time() - began
        if request.tenant == CHEAT:
            self.takings += amount(until_moment(decision.charges, self.end))
        return decision

    def _serve(self, request: Request) -> None:
        if (decision := self.ask(request)).admitted:
            self.won.append((request, decision))

    def cancel(self, request: Request, decision: Decision) -> None:
        self.calendar.release(decision.schedule)
        refund = self.mechanism.refund(request, decision.schedule, decision.charges, self.calendar)
        share = refund / amount(decision.charges)
        self.takings -= share * amount(until_moment(decision.charges, self.end))
        self.mechanism.retract(request, share)

    def keep_renewing(self, request: Request, decision: Decision) -> None:
        def renew() -> None:
            now, end = self.calendar.now, decision.schedule[-1].end
            start, term = decision.schedule[0].start, self.mechanism.term or 0.0
            again = replace(request, time=now, start=start, duration=end + term - start)
            if (new := revise(self.mechanism, self.calendar, request, decision, again)).admitted:
                self.calendar.release(decision.schedule)
                self.calendar.book(new.schedule)
                self.takings += amount(until_moment(from_moment(new.charges, end), self.end))
                self.keep_renewing(request, new)

        if decision.admitted:
            self.at(decision.schedule[-1].end - self.mechanism.notice, renew)

    def lose_link(self, arcs: list[int]) -> None:
        """Bookings on it move if there is room, and are worth nothing if there is none."""
        self.calendar.loads.usable[arcs] = False
        now, kept = self.calendar.now, []
        for request, decision in self.won:
            left = from_moment(decision.schedule, now)
            if any(arc in arcs for piece in left for path in piece.paths for arc in path.arcs):
                self.calendar.release(left)
                rest = replace(request, time=now, start=left[0].start)
                if request.volume is not None:
                    mbit = sum(piece.paths[0].rate * (piece.end - piece.start) for piece in left)
                    rest = replace(rest, volume=max(mbit * BYTES_PER_MBIT, 1))
                else:
                    rest = replace(rest, duration=max(left[-1].end - left[0].start, 1e-6))
                if not (moved := self.mechanism.replan(rest, self.calendar)).admitted:
                    continue
                self.calendar.book(moved.schedule)
            kept.append((request, decision))
        self.won = kept


# Each way round the price is one move by the cheat, modelled on an honest request made just then.


def _stay(like: Request, **terms: float | None) -> Request:
    plain = Request(like.src, like.dst, like.rate, time=like.time, duration=3 * HOUR, tenant=CHEAT)
    return replace(plain, **terms)  # type: ignore[arg-type]


def take_it_all(operator: Operator, like: Request) -> None:
    """All that any link has free, for 30 years, again and again."""
    arcs, now = operator.calendar.network.arcs, operator.calendar.now
    number, years = operator.draw.randrange(len(arcs)), 30 * 365 * DAY
    if (room := operator.calendar.peak(now, now + years).room[number]) > like.rate / 10:
        whole = _stay(like, rate=float(room), duration=years, max_hops=1)
        operator.ask(replace(whole, src=arcs[number].src, dst=arcs[number].dst))


def leave_out_the_duration(operator: Operator, like: Request) -> None:
    request = _stay(like, duration=None, value=like.value_per_second / 2)
    operator.keep_renewing(request, operator.ask(request))


def lock_in_the_night(operator: Operator, like: Request) -> None:
    if 1 * HOUR < operator.calendar.now % DAY < 5 * HOUR:
        operator.ask(_stay(like, duration=DAY))


def ask_for_too_much(operator: Operator, like: Request) -> None:
    operator.ask(_stay(like, rate=like.rate * 1000, value=1e12))


def ask_where_there_is_no_room(operator: Operator, like: Request) -> None:
    request = _stay(like, rate=like.rate * 4, duration=8 * HOUR, value=1e12)
    if not operator.quote(request).admitted:
        operator.ask(request)


def bid_just_under_the_price(operator: Operator, like: Request) -> None:
    request = _stay(like, rate=like.rate * 2, duration=6 * HOUR)
    if (quote := operator.quote(request)).admitted:
        operator.ask(replace(request, value=quote.payment * 0.999))


def overstate_small_requests(operator: Operator, like: Request) -> None:
    operator.ask(_stay(like, rate=like.rate / 1000, value=1e12))


def block_and_cancel(operator: Operator, like: Request) -> None:
    start = operator.calendar.now + operator.draw.uniform(1, 24) * HOUR
    request = _stay(like, start=start, value=1e12)
    if start < operator.end and (decision := operator.ask(request)).admitted:
        operator.at(start - 1, partial(operator.cancel, request, decision))


def name_no_value(operator: Operator, like: Request) -> None:
    operator.ask(_stay(like))


CHEATS = (
    take_it_all,
    leave_out_the_duration,
    lock_in_the_night,
    ask_for_too_much,
    ask_where_there_is_no_room,
    bid_just_under_the_price,
    overstate_small_requests,
    block_and_cancel,
    name_no_value,
)


def in_pieces(operator: Operator, like: Request) -> dict[str, tuple[float, float]]:
    """For each way to cut a request, what the whole costs, and the less of that and its pieces."""
    whole = replace(like, value=None)
    if (total := operator.quote(whole).total) is None:
        return {}
    thin = replace(whole, rate=whole.rate / PARTS, volume=whole.volume and whole.volume / PARTS)
    ways = {"by rate": [thin] * PARTS}
    wholes = {"by rate": total, "by time": total}
    if whole.volume:
        ways["by volume"] = [replace(whole, volume=whole.volume / PARTS)] * PARTS
        # These can run side by side, so the one request that they stand for has all their rates.
        faster = operator.quote(replace(whole, rate=whole.rate * PARTS)).total
        wholes["by volume"] = min(total, faster or math.inf)
    elif whole.duration and whole.deadline is None:
        start, part = whole.start or operator.calendar.now, whole.duration / PARTS
        ways["by time"] = [
            replace(whole, start=start + k * part, duration=part) for k in range(PARTS)
        ]
    costs = {}
    for way, pieces in ways.items():
        booked = []
        for piece in pieces:
            booked.append(operator.quote(piece))
            operator.calendar.book(booked[-1].schedule)
        for decision in booked:
            operator.calendar.release(decision.schedule)
        paid = sum(math.inf if d.total is None else d.total for d in booked)
        costs[way] = (wholes[way], min(paid, wholes[way]))
    return costs
