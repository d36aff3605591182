"""All that was promised, kept from the API's answers and compared with each list of flows."""

import math
from collections import Counter

from scripted_network import T0

from . import bills, room, terms
from .booking import TERMS, Booking
from .carried import free_way
from .finding import INSTANT, Finding
from .loads import Loads


class Model:
    """`now` is the calendar's time, and `true` the seconds that have really passed.

    Some things hold for one look. The controller has been `unseen` if it crashed since the last,
    and has lost what was `unstored` if it could not write then. `slack` are the seconds that
    passed within calls, and `fee_from` is the flow whose tenant has just given something back.
    """

    def __init__(self, facts):
        self.facts = facts
        self.bookings = {}
        self.loads = Loads()
        self.charges = {}  # Of each flow that has ended.
        self.paid = Counter()
        self.lost = {}  # The requests whose answers a crash cut off, by name.
        self.names = {}
        self.cut_at = {}
        self.changed = set()  # The flows whose plan or state has, until their frames are followed.
        self.now = self.true = self.slack = 0.0
        self.unseen = self.unstored = self.just_started = self.crashed_as_seen = False
        self.fee_from = None
        self._unchecked = set()

    def when(self, moment):
        if moment is None or moment == math.inf:
            return "never"
        return "now" if moment == self.now else f"at {moment - T0:.3f}"

    def rivals(self, booking):
        return list(filter(booking.contends_with, self.bookings.values()))

    def has_room_left(self, transfer):
        """Whether a transfer could still send, from now until its deadline."""
        return bool(free_way(self, transfer, self.now, transfer.deadline))

    def add(self, answer):
        if self.names.setdefault(answer["name"], answer["id"]) != answer["id"]:
            raise Finding("kept", f"the request {answer['name']} was booked twice")
        if answer["id"] in self.bookings or answer["id"] in self.charges:
            raise Finding("kept", f"the id {answer['id']} was given out twice")
        booking = Booking(answer, self.true, self.facts.mechanism)
        self.bookings[booking.id] = booking
        self._replanned(booking)
        return booking

    def amend(self, booking, answer, *, priced=True):
        """Take the answer to a change or a commit. Up to it, the old terms were billed."""
        booking.doubt, self.fee_from = "change", booking.id
        bills.check_bill(self, booking, answer)
        booking.doubt = self.fee_from = None
        booking.steady &= not priced
        booking.agree(answer)
        booking.show(answer, self.true)
        booking.stored = answer["held"], self.true
        self._replanned(booking)

    def end(self, booking, flow):
        bills.check_bill(self, booking, flow)
        terms.check_ending(self, booking, flow)
        self.charges[booking.id] = flow["charge"]
        self.paid[booking.tenant] += flow["charge"]
        del self.bookings[booking.id]
        self.loads.drop(booking.id)

    def check_all_again(self):
        """After the facts have changed in a way that could overbook what has not."""
        self.loads.touched.update(self.loads.uses)
        self._unchecked.update(self.bookings)

    def _replanned(self, booking):
        self.loads.put(booking)
        self._unchecked.add(booking.id)
        self.changed.add(booking.id)

    def take(self, flows, ended):
        """Check the live flows, and those that have `ended` since the last look."""
        for flow in (*ended.values(), *flows):
            if (booking := self.bookings.get(flow["id"])) and booking.may_yield:
                self._take_yield(booking, flow)
        for id, flow in ended.items():
            self._settle_doubt(self.bookings[id], flow)
            self.end(self.bookings[id], flow)
        for flow in flows:
            if (booking := self.bookings.get(flow["id"])) is None:
                booking = self._adopt(flow)
            bills.check_bill(self, booking, flow)
            if booking.doubt:
                self._settle_doubt(booking, flow)
                booking.doubt = None
            terms.check_kept(self, booking, flow)
            if flow["state"] != booking.state:
                self.changed.add(booking.id)
            if booking.show(flow, self.true):
                self._replanned(booking)
        for booking in filter(None, map(self.bookings.get, sorted(self._unchecked))):
            terms.check_schedule(self, booking)
            terms.check_at_risk(self, booking)
            room.check_drained(self, booking)
            room.check_claims(self, booking)
        self._unchecked.clear()
        room.check_room(self)
        self.unseen, self.unstored, self.slack = False, False, 0.0

    def _adopt(self, flow):
        if flow.get("name") not in self.lost:
            raise Finding("kept", f"flow {flow['id']} is live, and no tenant was told of it")
        if wrong := terms.differences(self.lost[flow["name"]], flow):
            raise Finding("kept", f"flow {flow['id']} does not have the {wrong[0]} that was asked")
        booking = self.add(flow)
        booking.whole, booking.carried, booking.moved = False, None, True
        booking.stored = 0.0, 0.0
        return booking

    def _take_yield(self, booking, flow):
        """A flow that the clock has moved may end where it would be in another's way."""
        booking.may_yield = False
        ends = [(flow.get(n), getattr(booking, n)) for n in ("expires", "deadline")]
        if not any(new and new < (old or math.inf) - INSTANT for new, old in ends):
            return
        capped = {
            e
            for e, place in zip(booking.ends, booking.places(self.facts), strict=True)
            if booking.moved or place in self.facts.port_capacities
        }
        limited = booking.tenant in self.facts.limits
        if any(
            other is not booking
            and other.pieces[0].start <= max(flow["expires"], flow.get("deadline", 0)) + INSTANT
            and (
                other.contends_with(booking)
                or capped.intersection(other.ends)
                or (limited and other.tenant == booking.tenant)
            )
            for other in self.bookings.values()
        ):
            booking.terms[TERMS.index("duration")] = flow["duration"]
            booking.expires, booking.deadline = flow["expires"], flow.get("deadline")
            booking.whole, booking.carried = False, None

    def _settle_doubt(self, booking, flow):
        """A call that lost its answer was done wholly or not at all."""
        if booking.doubt == "commit" and "lapses" not in flow and flow["state"] != "lapsed":
            booking.lapses = None
        elif isinstance(booking.doubt, dict) and not terms.differences(booking.doubt, flow):
            booking.agree(flow)
            booking.steady = booking.whole = False
