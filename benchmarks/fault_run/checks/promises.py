"""What must hold of the ledger after every commit, whatever is broken at the time.

To add a check, write a function that yields what is wrong, and decorate it with `@always`.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

from pricepath.controller.client import Document

from .. import circuit_ports
from ..books import Entry, Snapshot
from ..stage import BUDGET_SECONDS, BUDGETS, CAPACITY, Finding, Stage

Arc = tuple[str, int]  # A link's number, and the node that sends over it.
Check = Callable[[Snapshot], Iterator[str]]
ALWAYS: list[Check] = []


def always(check: Check) -> Check:
    ALWAYS.append(check)
    return check


def check_promises(stage: Stage) -> list[Finding]:
    snapshot = stage.books.snapshot(BUDGET_SECONDS)
    return [Finding(check.__name__, detail) for check in ALWAYS for detail in check(snapshot)]


class Loads(NamedTuple):
    """The Mbit/s on each arc at one moment, and the most that any one cut would add."""

    working: Counter[Arc]
    backup: Counter[Arc]


def moments(flows: list[Document], start: float, end: float = math.inf) -> list[float]:
    """The start of an interval, and each moment in it at which a load may rise."""
    starts = {piece["start"] for flow in flows for piece in flow["schedule"]}
    return [start, *sorted(moment for moment in starts if start < moment < end)]


def _covers(piece: Document, moment: float) -> bool:
    return bool(piece["start"] <= moment < (piece["end"] or math.inf))


def _arcs(path: Document) -> tuple[list[Arc], list[Arc]]:
    """Those of a path, and their twins."""
    nodes, links = path["nodes"], path["links"]
    return list(zip(nodes[:-1], links, strict=True)), list(zip(nodes[1:], links, strict=True))


def loads_at(flows: list[Document], moment: float) -> Loads:
    working: Counter[Arc] = Counter()
    by_cut: dict[int, Counter[Arc]] = defaultdict(Counter)

    def add(loads: Counter[Arc], path: Document) -> None:
        onward, back = _arcs(path)
        loads.update(dict.fromkeys(onward, path["rate"]))
        loads.update(dict.fromkeys(back, path.get("reverse_rate", 0)))

    for piece in (one for flow in flows for one in flow["schedule"] if _covers(one, moment)):
        for path in piece["paths"]:
            add(working, path)
            onward, back = _arcs(path)
            for place, link in enumerate(path["links"] if "backup" in piece else ()):
                add(by_cut[link], piece["backup"])
                # Packets that turn back at the cut take the room of those that it keeps away.
                excess = path["rate"] - path.get("reverse_rate", 0)
                turned = back[:place] if excess > 0 else onward[place + 1 :]
                by_cut[link].update(dict.fromkeys(turned, abs(excess)))
    backup: Counter[Arc] = Counter()
    for needs in by_cut.values():
        backup |= needs
    return Loads(working, backup)


def peaks(flows: list[Document], start: float, end: float = math.inf) -> Counter[Arc]:
    """The greatest load of each arc in an interval, with its room for backups."""
    most: Counter[Arc] = Counter()
    for moment in moments(flows, start, end):
        working, backup = loads_at(flows, moment)
        most |= working + backup
    return most


@always
def room(snapshot: Snapshot) -> Iterator[str]:
    """No link is overbooked, now or later, nor would be after any one cut."""
    for moment in moments(snapshot.flows, snapshot.now):
        working, backup = loads_at(snapshot.flows, moment)
        when = "now" if moment == snapshot.now else "later"
        for (node, link), load in (working + backup).items():
            if load > CAPACITY + 1e-6:
                cause = " with its backups" * (working[node, link] <= CAPACITY)
                yield f"link {link} from {node} has {load:g} Mbit/s {when}{cause}"


@always
def routes(snapshot: Snapshot) -> Iterator[str]:
    """Paths and backups keep to their flows' terms, and a backup shares no link with its path."""
    for flow in snapshot.flows:
        for piece in flow["schedule"]:
            backups = [piece["backup"]] if "backup" in piece else []
            for path in piece["paths"] + backups:
                nodes = path["nodes"]
                pairs = [set(pair) for pair in pairwise(nodes)]
                if (
                    (nodes[0], nodes[-1]) != (flow["src"], flow["dst"])
                    or any(set(link) in pairs for link in flow.get("avoid", ()))
                    or not set(flow.get("via", ())) <= set(nodes)
                    or ("reverse_rate" in flow) != ("reverse_rate" in path)
                ):
                    yield f"flow {flow['id']} has the path {path}, against its terms"
            if backups and set(backups[0]["links"]) & set(piece["paths"][0]["links"]):
                yield f"flow {flow['id']} has a backup that shares a link with its path"
            if (piece["end"] or 0) > flow.get("deadline", math.inf) + 1e-6:
                yield f"flow {flow['id']} has a piece after its deadline"


@always
def circuits(snapshot: Snapshot) -> Iterator[str]:
    """No two share a label, or a port's VLAN at one time, and they fit in their ports."""
    booked = [flow for flow in snapshot.flows if "circuit" in flow]
    for one, other in combinations(booked, 2):
        names = f"circuits {one['id']} and {other['id']}"
        if set(one["labels"]) & set(other["labels"]):
            yield f"{names} share a label"
        start = max(snapshot.now, *(flow["schedule"][0]["start"] for flow in (one, other)))
        end = min(flow["schedule"][-1]["end"] or math.inf for flow in (one, other))
        ends = [{flow["src_address"], flow["dst_address"]} for flow in (one, other)]
        if start < end and ends[0] & ends[1]:
            yield f"{names} share a VLAN"
    for moment in moments(booked, snapshot.now):
        loads: Counter[tuple[str, str]] = Counter()
        for flow in booked:
            for path in (
                p for one in flow["schedule"] if _covers(one, moment) for p in one["paths"]
            ):
                for src, dst, rate in (("src", "dst", "rate"), ("dst", "src", "reverse_rate")):
                    loads[flow[src], "in"] += path[rate]
                    loads[flow[dst], "out"] += path[rate]
        for (node, way), load in loads.items():
            if load > circuit_ports.CAPACITY + 1e-6:
                yield f"the circuits' port on {node} has {load:g} Mbit/s {way}"


def part(entry: Entry, since: float, until: float = math.inf) -> float:
    """How much of an entry falls in a period."""
    if entry.start == entry.end:
        return entry.amount * (since <= entry.start < until)
    seconds = max(min(entry.end, until) - max(entry.start, since), 0)
    return entry.amount * seconds / (entry.end - entry.start)


@always
def budgets(snapshot: Snapshot) -> Iterator[str]:
    """Each covers the present period's charges, and all that live flows may still cost."""
    since = snapshot.now // BUDGET_SECONDS * BUDGET_SECONDS
    owed: Counter[str] = Counter()
    for entry in snapshot.entries:
        owed[entry.tenant] += part(entry, since)
    for flow in snapshot.flows:
        unbilled = max(since, flow["since"]) if flow["state"] == "up" else snapshot.now
        for step in flow["charges"]:
            owed[flow["tenant"]] += step.price * max(step.end - max(step.start, unbilled), 0)
    for tenant, budget in BUDGETS.items():
        if owed[tenant] > budget + 1e-3:
            yield f"{tenant} may owe more than its budget of {budget} in the period from {since}"
