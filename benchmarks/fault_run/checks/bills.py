"""What must hold of the charges and invoices, once every flow has ended."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise

from pricepath.controller.client import Document

from ..books import Entry
from ..record import Record
from ..stage import BUDGET_SECONDS, BUDGETS, Finding, Stage
from .answers import renews
from .promises import part

_UP = ("started", "up", "moved", "switched")
_NOT_UP = ("down", "paused", "released", "expired", "completed", "lapsed", "failed")


def check_bills(stage: Stage, record: Record) -> list[Finding]:
    ledger, entries = stage.books.history(), stage.books.entries()
    return [
        *(Finding("charges", detail) for detail in _charges(record, ledger, entries)),
        *(Finding("invoices", detail) for detail in _invoices(stage, ledger, entries)),
    ]


def _charges(record: Record, ledger: dict[int, Document], entries: list[Entry]) -> Iterator[str]:
    """None is above what was agreed, twice for one second, or for time that was not up."""
    own = defaultdict(list)
    for entry in entries:
        own[entry.flow].append(entry)
    for booking in record.bookings:
        if not (flow := ledger.get(booking.id)):
            continue
        name, charge = f"flow {booking.id}", flow["charge"]
        most = booking.most if booking.firm else 0
        if most is not None and not 0 <= charge <= most + 1e-5:
            yield f"{name} is charged {charge:g}, and agreed to at most {most:g}"
        events = [event["event"] for event in flow["events"]]
        whole = flow["held"] > (flow["expires"] or math.inf) - flow["begins"] - 1e-6
        if whole and most and "volume" not in flow and charge < most - 1e-4:
            yield f"{name} was up for all of its stay, and pays {charge:g} of {most:g}"
        used = sorted(entry for entry in own[booking.id] if entry.kind == "usage")
        if any(later.start < one.end - 1e-6 for one, later in pairwise(used)):
            yield f"{name} is charged twice for the same time"
        for entry in used:
            if any(start < entry.end and entry.start < end for start, end in _time_off(flow)):
                yield f"{name} is charged for time that it was not up"
        if renews(flow) and flow["value"] is not None and "changed" not in events:
            paid = sum(entry.amount for entry in used)
            if paid > flow["value"] * (flow["expires"] - flow["begins"]) + 1e-5:
                yield f"{name} was renewed for {paid:g} in all, which is above its value"
    for id, flow in ledger.items():
        if flow["state"] == "failed" and (flow["charge"] or own[id]):
            yield f"flow {id} failed, and is charged {flow['charge']:g}"


def _time_off(flow: Document) -> Iterator[tuple[float, float]]:
    """The spans in which a flow was not up, by its events."""
    yield -math.inf, flow["begins"] - 1e-6
    since = None
    for event in flow["events"]:
        if event["event"] in _NOT_UP and since is None:
            since = event["time"] + 1e-6
        elif event["event"] in (*_UP, "changed", "renewed") and since is not None:
            yield since, event["time"] - 1e-6
            since = None
    if since is not None:
        yield since, math.inf


def _invoices(stage: Stage, ledger: dict[int, Document], entries: list[Entry]) -> Iterator[str]:
    """Those of each budget's period stay within it, and together they bill each flow's charge."""
    billed: Counter[int] = Counter()
    first = int(min((flow["created"] for flow in ledger.values()), default=time.time()))
    for since in range(first - first % BUDGET_SECONDS, int(time.time()) + 1, BUDGET_SECONDS):
        until = since + BUDGET_SECONDS
        for invoice in stage.client.invoices(since=since, until=until):
            tenant, total = invoice["tenant"], Decimal(invoice["total"])
            name = f"{tenant}'s invoice from {since}"
            if sum(Decimal(line["amount"]) for line in invoice["lines"]) != total:
                yield f"the lines of {name} do not add up to {total}"
            stored = sum(part(entry, since, until) for entry in entries if entry.tenant == tenant)
            if abs(stored - float(total)) > 1e-3:
                yield f"{name} is for {total}, and the ledger has {stored:f}"
            if total > BUDGETS.get(tenant, math.inf):
                yield f"{name} is for {total}, over its budget of {BUDGETS[tenant]}"
            for line in invoice["lines"]:
                billed[line["flow"]] += Decimal(line["amount"])
                if ledger.get(line["flow"], invoice)["tenant"] != tenant:
                    yield f"{name} has another tenant's flow {line['flow']}"
    for id, flow in ledger.items():
        if not flow["schedule"] and abs(float(billed[id]) - flow["charge"]) > 1.001e-6:
            yield f"flow {id} is charged {flow['charge']:f}, and billed {billed[id]}"
