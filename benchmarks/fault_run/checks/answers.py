"""What must hold of each answer that confirms a booking, a change or a commit."""

import math
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

from pricepath.controller.client import Document

from ..record import Booking, Gap, Record
from ..stage import LOG, Finding, Stage
from .tables import Tables, lack, read_tables, steps

_ECHOED = ("rate", "duration", "volume", "deadline", "reverse_rate", "protect", "avoid", "via")
_TERMS = ("tenant", "src_address", "dst_address", "match", "start", *_ECHOED)
_CLOCK_SLACK = 0.05  # Seconds by which a controller's clock may differ from this one.


def unmet(terms: Document, flow: Document) -> Iterator[str]:
    """Where a flow is not what was asked for."""
    for name in _ECHOED:
        if name in terms and flow.get(name) != terms[name]:
            yield f"has the {name} {flow.get(name)}, and {terms[name]} was asked for"
    if flow["begins"] < terms.get("start", 0) - 1e-6:
        yield f"begins at {flow['begins']}, before its start at {terms['start']}"
    if "deadline" in terms and flow["expires"] > terms["deadline"] + 1e-6:
        yield f"ends at {flow['expires']}, after its deadline at {terms['deadline']}"
    if terms.get("value") is not None and flow["payment"] > terms["value"] + 1e-9:
        yield f"pays {flow['payment']:g}, and its value is {terms['value']:g}"


def renews(flow: Document) -> bool:
    return bool(flow["unit"] == "second" and flow["duration"] is None)


def agreed_total(flow: Document, *, changed: bool = False) -> float | None:
    """The most that a flow may cost by this answer; None if it is priced anew each term."""
    if renews(flow) or (changed and (flow["unit"] == "once" or not flow["schedule"])):
        return None
    if flow["unit"] != "second":
        return float(flow["payment"])
    return float(flow["total"] if changed else flow["payment"] * flow["duration"])


def check_answer(stage: Stage, record: Record, booking: Booking) -> None:
    """It says that the flow is in the ledger, and if it is up, on every switch of its paths.

    A gap in the rules is judged by `unexplained_gaps`, once the flow's history is known.
    """
    tables: dict[str, Tables] = {}
    for step in steps(stage.rig.network, booking.answer):
        if step.switch not in tables:
            tables[step.switch] = read_tables(step.switch)
        if missing := lack(tables[step.switch], step):
            record.gaps.append(Gap(booking, step.switch, booking.last_asked, time.time(), missing))
    if differs := difference(booking, stage.books.flow(booking.id)):
        stage.find("ledger at 201", differs)


def unexplained_gaps(stage: Stage, record: Record) -> Iterator[Finding]:
    """Rules may be gone only if the switch was wiped or the flow changed before they were read.

    Rules move before the ledger is written. If the controller or the database is struck in between,
    only the log shows the change.
    """
    ledger, logged = stage.books.history(), logged_changes(LOG.read_text())
    for gap in record.gaps:
        since = gap.booking.first_asked
        wiped = any(
            began <= gap.seen and ended >= since for began, ended in stage.wipes[gap.switch]
        )
        events = ledger.get(gap.booking.id, {}).get("events", ())
        moments = [e["time"] for e in events if e["event"] not in ("admitted", "changed")]
        moments += logged[gap.booking.id]
        changed = any(
            gap.asked - _CLOCK_SLACK <= moment <= gap.seen + _CLOCK_SLACK
            for moment in moments + stage.upsets
        )
        if not (wiped or changed):
            yield Finding("rules at 201", f"flow {gap.booking.id}: {gap.detail}")


def logged_changes(log: str) -> dict[int, list[float]]:
    """The times at which controllers said that a flow had left its rules, by the flow's id."""
    moments = defaultdict(list)
    for when, id in re.findall(r"^(\S+ \S+) INFO +flow (\d+) (?:down|moved)\b", log, re.MULTILINE):
        moments[int(id)].append(datetime.fromisoformat(when).timestamp())
    return moments


def difference(booking: Booking, stored: Document | None) -> str | None:
    if stored is None:
        return f"flow {booking.id} was admitted, and is not in the ledger"
    told, terms = booking.answer, [*_TERMS]
    if not renews(told):
        terms += ["payment"] if "volume" in told else ["payment", "begins", "expires"]
    differ = {t: (told.get(t), stored.get(t)) for t in terms if told.get(t) != stored.get(t)}
    if differ or stored["state"] == "failed":
        return f"flow {booking.id} is {stored['state']}, and was told and is stored as {differ}"
    if booking.firm and stored["state"] in ("pending", "lapsed"):
        return f"flow {booking.id} was made firm, and is {stored['state']}"
    if told["state"] == "released" and not math.isclose(told["charge"], stored["charge"]):
        return f"flow {booking.id} was told {told['charge']:g}, and pays {stored['charge']:g}"
    return None
