"""How a refusal is worded."""

import math
from decimal import ROUND_FLOOR, Context
from typing import Any

from ...mechanisms import Decision, Request
from .flow import Flow
from .problems import Problem
from .times import stamp

UNIT_WORDS = {"second": " a second", "once": " once", "transfer": " for the transfer"}
PORT_NOTE = "port "  # How the note begins if a port at an end lacks room.
MAINTENANCE_NOTE = "maintenance "  # And if a window is in the way.
_REFUSALS = {
    "price": "the value is below the price",
    "capacity": "no path has room for this rate",
    "delay": "no path meets the delay bounds",
    "unreachable": "no working path joins these nodes within the hop limit",
}


def refusal(
    decision: Decision, request: Request, unit: str, advice: dict[str, Any] | None = None
) -> Problem:
    """`unit` is what the request's payment would be for, as in `Flow.unit`.

    `advice` has `fits` and `bottleneck`, if the request found no room.
    """
    detail = _REFUSALS.get(decision.reason or "", str(decision.reason))
    if request.protect and decision.note and decision.reason in ("capacity", "unreachable"):
        detail = "it cannot be booked with protection"
    members = decision.to_dict()
    if (asking := decision.asking) is not None:
        total = asking * request.weight if request.duration or unit == "transfer" else None
        members |= {"unit": unit, "total": total}
        if request.max_total is not None:
            detail = detail.replace("the value", "max_total")
        detail += f" of {asking:g}{UNIT_WORDS[unit]}"
        if unit == "second" and total is not None:
            detail += f", {total:g} in all"
        elif unit == "second" and request.max_total is not None:
            detail += " for a whole term; give a duration for a shorter stay"
    if decision.least_delay is not None:
        detail += f"; the least delay on offer is {decision.least_delay} ms"
        detail += f", with jitter {decision.least_jitter} ms"
    if request.deadline is not None and decision.reason == "capacity":
        detail = f"it cannot be finished by {stamp(request.deadline)}"
        if decision.earliest_finish is None:
            detail += ", or at any later time on the calendar"
    if decision.earliest_finish is not None:
        detail += f"; the earliest finish is {stamp(math.ceil(decision.earliest_finish))}"
    closed = (decision.note or "").startswith(MAINTENANCE_NOTE)
    if decision.note and decision.note.startswith(PORT_NOTE):
        detail = decision.note  # The links have room.
    elif decision.reason == "unreachable" and decision.note and (request.constrained or closed):
        detail = decision.note
    elif decision.reason == "price" and decision.asking is None and decision.note:
        detail = decision.note  # There was no price to compare the value with.
    elif decision.note:
        detail += f"; {decision.note}"
    if advice:
        members |= advice
        detail += _advised(advice["fits"], advice["bottleneck"])
    return Problem(409, detail, **members)


def _advised(fits: float | None, link: dict[str, Any] | None) -> str:
    words = f"; {_at_most(fits)} Mbit/s would fit" if fits else ""
    if link:
        state = f"has {_at_most(link['free'])} Mbit/s free" if link["free"] else "is full"
        words += f"{', as' if fits else ';'} the link from {link['from']} to {link['to']} {state}"
    return words


def _at_most(rate: float) -> str:
    """To six digits and never rounded up, so that it can be asked for as it is written."""
    return f"{float(Context(6, ROUND_FLOOR).create_decimal(repr(rate))):g}"


def unreachable(detail: str) -> Problem:
    return Problem(409, detail, **Decision(reason="unreachable").to_dict())


def overlap(rival: Flow, *, visible: bool) -> Problem:
    which = f"flow {rival.id}" if visible else "another tenant's flow"
    return refused("overlap", f"the match overlaps {which}")


def vlan_taken(
    port: str, vlan: int, holder: Flow, span: tuple[float, float], *, visible: bool
) -> Problem:
    kind = "circuit" if holder.circuit else "flow"
    which = f"{kind} {holder.id}" if visible else f"another tenant's {kind}"
    until = "" if span[1] == math.inf else f" until {stamp(span[1])}"
    when = f"from {stamp(span[0])}{until}"
    return refused("overlap", f"{vlan_words(vlan)} on port {port} is taken by {which} {when}")


def vlan_words(vlan: int) -> str:
    return f"VLAN {vlan}" if vlan else "untagged traffic"


def refused(reason: str, detail: str) -> Problem:
    return Problem(409, detail, **Decision().to_dict() | {"admitted": False, "reason": reason})
