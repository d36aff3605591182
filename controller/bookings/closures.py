"""Telling a request that it is maintenance that stands in its way."""

from dataclasses import replace

from ...mechanisms import Decision, Request
from ...mechanisms.calendar.terms import at_any_price
from ...mechanisms.replanning.conditions import Ask
from ..model.problems import Problem
from ..model.refusals import MAINTENANCE_NOTE
from ..model.times import stamp
from .reservations import Reservations

MOST_LIFTED = 16  # Of the windows, to see whether a request would fit without them.


def with_cause(refused: Decision, request: Request, ask: Ask, book: Reservations) -> Decision:
    """The refusal, with a note that names a window if the request would fit but for those."""
    start = max(request.start or 0, book.calendar.now)
    if refused.reason not in ("capacity", "unreachable") or not book.windows:
        return refused
    ahead = (window for window in book.windows.values() if window.end > start)
    lifted = sorted(ahead, key=lambda window: window.start)[:MOST_LIFTED]
    try:
        with book.reopened(lifted):
            otherwise = ask(at_any_price(request)) if lifted else refused
    except Problem:
        return refused
    stretches = book.stretches(otherwise, None)
    backups = [one._replace(routes=(one.backup,)) for one in stretches if one.backup]
    names, dpids = book.topology.names, book.topology.dpids
    ends = dpids[request.src], dpids[request.dst]
    for window in lifted:
        if any(window.hits(one, ends) for one in (*stretches, *backups)):
            times = f"from {stamp(window.start)} to {stamp(window.end)}"
            note = f"{MAINTENANCE_NOTE}{window.id} closes {window.what(names)} {times}"
            return replace(refused, note=note)
    return refused
