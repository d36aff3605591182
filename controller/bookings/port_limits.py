"""Keeping a decision within its ports' capacity and like limits, which no mechanism knows of."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from ...mechanisms import Decision, Request
from ...topologies.quantities import LEAST_RATE
from ..model.refusals import PORT_NOTE
from ..model.times import stamp
from .access_ports import PortRoom
from .reservations import Reservations

SLOWER_TRIES = 4
_SLACK = 1 + 1e-9  # For rounding.


def within_ports(
    decide: Callable[[Request], Decision],
    request: Request,
    steps: Iterable[PortRoom],
    book: Reservations,
) -> Decision:
    """A window or a transfer is planned round the times at which a port is short.

    If a transfer cannot finish so, it is tried again at the rates that the ports have left.
    """
    now = book.calendar.now
    short = [one for one in steps if one.end > now and one.rate * _SLACK < request.rate]
    decision = decide(request)
    if not (decision.admitted and (first := _first_exceeded(decision, short))):
        return decision
    if request.deadline is not None:
        short = [one for one in short if one.start < request.deadline]
        least = LEAST_RATE * max(request.rate / (request.reverse_rate or request.rate), 1)
        slower = {one.rate for one in short if request.volume and one.rate >= least}
        rates = sorted(slower, reverse=True)
        for rate in (request.rate, *rates[: SLOWER_TRIES - 1], *rates[SLOWER_TRIES - 1 :][-1:]):
            back = request.reverse_rate and request.reverse_rate * rate / request.rate
            decision = _around(decide, replace(request, rate=rate, reverse_rate=back), short, book)
            if decision.reason == "price":
                return decision
            if decision.admitted and not _first_exceeded(decision, short):
                return decision
    if first.side is None:
        return Decision(reason="capacity")
    port, way = first.side
    note = f"{PORT_NOTE}{book.topology.port_name(port)} has {first.free:g} Mbit/s free {way}ward"
    if first.start > now:
        note += f" from {stamp(first.start)}"
    return Decision(reason="capacity", note=note)


def _order(one: PortRoom) -> tuple[float, float, float]:
    return one.start, one.end, one.rate


def _first_exceeded(decision: Decision, short: list[PortRoom]) -> PortRoom | None:
    exceeded = (
        one
        for piece in decision.schedule
        for one in short
        if one.start < piece.end
        and piece.start < one.end
        and sum(path.rate for path in piece.paths) > one.rate * _SLACK
    )
    return min(exceeded, key=_order, default=None)


def _around(
    decide: Callable[[Request], Decision],
    request: Request,
    short: list[PortRoom],
    book: Reservations,
) -> Decision:
    """With every link from the source closed whenever a port has less than the request's rate."""
    arcs = [n for n, arc in enumerate(book.topology.network.arcs) if arc.src == request.src]
    spans: list[list[float]] = []
    for one in sorted((one for one in short if one.rate * _SLACK < request.rate), key=_order):
        if spans and one.start <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], one.end)
        else:
            spans.append([max(one.start, book.calendar.now), one.end])
    for start, end in spans:
        book.calendar.close(arcs, start, end)
    try:
        return decide(request)
    finally:
        for start, end in spans:
            book.calendar.reopen(arcs, start, end)
