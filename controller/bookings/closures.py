"""Telling a request that it is maintenance that stands in its way."""

from dataclasses import replace

from ...mechanisms import Decision, Request
from ...mechanisms.calendar.terms import at_any_price
from ..model.problems import Problem
from ..model.refusals import MAINTENANCE_NOTE
from ..model.times import stamp
from .register import Register
from .shortfall import Ask

MOST_LIFTED = 16  # Of the windows, to see whether a request would fit without them.


def with_cause(refused: Decision, request: Request, ask: Ask, register: Register) -> Decision:
    """The refusal, with a note that names a window if the request would fit but for those."""
    book = register.reservations
    start = max(request.start or 0, book.calendar.now)
    if refused.reason not in ("capacity", "unreachable") or not register.windows:
        return refused
    ahead = (window for window in register.windows.values() if window.end > start)
    lifted = sorted(ahead, key=lambda window: window.start)[:MOST_LIFTED]
    for window in lifted:
        book.reopen(window)
    try:
        otherwise = ask(at_any_price(request)) if lifted else refused
    except Problem:
        return refused
    finally:
        for window in lifted:
            book.close(window)
    stretches = book.stretches(otherwise.schedule, None)
    backups = [one._replace(routes=(one.backup,)) for one in stretches if one.backup]
    names, dpids = book.topology.names, book.topology.dpids
    ends = dpids[request.src], dpids[request.dst]
    for window in lifted:
        if any(window.hits(one, ends) for one in (*stretches, *backups)):
            times = f"from {stamp(window.start)} to {stamp(window.end)}"
            note = f"{MAINTENANCE_NOTE}{window.id} closes {window.what(names)} {times}"
            return replace(refused, note=note)
    return refused
