"""What must hold at each 201, and once every fault is repaired.

To add a check of the healed network, write a function that yields what is wrong, and decorate it
with `@healed`. Its findings bear its name.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import networkx as nx

from pricepath.controller.client import Document
from pricepath.controller.openflow.entries import flow_and_route
from pricepath.testbed.emulation.senders.udp import Stream, send_udp

from .record import Booking, Gap, Record
from .stage import Finding, Stage
from .tables import Tables, forwarding, lack, number_after, read_tables, steps

LIVE = ("up", "down")
_TERMS = ("src_address", "dst_address", "match", "rate", "duration", "payment")
_CLOCK_SLACK = 0.05  # Seconds by which the controller's clock may differ from this one.


def check_answer(stage: Stage, record: Record, booking: Booking) -> None:
    """A 201 says that the flow is in the ledger, and on every switch of its paths.

    A gap in the rules is judged by `unexplained_gaps`, once the flow's history is known.
    """
    tables: dict[str, Tables] = {}
    for step in steps(stage.rig.network, booking.answer):
        if step.switch not in tables:
            tables[step.switch] = read_tables(step.switch)
        if missing := lack(tables[step.switch], step, metered=step.entry is None):
            record.gaps.append(Gap(booking, step.switch, booking.last_asked, time.time(), missing))
    if differs := _difference(booking, stage.ledger().get(booking.id)):
        stage.find("ledger at 201", differs)


def unexplained_gaps(stage: Stage, record: Record) -> Iterator[Finding]:
    """Rules may be gone only if the switch was wiped or the flow changed before they were read."""
    ledger = stage.ledger()
    for gap in record.gaps:
        since = gap.booking.first_asked
        wiped = any(
            began <= gap.seen and ended >= since for began, ended in stage.wipes[gap.switch]
        )
        changed = any(
            gap.asked - _CLOCK_SLACK <= event["time"] <= gap.seen + _CLOCK_SLACK
            for event in ledger.get(gap.booking.id, {}).get("events", ())[1:]
        )
        if not (wiped or changed):
            yield Finding("rules at 201", f"flow {gap.booking.id}: {gap.detail}")


def _difference(booking: Booking, stored: Document | None) -> str | None:
    if stored is None:
        return f"flow {booking.id} was admitted, and is not in the ledger"
    told, kept = ({term: flow[term] for term in _TERMS} for flow in (booking.answer, stored))
    if told != kept or stored["state"] == "failed":
        return f"flow {booking.id} was admitted as {told}, and is {stored['state']} as {kept}"
    return None


@dataclass(frozen=True)
class Scene:
    """One look at everything. `flows` and `links` are the API's."""

    stage: Stage
    record: Record
    ledger: dict[int, Document]
    flows: list[Document]
    links: list[Document]
    tables: dict[str, Tables]


Check = Callable[[Scene], Iterator[str]]
HEALED: list[Check] = []


def healed(check: Check) -> Check:
    HEALED.append(check)
    return check


def check_healed(stage: Stage, record: Record) -> list[Finding]:
    tables = stage.rig.on_each_switch(read_tables)
    scene = Scene(stage, record, stage.ledger(), stage.client.flows(), stage.client.links(), tables)
    return [Finding(check.__name__, detail) for check in HEALED for detail in check(scene)]


@healed
def ledger(scene: Scene) -> Iterator[str]:
    """It holds what the clients were told, and nothing else."""
    for booking in scene.record.bookings:
        stored, duration = scene.ledger.get(booking.id), booking.request["duration"]
        if differs := _difference(booking, stored):
            yield differs
            continue
        states = ("released",) if booking.released else () if duration else LIVE
        if stored["state"] not in states and not (duration and stored["state"] == "expired"):
            yield f"flow {booking.id} is {stored['state']}, which its client does not expect"
    known = {booking.id for booking in scene.record.bookings}
    for id, flow in scene.ledger.items():
        if id not in known and flow["state"] != "failed":
            yield f"flow {id} is {flow['state']}, and no client was told of it"
    live = [flow for flow in scene.ledger.values() if flow["state"] in LIVE]
    kept, shown = ({f["id"]: (f["state"], f["paths"]) for f in fs} for fs in (live, scene.flows))
    for id in kept.keys() | shown.keys():
        if kept.get(id) != shown.get(id):
            yield f"flow {id} is {kept.get(id)} in the ledger, and {shown.get(id)} in the API"


@healed
def charges(scene: Scene) -> Iterator[str]:
    """None is above what was agreed, and one that a release stated is final."""
    for id, flow in scene.ledger.items():
        most = 0 if flow["state"] == "failed" else flow["payment"] * (flow["duration"] or 1)
        if not 0 <= flow["charge"] <= most + 1e-6:
            yield f"flow {id} is charged {flow['charge']:g}, and agreed to at most {most:g}"
    for booking in scene.record.bookings:
        told, stored = booking.answer, scene.ledger.get(booking.id, booking.answer)
        if told["state"] == "released" and not math.isclose(told["charge"], stored["charge"]):
            yield f"flow {booking.id} was told {told['charge']:g}, and pays {stored['charge']:g}"


@healed
def loads(scene: Scene) -> Iterator[str]:
    """Every link is back, and carries exactly its flows."""
    booked: Counter[tuple[str, int]] = Counter()
    for flow in scene.flows:
        for path in flow["paths"]:
            for way in zip(path["nodes"], path["links"], strict=False):
                booked[way] += path["rate"]
    for link in scene.links:
        name, load = f"{link['from']} to {link['to']}", booked[link["from"], link["link"]]
        if not link["up"]:
            yield f"{name} is down"
        elif abs(link["reserved"] - load) > 1e-6 * bool(load) or load > link["capacity"] + 1e-6:
            yield f"{name} has {link['reserved']} of {link['capacity']} reserved for {load}"


@healed
def recovery(scene: Scene) -> Iterator[str]:
    """A flow is up at its full rate, unless no path has room for it."""
    for flow in scene.flows:
        if flow["state"] == "up":
            if not math.isclose(sum(p["rate"] for p in flow["paths"]), flow["rate"], rel_tol=1e-6):
                yield f"flow {flow['id']} of {flow['rate']:g} Mbit/s has {flow['paths']}"
            continue
        roomy = nx.DiGraph()
        roomy.add_nodes_from(scene.stage.nodes)
        for link in scene.links:
            # Some price curves close a link just short of its capacity.
            if link["up"] and link["reserved"] + flow["rate"] <= 0.99 * link["capacity"]:
                roomy.add_edge(link["from"], link["to"])
        src, dst = (scene.stage.places[flow[end]].switch for end in ("src_address", "dst_address"))
        if nx.has_path(roomy, src, dst):
            yield f"flow {flow['id']} is down, and there is room for it from {src} to {dst}"


@healed
def rules(scene: Scene) -> Iterator[str]:
    """Each flow has rules from where its sender is to where its receiver is. No others remain."""
    wanted = set()
    for flow in scene.flows:
        src, dst = (scene.stage.places[flow[end]] for end in ("src_address", "dst_address"))
        for path in flow["paths"]:
            if (path["nodes"][0], path["nodes"][-1]) != (src.switch, dst.switch):
                yield f"flow {flow['id']} takes {path['nodes']}, from {src} to {dst}"
        for step in steps(scene.stage.rig.network, flow):
            wanted.add((step.switch, step.cookie))
            whole = step._replace(entry=step.entry or src.port, exit=step.exit or dst.port)
            tables = scene.tables[step.switch]
            if missing := lack(tables, whole, metered=step.entry is None):
                yield f"flow {flow['id']}: {missing}"
            if len({number_after("in_port=", r) for r in forwarding(tables, step.cookie)}) > 1:
                yield f"flow {flow['id']}: {step.switch} still has a rule of a former path"
    for switch, tables in scene.tables.items():
        for cookie in {rule.cookie for rule in tables.rules}:
            if cookie and (switch, cookie) not in wanted:
                yield f"{switch} has a stray rule of flow {flow_and_route(cookie)[0]}"
        for meter in tables.meters.keys() - {number_after("meter:", r) for r in tables.rules}:
            yield f"{switch} has a stray meter, {meter}"


def check_packets(stage: Stage) -> list[Finding]:
    """Every UDP flow that is up delivers all of a trickle."""
    flows = [f for f in stage.client.flows() if f["paths"] and f["match"]["protocol"] == "udp"]
    streams = []
    for flow in flows:
        src, dst = (stage.hosts[flow[end]].pid for end in ("src_address", "dst_address"))
        streams.append(Stream(src, dst, flow["dst_address"], flow["match"]["dst_port"], 0.04, 100))
    return [
        Finding("packets", f"flow {flow['id']} is up, and {len(got.delays)} of {got.sent} arrive")
        for flow, got in zip(flows, send_udp(streams, 0.5).receptions, strict=True)
        if len(got.delays) != got.sent
    ]
